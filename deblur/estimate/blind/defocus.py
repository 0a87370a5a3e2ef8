"""Measures the defocus in each patch of a frame, and fits a model of how it varies with position.

The blur's radius is modelled as r = r_min + (r_max − r_min) t, where the profile t runs from 0 to 1. For a lens with
soft corners, t grows with the squared distance from the centre. For a tilted or curled page, it rises linearly across
the frame. Depth of field also varies the blur, but with the scene's depth, so it fits neither model and is left alone.

A kernel's gain in a patch is the log-likelihood ratio between that kernel and no blur, in nats per pixel.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from deblur.estimate.blind.patch_scores import PatchScorer
from deblur.model.blurs import KernelField

# Disks of these radii, 0.7 to 6.4 pixels, are tried in each patch. The first stands for no blur.
_TRIAL_RADII = 1.45 ** np.arange(-1.0, 6)
# A model's radii are searched among these values, in pixels.
_SEARCH_RADII = np.geomspace(_TRIAL_RADII[0], 1.5 * _TRIAL_RADII[-1], 30)
_MAX_NODES = 9  # A kernel field has at most this many kernels along the frame's longer side.


def elliptical_kernel(
    radius_along: float, radius_across: float, angle: float, is_gaussian: bool, side: int = 0
) -> np.ndarray:
    """Draw a uniform ellipse, or the Gaussian with the same second moments, with 3 × 3 samples in each pixel.

    Args:
        radius_along: The semi-axis in the direction of `angle`, in pixels. The Gaussian's standard deviation is half.
        radius_across: The other semi-axis, in pixels.
        angle: In radians, from the x axis (right) towards the y axis (down).
        is_gaussian: Whether to draw the Gaussian.
        side: The side of the array, in pixels, or 0 to fit it to the kernel.

    Returns:
        A centred square kernel that sums to 1.
    """
    side = side or 2 * math.ceil(max(radius_along, radius_across) * (1.6 if is_gaussian else 1) + 0.3) + 1
    x = (np.arange(3 * side) - (3 * side - 1) / 2) / 3
    y = x[:, None]
    cos, sin = math.cos(angle), math.sin(angle)
    distance = np.hypot((x * cos + y * sin) / radius_along, (y * cos - x * sin) / radius_across)  # It is 1 on the rim.
    if is_gaussian:
        supersampled = np.exp(-2 * distance**2)
    else:
        supersampled = np.clip(0.5 + 3 * min(radius_along, radius_across) * (1 - distance), 0, 1)
    kernel = supersampled.reshape(side, 3, side, 3).sum(axis=(1, 3))
    return np.asarray(kernel / kernel.sum())


@dataclass(frozen=True)
class DefocusModel:
    """A defocus whose radius varies across the frame, radially or linearly.

    Attributes:
        frame_shape: The frame's height and width, in pixels.
        min_radius: The radius where the profile is 0, in pixels.
        max_radius: The radius where the profile is 1, in pixels.
        direction: The direction in which a linear profile rises, in radians from the x axis towards the y axis. None
            selects the radial profile.
        stretch: The kernel's radius along the direction of the rise over its radius across it, where the profile is 1.
        is_gaussian: Whether the kernels are Gaussians instead of uniform ellipses.
    """

    frame_shape: tuple[int, ...]
    min_radius: float
    max_radius: float
    direction: float | None = None
    stretch: float = 1.0
    is_gaussian: bool = False

    def profile(self, y: np.ndarray | float, x: np.ndarray | float) -> np.ndarray:
        """Return t at the pixels (`y`, `x`), from 0 in the sharpest part of the frame to 1 in the most blurred."""
        centre = (np.array(self.frame_shape) - 1) / 2
        if self.direction is None:
            return np.asarray(((y - centre[0]) ** 2 + (x - centre[1]) ** 2) / np.sum(centre**2))
        unit = np.array([math.sin(self.direction), math.cos(self.direction)])
        return np.asarray(0.5 + ((y - centre[0]) * unit[0] + (x - centre[1]) * unit[1]) / (2 * np.abs(unit) @ centre))

    def kernel_at(self, y: float, x: float, side: int = 0) -> np.ndarray:
        """Return the kernel at pixel (`y`, `x`), in an array `side` pixels wide, or just wide enough if that is 0."""
        t = float(self.profile(y, x))
        radius_across = self.min_radius + (self.max_radius - self.min_radius) * t
        radius_along = self.min_radius + (self.max_radius * self.stretch - self.min_radius) * t
        outward = math.atan2(y - (self.frame_shape[0] - 1) / 2, x - (self.frame_shape[1] - 1) / 2)
        angle = outward if self.direction is None else self.direction
        return elliptical_kernel(radius_along, radius_across, angle, self.is_gaussian, side)

    def kernel_field(self) -> KernelField:
        """Return the model's kernels on a regular lattice over the frame, for the restoration to interpolate.

        The lattice divides the frame into equal cells, and has one kernel (a node) at the centre of each.
        """
        # Nodes are at least about 64 pixels apart. Each one costs a tile of its own in the restoration.
        spacing = max(max(self.frame_shape) / _MAX_NODES, 64)
        counts = [max(round(length / spacing), 1) for length in self.frame_shape]
        if self.direction is not None:  # One kernel is enough along an axis on which the blur does not change.
            slopes = abs(math.sin(self.direction)), abs(math.cos(self.direction))
            counts = [count if slope > 0.01 else 1 for count, slope in zip(counts, slopes, strict=True)]
        rows, columns = (
            (np.arange(count) + 0.5) * length / count - 0.5
            for count, length in zip(counts, self.frame_shape, strict=True)
        )
        # All kernels of a field must have one shape, so the largest is drawn here only to find its side.
        side = len(elliptical_kernel(self.max_radius * self.stretch, self.max_radius, 0, self.is_gaussian))
        return KernelField([[self.kernel_at(y, x, side) for x in columns] for y in rows], self.frame_shape)


class DefocusMap:
    """The gain of each trial disk in each patch, from which local radii are read and defocus models are fitted.

    The loss of a model is the fraction of the attainable gain that it gives up. It is 0 if the model gives every patch
    its own best radius, and 1 if it does no better than no blur.

    Args:
        scorer: Scores kernels in full-size patches of the frame.
        frame_shape: The frame's height and width, in pixels.

    Attributes:
        uniform_loss: The loss of the best single radius for the whole frame.
        radii: The best trial radius of each patch, in pixels.
    """

    def __init__(self, scorer: PatchScorer, frame_shape: tuple[int, ...]):
        self._scorer = scorer
        self._frame_shape = frame_shape
        disks = (DefocusModel(frame_shape, radius, radius) for radius in _TRIAL_RADII[1:])
        disk_gains = [scorer.likelihood_gains(disk.kernel_at) for disk in disks]
        self._gains = np.array([np.zeros_like(disk_gains[0]), *disk_gains])  # Its axes are (radii, patches).
        self._patch_weights = np.array([detail.mean() for detail in scorer.detail]) + 1e-6
        self.uniform_loss = float(self._loss(_SEARCH_RADII[:, None] * np.ones_like(self._patch_weights)).min())
        self.radii = _TRIAL_RADII[self._gains.argmax(axis=0)]

    def radius_quantile(self, fraction: float) -> float:
        """Return the `fraction` quantile of the patches' radii, in pixels, with each patch weighted by its detail.

        A low quantile shows whether even the sharpest parts are blurred, which rules out depth of field.
        """
        order = np.argsort(self.radii, kind="stable")
        cumulative_weights = np.cumsum(self._patch_weights[order])
        return float(self.radii[order][np.searchsorted(cumulative_weights, fraction * self._patch_weights.sum())])

    def _loss(self, radii: np.ndarray) -> np.ndarray:
        """Return 1 − (total gain at `radii`) / (total gain at each patch's best radius), for (..., patches) radii.

        Gains are interpolated between the trial disks, linearly in the log of the radius. They are clipped at −0.5, so
        that one patch that fits very badly cannot dominate.
        """
        position = np.log(radii / _TRIAL_RADII[0]) / np.log(_TRIAL_RADII[1] / _TRIAL_RADII[0])
        position = np.clip(position, 0, len(_TRIAL_RADII) - 1.001)
        below, fraction = position.astype(int), position % 1
        patch = np.arange(radii.shape[-1])
        gains = np.maximum(self._gains, -0.5)
        interpolated = gains[below, patch] * (1 - fraction) + gains[below + 1, patch] * fraction
        return np.asarray(1 - interpolated.sum(axis=-1) / (gains.max(axis=0).sum() + 1e-9))

    def fit_model(self, allow_linear: bool) -> tuple[DefocusModel, float]:
        """Return the model of round disks with the least loss, and that loss, by an exhaustive search of its radii.

        The radial profile is always tried. With `allow_linear`, so is a linear rise towards each of the four sides.
        """
        min_radii, max_radii = (each.ravel() for each in np.meshgrid(_SEARCH_RADII, _SEARCH_RADII))
        is_rising = min_radii <= max_radii
        min_radii, max_radii = min_radii[is_rising], max_radii[is_rising]
        directions = [None, *(np.arange(4) * np.pi / 2 if allow_linear else [])]
        fits = []
        for direction in directions:
            profile = DefocusModel(self._frame_shape, 0, 1, direction).profile(*self._scorer.centres.T)
            losses = self._loss(min_radii[:, None] + (max_radii - min_radii)[:, None] * profile)
            best = int(losses.argmin())
            model = DefocusModel(self._frame_shape, min_radii[best], max_radii[best], direction)
            fits.append((model, float(losses[best])))
        return min(fits, key=lambda fit: fit[1])


def refine_defocus_model(model: DefocusModel, scorer: PatchScorer) -> DefocusModel:
    """Adjust the shape and size of a model's largest kernels, since round disks underestimate any other shape.

    Args:
        model: A model of round disks, from `DefocusMap.fit_model`.
        scorer: Scores kernels in full-size patches of the frame. Only the more blurred half of them is used.

    Returns:
        The model that a greedy search finds best, by the sum of its gain and its spectral evidence (how much better
        than no blur it explains the patches' power spectra).
    """
    profile = model.profile(*scorer.centres.T)
    scorer = scorer.subset(np.argsort(-profile, kind="stable")[: len(profile) // 2].tolist())

    @cache
    def score(trial: DefocusModel) -> float:
        """Return a model's likelihood gain plus its spectral evidence, averaged over the more blurred patches."""
        return float(np.mean(scorer.likelihood_gains(trial.kernel_at) + scorer.spectral_evidence(trial.kernel_at)))

    if model.direction is None:
        # The blur measured at the centre is partly the scene's own softness, so less of it is undone.
        model = replace(model, min_radius=0.7 * model.min_radius)
        # Towards its corners, a lens stretches the kernel radially or tangentially.
        model = max((replace(model, stretch=stretch) for stretch in (1, 0.65, 1.3, 1.6)), key=score)
    else:
        gaussian = replace(
            model, is_gaussian=True, max_radius=1.8 * model.max_radius, min_radius=1.1 * model.min_radius
        )
        model = max(model, gaussian, key=score)
    for step in (1.2, 1.1):
        trials = (replace(model, max_radius=model.max_radius * factor) for factor in (1, step, 1 / step))
        model = max(trials, key=score)
    return model
