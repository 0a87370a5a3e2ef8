"""Estimates a free-form (non-parametric) kernel by coarse-to-fine alternating minimisation.

At each level of an image pyramid two steps alternate. The image step (`pyramid_level`) deconvolves with the current
kernel under a sparse gradient prior of weight σ, which gives a cartoon with sharp edges. The kernel step
(`kernel_step`) finds the non-negative kernel that best maps those edges to the blurred image's. Any blur is small at a
coarse enough level, so the kernel starts as a small disk there, and its support grows from level to level as needed.

A level's depth is the number of steps of √2 by which it is smaller than the image, so depth 0 is full size.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.kernel_step import solve_kernel
from deblur.estimate.blind.pyramid_level import PyramidLevel, ScenePrior
from deblur.estimate.blind.support import pruned, recentred
from deblur.estimate.blind.window_selection import best_window
from deblur.model.kernels import make_kernel

PYRAMID_RATIO = math.sqrt(2)  # This is the ratio between the sizes of neighbouring levels.

_COARSEST_SIDE = 40  # The coarsest level keeps at least this many pixels on its short side.
_MAX_REACH = 100  # This limits the kernel's half-width, in pixels, unless a size is requested.
# σ falls geometrically between these bounds from coarse to fine. At first only the strongest edges survive, and those
# are real whatever the blur is.
_COARSE_SIGMA = 2.5e-2
_FINE_SIGMA = 3e-3
_FINAL_SIGMA = 1.5e-3  # This is σ for the last alternations at full size, if the noise allows.
_SIGMA_PER_NOISE_VARIANCE = 10  # With σ below this multiple of the noise variance, noise turns into edges.


def kernel_smoothing(sigma: float) -> float:
    """Return the weight of the kernel's smoothness penalty that goes with the image step's weight `sigma`.

    It grows with σ because, while there are few edges, smoothing keeps the kernel from collapsing onto its peak.
    """
    return 0.01 + 3 * sigma


def extrapolated(kernel: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return `kernel` moved on by half of its change since `previous`, clipped at zero and normalised.

    Alternating minimisation converges slowly, and this momentum speeds it up.
    """
    moved = np.maximum(1.5 * kernel - 0.5 * previous, 0)
    return np.asarray(moved / moved.sum())


