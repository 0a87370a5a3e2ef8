"""Fits a model of how a defocus varies across the frame to the blur detector's map.

The blur's radius is modelled as r = r_min + (r_max − r_min) t, where the profile t runs from 0 to 1. For a lens with
soft corners, t grows with the squared distance from the centre. For a tilted or curled page, it rises linearly across
the frame. Depth of field also varies the blur, but with the scene's depth, so it fits neither model and is left alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from deblur.estimate.learned.blur_detector import BlurMap
from deblur.model.blurs import KernelField

# A model's radii are searched among these values, in the pixels that the detector saw.
_SEARCH_RADII = np.geomspace(0.5, 14, 30)
# A model's misfit is its mean absolute error in the logarithm of the radius. Of 125 scenes, nearly all that were given
# soft corners had less than this, and all those with a subject before a soft background had more.
_MAX_MISFIT = 0.34
_MAX_RELATIVE_MISFIT = 0.92  # This is the limit as a share of the best single radius's misfit.
# A subject in focus usually reaches towards an edge of the frame, but under soft corners little is sharp there. These
# are the profile at which that outer part begins, and the largest share of its detail that may be sharp.
_OUTER_PROFILE, _MAX_OUTER_SHARP = 0.3, 0.2
# A scene's own softness only adds to the lens's. So a lens gets a second fit, to this low quantile of the map.
_LENS_QUANTILE = 0.1
_POLISH_RANGE = 1.35  # Polishing changes a radius by up to this factor, so a fit that is closer adds nothing.
_CENTRE_RADIUS = 1.0  # A lens with soft corners is taken to have this radius at its centre, in pixels.
_MAX_CELLS = 2000  # About this many cells of the map are enough for a model with two radii.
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

    def at(self, y: float, x: float, side: int = 0) -> np.ndarray:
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
        return KernelField([[self.at(y, x, side) for x in columns] for y in rows], self.frame_shape)


def fit_defocus_models(blur_map: BlurMap, frame_shape: tuple[int, ...], allow_linear: bool) -> list[DefocusModel]:
    """Fit a model of round disks to a blur map, by an exhaustive search of its two radii.

    Args:
        blur_map: The detector's answers for the whole frame.
        frame_shape: The frame's height and width, in pixels.
        allow_linear: Whether to try a linear rise towards each of the four sides, besides the radial profile.

    Returns:
        The best model. For a lens, a second one follows if the sharpest detail shows far less blur. The list is empty
        unless the best model is closer to the map than any single radius is, and closer than depth of field usually is.
    """
    every = (slice(None, None, math.ceil(math.sqrt(blur_map.sharp.size / _MAX_CELLS))),) * 2
    # A disk's radius is twice its standard deviation. A pixel is added, since smaller radii cannot be told apart.
    measured = np.log(blur_map.length + blur_map.width + blur_map.binning)[every].ravel()
    weights = np.sqrt(blur_map.weights[every].ravel())
    min_radii, max_radii = blur_map.binning * _SEARCH_RADII[np.array(np.triu_indices(len(_SEARCH_RADII)))]
    fits = []
    for direction in [None, *(np.arange(4) * np.pi / 2 if allow_linear else [])]:
        profile = DefocusModel(frame_shape, 0, 1, direction).profile(*blur_map.centres)[every].ravel().clip(0, 1)
        outer_weights = weights**2 * (profile > _OUTER_PROFILE)
        if direction is None and outer_weights @ blur_map.sharp[every].ravel() > _MAX_OUTER_SHARP * outer_weights.sum():
            continue
        radii = min_radii[:, None] + (max_radii - min_radii)[:, None] * profile
        excess = measured - np.log(radii + blur_map.binning)
        errors = np.sum(weights * np.abs(excess), axis=1) + 1e-9
        best = int(errors.argmin())
        if errors[best] < min(_MAX_MISFIT * weights.sum(), _MAX_RELATIVE_MISFIT * errors[min_radii == max_radii].min()):
            if direction is None:
                sharpest = np.sum(weights * excess * (_LENS_QUANTILE - (excess < 0)), axis=1).argmin()
                # Softness that the centre has too may be the scene's own, so it is taken out.
                usual, small = np.sqrt(max_radii**2 - min_radii**2 + _CENTRE_RADIUS**2)[[best, sharpest]].tolist()
                corners = [usual, small] if usual > _POLISH_RANGE * small else [usual]
                models = [DefocusModel(frame_shape, _CENTRE_RADIUS, each) for each in corners]
            else:
                models = [DefocusModel(frame_shape, float(min_radii[best]), float(max_radii[best]), direction)]
            fits.append((errors[best], models))
    return min(fits, key=lambda fit: fit[0])[1] if fits else []
