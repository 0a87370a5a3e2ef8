"""A kernel of any shape, coarse to fine. Any blur is small at some scale, and grows from there as far as it needs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import Grey
from deblur.estimate.blind.kernel_step import best_kernel
from deblur.estimate.blind.region import best_window
from deblur.estimate.blind.scale_level import Level, ScenePrior
from deblur.estimate.blind.support import pruned, reframed
from deblur.model.kernels import make_kernel

ZOOM = math.sqrt(2)
_COARSEST = 40  # pixels on the short side
_LONGEST_REACH = 100
# The price of an edge falls from scale to scale. At first only the strongest edges count, which no blur can fake.
_FIRST_SIGMA, _LAST_SIGMA = 2.5e-2, 3e-3
_POLISH_SIGMA = 1.5e-3
_NOISE_SIGMA = 10  # times the noise variance: below this, noise draws edges


def smoothing_for(sigma: float) -> float:
    """While edges are few, smoothing also keeps the kernel from settling on its brightest point."""
    return 0.01 + 3 * sigma


def ahead_of(kernel: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Half a step further, as the alternation creeps."""
    ahead = np.maximum(1.5 * kernel - 0.5 * before, 0)
    return np.asarray(ahead / ahead.sum())


@dataclass(frozen=True, eq=False)
class FreeForm:
    """One way of growing a kernel. A depth counts the steps of √2 down from full size."""

    grey: Grey  # standardised
    noise: float
    compiled: bool
    size: int = 0  # the kernel's greatest side, unless 0
    scene_prior: ScenePrior = ScenePrior()  # noqa: RUF009 (frozen)
    seed: float = 0.5  # the radius of the disk that it starts from
    room: int = 3  # pixels by which it may grow on each side at one scale
    stray: float = 0.03
    faint: float = 0.025  # of the peak; less is pruned
    to_the_end: bool = False  # whether it can finish a kernel too, and not only find its outline

    @property
    def _reach(self) -> int:
        short = min(self.grey.values.shape)
        return min((self.size - 1) // 2, short // 3) if self.size else min(short // 5, _LONGEST_REACH)

    @property
    def coarsest(self) -> int:
        return max(0, int(math.log(min(self.grey.values.shape) / _COARSEST, ZOOM)))

    @property
    def _least_sigma(self) -> float:
        return max(_POLISH_SIGMA, _NOISE_SIGMA * self.noise**2)

    def begun(self, depth: int) -> np.ndarray:
        """The kernel at a depth."""
        kernel = make_kernel(f"disk:radius={self.seed}")
        return self.continued(kernel, max(self.coarsest, depth), depth, zoom=1)

    def continued(self, kernel: np.ndarray, first: int, last: int, zoom: float = ZOOM) -> np.ndarray:
        """Through these depths, from a kernel that is `zoom` times too small for the first."""
        sigmas = np.geomspace(np.clip(self._least_sigma, _LAST_SIGMA, _FIRST_SIGMA), _FIRST_SIGMA, self.coarsest + 3)
        for depth in range(first, last - 1, -1):
            kernel, zoom = reframed(kernel, self.room, zoom, self._reach / ZOOM**depth), ZOOM
            level, area = self._level(kernel, depth)
            ahead = kernel
            count = 8 if area < 200**2 else 4 if area < 450**2 else 3
            prices = np.geomspace(sigmas[depth + 1], sigmas[depth], count).tolist()
            # At last, cheaper edges bring in the fine detail that a cartoon lacks, and that the kernel stood in for.
            for sigma in prices if depth else [*prices[-2:], *[min(self._least_sigma, _FIRST_SIGMA)] * (count - 1)]:
                found = pruned(
                    best_kernel(*level.equations(ahead, sigma), kernel, smoothing_for(sigma)), self.stray, self.faint
                )
                ahead, kernel = ahead_of(found, kernel), found
        return reframed(kernel, reach=self._reach / ZOOM**last)

    def polished(self, kernel: np.ndarray) -> np.ndarray:
        """With still cheaper edges. That suits a clean picture, and fits the flaws of a JPEG."""
        kernel, sigma = reframed(kernel, 1, reach=self._reach), max(_POLISH_SIGMA / 3, _NOISE_SIGMA * self.noise**2)
        level, _ = self._level(kernel, 0)
        for _ in range(3):
            kernel = pruned(
                best_kernel(*level.equations(kernel, sigma), kernel, smoothing_for(sigma)), self.stray, self.faint
            )
        return reframed(kernel)

    def within(self, outline: np.ndarray) -> np.ndarray:
        """The best kernel that strays no more than a pixel from this one."""
        kernel = reframed(outline, 2)
        allowed = ndimage.binary_dilation(kernel > 0.02 * kernel.max()).astype(np.float32)
        level, _ = self._level(kernel, 0)
        for sigma in np.geomspace(4 * _LAST_SIGMA, np.clip(self._least_sigma, 0, _LAST_SIGMA), 6).tolist():
            kernel = best_kernel(*level.equations(kernel, sigma), kernel, smoothing_for(sigma), allowed)
        return reframed(pruned(kernel, self.stray, self.faint))

    def _level(self, kernel: np.ndarray, depth: int) -> tuple[Level, int]:
        """On enough of the picture to hold many edges, each with its whole blur."""
        grey = self.grey.shrunk(ZOOM**depth)
        crop = grey.within(best_window(grey, min(max(6 * max(kernel.shape), 288 if depth else 416), 600)))
        return Level(crop, kernel, self.noise / ZOOM**depth, self.compiled, self.scene_prior), crop.values.size