@dataclass(frozen=True, eq=False)
class FreeFormEstimator:
    """The coarse-to-fine estimator, with one choice of input image, prior and initialisation.

    Attributes:
        grey: The blurred image, scaled to the standard deviation that the weights are tuned for (`STANDARD_CONTRAST`).
        noise: The standard deviation of the noise in `grey`.
        compiled: Whether the solves use the compiled engine.
        max_size: The largest side that the kernel may have, in pixels. With 0, the image's size sets the limit.
        scene_prior: Assumptions about the sharp scene, besides that of sparse gradients.
        initial_radius: The radius of the disk that the kernel starts as, in pixels of the coarsest level.
        growth: The pixels by which the kernel's support may grow on each side at each level.
        min_component_mass: Connected parts of the kernel with less than this fraction of its mass are pruned.
        prune_threshold: Values below this fraction of the kernel's peak are pruned.
        suits_fine_levels: Whether these settings should be kept up to full size. If not, they serve only to find the
            kernel's outline at coarse levels, and the caller finishes it with the default settings.
    """

    grey: GreyImage
    noise: float
    compiled: bool
    max_size: int = 0
    scene_prior: ScenePrior = ScenePrior()  # noqa: RUF009 (frozen)
    initial_radius: float = 0.5
    growth: int = 3
    min_component_mass: float = 0.03
    prune_threshold: float = 0.025
    suits_fine_levels: bool = False

    @property
    def _max_reach(self) -> int:
        """The largest half-width of the kernel at full size, in pixels, which must be small beside the image."""
        short_side = min(self.grey.values.shape)
        if self.max_size:
            return min((self.max_size - 1) // 2, short_side // 3)
        return min(short_side // 5, _MAX_REACH)

    @property
    def _coarsest_depth(self) -> int:
        return max(0, int(math.log(min(self.grey.values.shape) / _COARSEST_SIDE, PYRAMID_RATIO)))

    @property
    def _min_sigma(self) -> float:
        """The σ of the last alternations: `_FINAL_SIGMA`, or more if noise would then turn into edges."""
        return max(_FINAL_SIGMA, _SIGMA_PER_NOISE_VARIANCE * self.noise**2)

    def estimate_to_depth(self, depth: int) -> np.ndarray:
        """Run from the initial disk at the coarsest level to `depth`, and return the kernel in that level's pixels.

        Stopping short of full size lets several estimators be compared cheaply, before the best are finished.
        """
        kernel = make_kernel(f"disk:radius={self.initial_radius}")
        return self.run_levels(kernel, max(self._coarsest_depth, depth), depth, zoom=1)

    def run_levels(
        self, kernel: np.ndarray, first_depth: int, last_depth: int, zoom: float = PYRAMID_RATIO
    ) -> np.ndarray:
        """Alternate the image and kernel steps at each level of a range, from coarse to fine.

        Args:
            kernel: The estimate to start from.
            first_depth: The coarsest level to run.
            last_depth: The finest level to run.
            zoom: The magnification that brings `kernel` to the first level. The default suits a kernel from the next
                coarser level.

        Returns:
            The kernel in the pixels of the last level, centred and summing to 1.
        """
        finest_sigma = np.clip(self._min_sigma, _FINE_SIGMA, _COARSE_SIGMA)
        sigma_at_depth = np.geomspace(finest_sigma, _COARSE_SIGMA, self._coarsest_depth + 3)
        for depth in range(first_depth, last_depth - 1, -1):
            kernel = recentred(kernel, self.growth, zoom, self._max_reach / PYRAMID_RATIO**depth)
            zoom = PYRAMID_RATIO
            level, area = self._make_level(kernel, depth)
            alternations = 8 if area < 200**2 else 4 if area < 450**2 else 3
            sigmas = np.geomspace(sigma_at_depth[depth + 1], sigma_at_depth[depth], alternations).tolist()
            if depth == 0:
                # A lower σ at the end admits the fine detail that a cartoon lacks, which the kernel had absorbed.
                sigmas = sigmas[-2:] + [min(self._min_sigma, _COARSE_SIGMA)] * (alternations - 1)
            look_ahead = kernel
            for sigma in sigmas:
                previous = kernel
                kernel = self._pruned(self._alternate(level, look_ahead, previous, sigma))
                look_ahead = extrapolated(kernel, previous)
        return recentred(kernel, max_reach=self._max_reach / PYRAMID_RATIO**last_depth)

    def refine_with_weak_prior(self, kernel: np.ndarray) -> np.ndarray:
        """Return a full-size `kernel` after three more alternations with a still lower σ, if the noise allows one.

        That improves the kernel of a clean image but fits the artefacts of a JPEG, so both versions are worth scoring.
        """
        kernel = recentred(kernel, 1, max_reach=self._max_reach)
        sigma = max(_FINAL_SIGMA / 3, _SIGMA_PER_NOISE_VARIANCE * self.noise**2)
        level, _ = self._make_level(kernel, 0)
        for _ in range(3):
            kernel = self._pruned(self._alternate(level, kernel, kernel, sigma))
        return recentred(kernel)

    def refine_within_support(self, initial: np.ndarray) -> np.ndarray:
        """Return the full-size kernel estimated from `initial`, and confined to within one pixel of its support.

        This suits a point light's trail, whose outline is more reliable than its values.
        """
        kernel = recentred(initial, 2)
        support = ndimage.binary_dilation(kernel > 0.02 * kernel.max()).astype(np.float32)
        level, _ = self._make_level(kernel, 0)
        for sigma in np.geomspace(4 * _FINE_SIGMA, np.clip(self._min_sigma, 0, _FINE_SIGMA), 6).tolist():
            kernel = self._alternate(level, kernel, kernel, sigma, support)
        return recentred(self._pruned(kernel))

    def _alternate(
        self, level: PyramidLevel, blur: np.ndarray, start: np.ndarray, sigma: float, bound: np.ndarray | float = np.inf
    ) -> np.ndarray:
        """Take an image step under the kernel `blur`, and then a kernel step from `start`, with this upper `bound`."""
        return solve_kernel(*level.normal_equations(blur, sigma), start, kernel_smoothing(sigma), bound, self.compiled)

    def _pruned(self, kernel: np.ndarray) -> np.ndarray:
        """Remove faint values and isolated specks from a kernel, by this estimator's thresholds."""
        return pruned(kernel, self.min_component_mass, self.prune_threshold)

    def _make_level(self, kernel: np.ndarray, depth: int) -> tuple[PyramidLevel, int]:
        """Return the pyramid level at `depth`, and its number of pixels.

        To save time the level is cropped to the window with the best edges. That window is about six kernels wide,
        within limits, so that it holds many edges, each with its whole blur.
        """
        downscale = PYRAMID_RATIO**depth
        grey = self.grey.downscaled(downscale)
        side = min(max(6 * max(kernel.shape), 288 if depth else 416), 600)
        crop = grey.cropped(best_window(grey, side))
        return PyramidLevel(crop, kernel, self.noise / downscale, self.compiled, self.scene_prior), crop.values.size
