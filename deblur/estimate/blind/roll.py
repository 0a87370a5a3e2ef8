"""A camera that turns about its lens as it shakes. One path of poses gives the kernel at every place.

The path is a kernel with a third axis, the angle (Whyte et al. 2010; Hirsch et al. 2011). One step along it moves the
frame's corners by one pixel. Each patch alone has too little evidence; all of them together fix the path.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.free_form import ZOOM, ahead_of, smoothing_for
from deblur.estimate.blind.grey_image import CONTRAST
from deblur.estimate.blind.kernel_step import around_zero, best_kernel
from deblur.estimate.blind.patches import Patch, Patchwork
from deblur.estimate.blind.scale_level import Level
from deblur.estimate.blind.support import cosines, offsets, pruned, reframed
from deblur.model.blurs import KernelField
from deblur.model.kernels import kernel_reach, make_kernel

_CORE, _MOST_PATCHES = 120, 20
_LONGEST_REACH = 14  # pixels
_LEAST_TURN, _MOST_TURN = 1.15, 4.5  # standard deviations at the corners, in pixels; beyond, it has run wild
_UNCHANGED = 0.95  # a cosine
_LAST_SIGMA = 6e-3
_LONGEST_REST = 0.012  # the share of the exposure at any one pose; without a limit the path shrinks to a point


@dataclass(frozen=True, eq=False)
class Path:
    poses: np.ndarray  # (angles, rows, columns), in pixels that are `zoom` times those of the frame
    zoom: float
    frame: tuple[int, ...]

    def slide(self, y: float, x: float) -> np.ndarray:
        """How far one step of the angle moves this place, down and across."""
        height, width = self.frame
        return np.asarray(np.array([2 * x - width + 1, height - 1 - 2 * y]) / math.hypot(height, width))

    def kernel_at(self, y: float, x: float, zoom: float = 1.0) -> np.ndarray:
        angles, shape = offsets(len(self.poses)), self._span(zoom)
        down, across = (
            _moved(new, old, step * angles, zoom)
            for new, old, step in zip(shape, self.poses.shape[1:], self.slide(y, x), strict=True)
        )
        kernel = np.maximum(np.sum(down @ self.poses @ across.swapaxes(1, 2), axis=0, dtype=np.float64), 0)
        return np.asarray(kernel / kernel.sum())

    def _span(self, zoom: float) -> tuple[int, ...]:
        """The shape that holds the kernel of any place."""
        slide = np.abs(self.slide(0, 0)) * (len(self.poses) // 2)
        return tuple(
            2 * math.ceil((side // 2 + far) * zoom) + 1 for side, far in zip(self.poses.shape[1:], slide, strict=True)
        )

    @property
    def turn(self) -> float:
        return float(np.sqrt(self.poses.sum(axis=(1, 2)) @ offsets(len(self.poses)) ** 2))

    def field(self) -> KernelField:
        """With nodes so close that neighbours differ by about a pixel."""
        per_pixel = 2.5 * self.turn * self.zoom / math.hypot(*self.frame)
        nodes = [int(np.clip(round(2 * per_pixel * length), 2, max(min(length // 80, 9), 2))) for length in self.frame]
        rows, columns = (
            (np.arange(count) + 0.5) * length / count - 0.5 for count, length in zip(nodes, self.frame, strict=True)
        )
        kernels = np.array([[self.kernel_at(y, x, self.zoom) for x in columns] for y in rows])
        kernels[kernels < 0.01 * kernels.max(axis=(2, 3), keepdims=True)] = 0
        return KernelField(kernels, self.frame)


def _finest_zoom(kernel: np.ndarray) -> float:
    """The path of a long blur is found in a smaller picture."""
    return max(1.0, max(kernel_reach(kernel, 0.05)) / _LONGEST_REACH)


def holds_everywhere(patchwork: Patchwork, kernel: np.ndarray, view: AnalysisRegion, pool: Executor) -> bool:
    """Whether six patches, each left to improve the kernel by itself, mostly keep it. It is quick to tell."""
    zoom = _finest_zoom(kernel)
    start = reframed(kernel, 3, 1 / zoom)

    def improved(patch: Patch) -> np.ndarray:
        level, own = Level(patch.grey.standardised(view.contrast), start, 0.005, view.compiled), start
        for _ in range(3):
            own = pruned(best_kernel(*level.equations(own, _LAST_SIGMA / 2), own, 0.02), 0.03, 0.025)
        return own

    likeness = cosines([start, *pool.map(improved, patchwork.patches(zoom, 180, 8, 6))])[0]
    return bool(np.median(likeness) > _UNCHANGED)


def path_of(patchwork: Patchwork, kernel: np.ndarray, view: AnalysisRegion, pool: Executor) -> Path | None:
    """Coarse to fine, or None if the camera did not turn. The best single kernel tells only how long the path is."""
    last, short = _finest_zoom(kernel), min(patchwork.shape)
    first = min(max(max(kernel_reach(kernel, 0.05)) / 3, 2.5, short / 400), short / 150)
    depths = range(math.ceil(math.log(max(first / last, 1), ZOOM)), -1, -1)
    poses = np.stack([make_kernel("disk:radius=2") / 5] * 5)  # from a point, it would stay one
    for depth in depths:
        path = Path(reframed(poses, 2, ZOOM if depth < depths[0] else 1), last * ZOOM**depth, patchwork.shape)
        prices = _LAST_SIGMA * ZOOM ** (1.5 * np.linspace(min(depth, 3) + 1, min(depth, 3), 4 if depth < 2 else 6))
        poses = reframed(_improved(path, patchwork, prices.tolist(), view, pool))
        path = replace(path, poses=poses)
        if depth <= 2 and not _LEAST_TURN < path.turn < _MOST_TURN * ZOOM ** (2 - depth):
            return None
    return path


def _improved(
    path: Path, patchwork: Patchwork, prices: list[float], view: AnalysisRegion, pool: Executor
) -> np.ndarray:
    shape, noise = path.poses.shape, view.noise * CONTRAST / view.contrast / path.zoom
    contrast = view.in_light(view.grey).contrast
    core = max(min(_CORE, int(min(path.frame) / path.zoom / 2.6)), 40)
    patches = patchwork.patches(path.zoom, core, max(shape[1:]) // 2, _MOST_PATCHES)
    levels = [
        Level(view.in_light(each.grey).standardised(contrast), path.kernel_at(*each.centre), noise, view.compiled)
        for each in patches
    ]

    def equations(now: Path, sigma: float, patch: Patch, level: Level) -> tuple[np.ndarray, np.ndarray]:
        """A patch's, seen from each angle."""
        (correlation, target), slide = level.equations(now.kernel_at(*patch.centre), sigma), now.slide(*patch.centre)
        return _sheared(correlation, tuple(2 * side - 1 for side in shape), slide), _sheared(target, shape, slide)

    poses = path.poses
    for sigma in prices if patches else []:
        each = list(pool.map(partial(equations, path, sigma), patches, levels))
        correlation, target = (np.fft.ifftshift(np.sum(part, axis=0)) for part in zip(*each, strict=True))
        found = best_kernel(correlation, target, poses, smoothing_for(sigma), _LONGEST_REST * path.zoom)
        found = pruned(found, 0.03, 0.04)
        path, poses = replace(path, poses=ahead_of(found, poses)), found
    return poses


def _sheared(periodic: np.ndarray, shape: tuple[int, ...], slide: np.ndarray) -> np.ndarray:
    """out[angle, lag] = periodic[lag + angle · slide], centred."""
    angles = offsets(shape[0])
    near = tuple(side + 2 * math.ceil(abs(step) * angles[-1]) + 4 for side, step in zip(shape[1:], slide, strict=True))
    down, across = (_moved(new, old, -step * angles) for new, old, step in zip(shape[1:], near, slide, strict=True))
    return np.asarray(down @ periodic[around_zero(near, periodic.shape)] @ across.swapaxes(1, 2))


def _moved(new: int, old: int, shifts: np.ndarray, zoom: float = 1.0) -> np.ndarray:
    """(shifts, new, old): cubic interpolation that moves a centred row and then magnifies it."""
    t = np.abs(offsets(new)[:, None] / zoom - offsets(old) - shifts[:, None, None]).astype(np.float32)
    return np.asarray(np.where(t < 1, 1 + t * t * (1.5 * t - 2.5), -0.5 * (t - 1) * np.minimum(t - 2, 0) ** 2))
