"""Estimates camera shake that includes roll (rotation about the optical axis), whose kernel varies across the frame.

The shake is described by a pose density w(θ, v): the fraction of the exposure that the camera spent at roll angle θ
and translation v (Whyte et al., 2010; Hirsch et al., 2011). For small angles, the kernel at position p is

    k_p(v) = Σ over θ of w(θ, v − θ d(p)),

where d(p) is the displacement that one step of θ causes at p. A step is the angle that moves the frame's corners by one
pixel. Every k_p is linear in w, so the normal equations of many patches add up to one system for w, which is solved
like that of a 3-D kernel. One patch alone has too few edges to determine its kernel, but together they determine w.

As for a single kernel, image and kernel steps alternate from coarse to fine. σ is the weight of the image step's sparse
gradient prior, and a level's depth counts steps of √2 down from the finest level used.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.free_form import PYRAMID_RATIO, extrapolated, kernel_smoothing
from deblur.estimate.blind.grey_image import STANDARD_CONTRAST
from deblur.estimate.blind.kernel_step import lag_indices, solve_kernel
from deblur.estimate.blind.patches import Patch, PatchSampler
from deblur.estimate.blind.pyramid_level import PyramidLevel
from deblur.estimate.blind.support import centred_offsets, pruned, recentred
from deblur.model.blurs import KernelField
from deblur.model.kernels import make_kernel

_PATCH_SIDE = 120  # This is the side of a patch without its margin, in a level's pixels, unless the frame is small.
# The density is fitted to at most this many patches. In a large frame they lie so far apart that fewer fix it as well.
_MAX_PATCHES, _MAX_PATCHES_IF_LARGE, _LARGE_SIDE = 20, 12, 1100
_MAX_REACH = 14  # The finest level is downscaled until the kernel's half-width is at most this many pixels.
# These bound the RMS roll, in steps. With less, the roll is negligible, and with more, the estimate has diverged. The
# upper bound applies at depth 2, and grows with the finer levels.
_MIN_ROLL = 1.15
_MAX_ROLL = 4.5
_FINE_SIGMA = 6e-3  # This is σ at the end of the finest level.
# One pose may take at most this fraction of the exposure, times the level's downscale. Without a limit, the density
# collapses to a point.
_MAX_POSE_WEIGHT = 0.012


@dataclass(frozen=True, eq=False)
class PoseDensity:
    """The fraction of the exposure that the camera spent in each pose, at one pyramid level.

    Attributes:
        weights: (angles, rows, columns), centred and summing to 1. Translations are in the level's pixels, and one
            step of the angle moves the frame's corners by one such pixel.
        downscale: The size of the level's pixels, in the frame's.
        frame_shape: The height and width of the full-size frame.
    """

    weights: np.ndarray
    downscale: float
    frame_shape: tuple[int, ...]

    def shift_per_step(self, y: float, x: float) -> np.ndarray:
        """Return the (dy, dx), in the level's pixels, by which one step of roll moves the frame's pixel (`y`, `x`)."""
        height, width = self.frame_shape
        return np.asarray(np.array([2 * x - width + 1, height - 1 - 2 * y]) / math.hypot(height, width))

    def at(self, y: float, x: float) -> np.ndarray:
        """Return the kernel at the frame's pixel (`y`, `x`), at full size, without values under 1 % of its peak."""
        kernel = self.level_kernel_at(y, x, self.downscale)
        kernel[kernel < 0.01 * kernel.max()] = 0
        return np.asarray(kernel / kernel.sum())

    def level_kernel_at(self, y: float, x: float, zoom: float = 1.0) -> np.ndarray:
        """Compute the kernel at one position, by shifting each angle's plane of translations and adding the planes.

        Args:
            y: The row, in the frame's full-size pixels.
            x: The column, likewise.
            zoom: The kernel's magnification. 1 gives it in the level's pixels, and `downscale` in the frame's.

        Returns:
            A non-negative kernel that sums to 1. Its shape is the same at every position.
        """
        axes = zip(self._kernel_shape(zoom), self.weights.shape[1:], self.shift_per_step(y, x), strict=True)
        shift_y, shift_x = (
            _shift_matrices(new_side, old_side, len(self.weights), step, zoom) for new_side, old_side, step in axes
        )
        kernel = np.maximum(np.sum(shift_y @ self.weights @ shift_x.swapaxes(1, 2), axis=0, dtype=np.float64), 0)
        return np.asarray(kernel / kernel.sum())

    def _kernel_shape(self, zoom: float) -> tuple[int, ...]:
        """Return a shape that holds the magnified kernel of any position. Roll shifts the frame's corners furthest."""
        max_shifts = np.abs(self.shift_per_step(0, 0)) * (len(self.weights) // 2)
        return tuple(
            2 * math.ceil((side // 2 + shift) * zoom) + 1
            for side, shift in zip(self.weights.shape[1:], max_shifts, strict=True)
        )

    @property
    def rms_roll(self) -> float:
        """The RMS roll angle in steps, which is the RMS shift that it causes at the corners, in the level's pixels."""
        return float(np.sqrt(self.weights.sum(axis=(1, 2)) @ centred_offsets(len(self.weights)) ** 2))

    def kernel_field(self) -> KernelField:
        """Return full-size kernels on a lattice over the frame, for the restoration to interpolate.

        The nodes, which are the positions of the kernels, are so close that neighbouring kernels differ by about a
        pixel. But an axis has 2 to 9 nodes, and more than 2 only if they are at least 80 pixels apart.
        """
        # A roll of 2.5 times the RMS is taken as the extreme. Its shift changes by one pixel from node to node.
        nodes_per_pixel = 2 * (2.5 * self.rms_roll * self.downscale / math.hypot(*self.frame_shape))
        counts = [
            int(np.clip(round(nodes_per_pixel * length), 2, max(min(length // 80, 9), 2)))
            for length in self.frame_shape
        ]
        rows, columns = (
            (np.arange(count) + 0.5) * length / count - 0.5
            for count, length in zip(counts, self.frame_shape, strict=True)
        )
        return KernelField([[self.at(y, x) for x in columns] for y in rows], self.frame_shape)


def estimate_pose_density(
    sampler: PatchSampler, reach: float, analysis: AnalysisRegion, pool: Executor
) -> PoseDensity | None:
    """Estimate the camera's poses from patches all over the frame, from coarse to fine.

    Args:
        sampler: The source of the frame's patches.
        reach: About how far the blur extends from its centre, in pixels. It chooses the pyramid's levels.
        analysis: The region that the kernel came from, which gives the contrast, noise, tone curve and engine.
        pool: The threads among which the patches are shared.

    Returns:
        The density at the finest level, or None if the camera did not roll or the estimate diverged.
    """
    short_side = min(sampler.shape)
    finest = max(1.0, reach / _MAX_REACH)
    coarsest = min(max(reach / 3, 2.5, short_side / 400), short_side / 150)
    depths = range(math.ceil(math.log(max(coarsest / finest, 1), PYRAMID_RATIO)), -1, -1)
    # The density starts spread over five angles and a disk, because one that starts as a point stays a point.
    weights = np.stack([make_kernel("disk:radius=2") / 5] * 5)
    for depth in depths:
        zoom = PYRAMID_RATIO if depth < depths[0] else 1
        density = PoseDensity(recentred(weights, 2, zoom), finest * PYRAMID_RATIO**depth, sampler.shape)
        sigma_depths = np.linspace(min(depth, 3) + 1, min(depth, 3), 4 if depth < 2 else 6)
        sigmas = _FINE_SIGMA * PYRAMID_RATIO ** (1.5 * sigma_depths)
        weights = recentred(_refine_at_level(density, sampler, sigmas.tolist(), analysis, pool))
        density = replace(density, weights=weights)
        if depth <= 2 and not _MIN_ROLL < density.rms_roll < _MAX_ROLL * PYRAMID_RATIO ** (2 - depth):
            return None
    return density


def _refine_at_level(
    density: PoseDensity, sampler: PatchSampler, sigmas: list[float], analysis: AnalysisRegion, pool: Executor
) -> np.ndarray:
    """Alternate the image and kernel steps once for each σ at the density's level, and return the new weights.

    Each patch estimates its own sharp image, in linear intensity. One solve then fits the weights to all the patches.
    """
    shape = density.weights.shape
    lag_shape = tuple(2 * side - 1 for side in shape)
    noise = analysis.noise * STANDARD_CONTRAST / analysis.contrast / density.downscale
    linear_contrast = analysis.to_linear(analysis.grey).contrast
    core_side = max(min(_PATCH_SIDE, int(min(density.frame_shape) / density.downscale / 2.6)), 40)
    count = _MAX_PATCHES_IF_LARGE if min(density.frame_shape) > _LARGE_SIDE else _MAX_PATCHES
    patches = sampler.sample(density.downscale, core_side, max(shape[1:]) // 2, count)
    if not patches:
        return density.weights
    levels = [
        PyramidLevel(
            analysis.to_linear(patch.grey).standardised(linear_contrast),
            density.level_kernel_at(*patch.centre),
            noise,
            analysis.compiled,
        )
        for patch in patches
    ]

    def pose_equations(
        current: PoseDensity, sigma: float, patch: Patch, level: PyramidLevel
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one patch's normal equations for its 2-D kernel, rewritten as equations for the 3-D pose weights."""
        autocorrelation, cross_correlation = level.normal_equations(current.level_kernel_at(*patch.centre), sigma)
        shift = current.shift_per_step(*patch.centre)
        return _lift_to_poses(autocorrelation, lag_shape, shift), _lift_to_poses(cross_correlation, shape, shift)

    weights = density.weights
    look_ahead = density
    for sigma in sigmas:
        patch_equations = list(pool.map(partial(pose_equations, look_ahead, sigma), patches, levels))
        autocorrelation, cross_correlation = (
            np.fft.ifftshift(np.sum(terms, axis=0)) for terms in zip(*patch_equations, strict=True)
        )
        previous = weights
        smoothing, bound = kernel_smoothing(sigma), _MAX_POSE_WEIGHT * density.downscale
        weights = solve_kernel(autocorrelation, cross_correlation, previous, smoothing, bound, analysis.compiled)
        weights = pruned(weights, min_component_mass=0.03, threshold=0.04)
        look_ahead = replace(density, weights=extrapolated(weights, previous))
    _shift_matrices.cache_clear()  # They are large, and the next level needs others.
    return weights


def _lift_to_poses(correlation: np.ndarray, shape: tuple[int, ...], shift_per_step: np.ndarray) -> np.ndarray:
    """Turn a 2-D correlation over lags into a 3-D one over poses: out[θ, v] = correlation[v + θ · shift_per_step].

    This is the adjoint of the sum that makes a kernel from the pose weights. The input is periodic with lag zero at
    index 0, and the result is centred and has `shape`.
    """
    angles = shape[0]
    source_shape = tuple(
        side + 2 * math.ceil(abs(step) * (angles // 2)) + 4
        for side, step in zip(shape[1:], shift_per_step, strict=True)
    )
    shift_y, shift_x = (
        _shift_matrices(new_side, old_side, angles, -step)
        for new_side, old_side, step in zip(shape[1:], source_shape, shift_per_step, strict=True)
    )
    return np.asarray(shift_y @ correlation[lag_indices(source_shape, correlation.shape)] @ shift_x.swapaxes(1, 2))


@lru_cache(6 * _MAX_PATCHES)  # Each patch asks for the same six sets in every alternation of a level.
def _shift_matrices(new_side: int, old_side: int, angles: int, step: float, zoom: float = 1.0) -> np.ndarray:
    """Return (angles, new_side, old_side) matrices that shift a centred signal by `step` per angle, then `zoom` it.

    They interpolate with the Catmull-Rom cubic, as a function of the distance t between a new and an old sample.
    """
    distances = centred_offsets(new_side)[:, None] / zoom - centred_offsets(old_side)
    # Without a zoom, each diagonal has one distance, so the cubic is needed for few of them.
    distinct, places = np.unique(distances, return_inverse=True)
    t = np.abs(distinct - step * centred_offsets(angles)[:, None]).astype(np.float32)
    cubic = np.where(t < 1, 1 + t * t * (1.5 * t - 2.5), -0.5 * (t - 1) * np.minimum(t - 2, 0) ** 2)
    return np.asarray(cubic.take(places.reshape(distances.shape), axis=1))
