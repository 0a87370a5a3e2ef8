"""The parametric blur kernels, such as Gaussian, disk and motion, and the limits on any kernel's size.

The kernels are centred and not yet normalised. Lengths are in pixels. Angles are in degrees, anticlockwise from the
horizontal as the image is displayed. Each public shape builds the kernel that a user names, as in `disk:radius=9`.
"""

import math
from collections.abc import Callable

import numpy as np

from deblur.errors import SettingsError

MAX_SIDE = 2049  # pixels along any axis of a kernel
MAX_VALUES = 2**26  # weights in a kernel or a kernel field
FWHM_PER_STD = math.sqrt(8 * math.log(2))  # of a Gaussian

Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # a function of the offsets x and y from the centre


def check_kernel_shape(shape: tuple[float, ...]) -> None:
    """Raise SettingsError if a kernel of this `shape` would be too large. Call it before the kernel is allocated."""
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_VALUES:
        raise SettingsError(
            f"a kernel of {'×'.join(f'{side:g}' for side in shape)} is too large: "
            f"the limits are {MAX_SIDE} a side and {MAX_VALUES} values"
        )


def _odd_side(reach: float) -> int:
    """The odd number of pixels that covers `reach` on either side of the centre."""
    return 2 * max(math.ceil(reach - 0.5), 0) + 1


def _centred_offsets(count: int) -> np.ndarray:
    """The offsets of `count` samples, one unit apart, from their midpoint."""
    return np.arange(count) - (count - 1) / 2


def _rotated(x: np.ndarray, y: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates along and across the direction `angle`. The signs allow for y pointing downwards."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return x * cos - y * sin, x * sin + y * cos


def _oversampling(side: int) -> int:
    """The number of subsamples along each side of a pixel, after checking the kernel's size.

    It is 16 for small kernels, and fewer for large ones, to bound the work.
    """
    check_kernel_shape((side, side))
    return max(1, min(16, 1024 // side))


def _pixel_means(profile: Profile, side: int) -> np.ndarray:
    """A square of `side` pixels, each of which is the mean of `profile` over subsamples of its area."""
    factor = _oversampling(side)
    x = _centred_offsets(side * factor) / factor
    return np.asarray(profile(x[None, :], x[:, None]).reshape(side, factor, side, factor).mean(axis=(1, 3)))


def _coverage(signed_distance: Profile, reach: float) -> np.ndarray:
    """The share of each pixel that lies inside a symmetric shape, without the empty rows and columns around it.

    `signed_distance` is the distance from the shape's outline, positive inside. The shape lies within `reach`.
    """
    side = _odd_side(reach)
    if side == 1:  # The shape may be too small to touch any subsample.
        return np.ones((1, 1))
    factor = _oversampling(side)
    coverage = _pixel_means(lambda x, y: np.clip(0.5 + factor * signed_distance(x, y), 0, 1), side)
    coverage[coverage < 1e-9] = 0
    top, left = (int(np.argmax(coverage.any(axis=axis))) for axis in (1, 0))
    return coverage[top : side - top, left : side - left]


def gaussian(std_x: float, std_y: float, std_z: float = 0, angle: float = 0, size: int = 0) -> np.ndarray:
    """A Gaussian, sampled at the pixels' centres as MATLAB's `fspecial('gaussian', size, std)` is.

    Args:
        std_x: The standard deviation along the direction `angle`.
        std_y: The standard deviation across that direction.
        std_z: The standard deviation in planes, or 0 for a 2-D kernel.
        angle: The rotation within the plane.
        size: The kernel's side, or 0 to reach out to four standard deviations.

    Returns:
        An array of (size, size) or (planes, size, size), whose peak is 1.
    """
    side = size or _odd_side(4 * max(std_x, std_y) + 0.5)
    planes = _odd_side(4 * std_z + 0.5) if std_z else 1
    check_kernel_shape((planes, side, side) if std_z else (side, side))
    along, across = _rotated(_centred_offsets(side)[None, :], _centred_offsets(side)[:, None], angle)
    exponent = (along / std_x) ** 2 + (across / std_y) ** 2
    if std_z:
        exponent = exponent + (_centred_offsets(planes)[:, None, None] / std_z) ** 2
    return np.asarray(np.exp(-(exponent - exponent.min()) / 2))


def disk(radius: float) -> np.ndarray:
    """The kernel of defocus: the share of each pixel that a disk of this `radius` covers."""
    return _coverage(lambda x, y: radius - np.sqrt(x * x + y * y), radius)


def box(width: float, height: float, angle: float = 0) -> np.ndarray:
    """The share of each pixel that is covered by a rectangle of `width` × `height`, rotated by `angle`."""

    def signed_distance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How far (`x`, `y`) lies inside the rectangle's nearest side. It is negative outside."""
        along, across = _rotated(x, y, angle)
        return np.asarray(np.minimum(width / 2 - np.abs(along), height / 2 - np.abs(across)))

    return _coverage(signed_distance, math.hypot(width, height) / 2)


def motion(length: float, angle: float = 0) -> np.ndarray:
    """The kernel of uniform linear motion: a line one pixel wide, of this `length` and in the direction `angle`."""
    return box(length, 1, angle)


def moffat(fwhm: float, beta: float = 2.5, size: int = 0) -> np.ndarray:
    """The Moffat profile (1 + r²/a²)^−β of a star seen through the atmosphere, at the radius r.

    Args:
        fwhm: The profile's full width at half maximum, which sets the core radius a.
        beta: The exponent β. A smaller one gives heavier wings.
        size: The kernel's side, or 0 to enclose 99 % of the flux, but within a radius of 8 FWHM.

    Returns:
        The profile's mean over each pixel, as (size, size).
    """
    core = fwhm / (2 * math.sqrt(2 ** (1 / beta) - 1))
    reach = core * math.sqrt(100 ** (1 / max(beta - 1, 0.1)) - 1)
    return _pixel_means(lambda x, y: (1 + (x**2 + y**2) / core**2) ** -beta, size or _odd_side(min(reach, 8 * fwhm)))


def airy(radius: float, size: int = 0) -> np.ndarray:
    """The Airy pattern (2 J₁(v) / v)² of diffraction at a round aperture, where v is proportional to the radius.

    Args:
        radius: That of the first dark ring.
        size: The kernel's side, or 0 to reach out to the sixth dark ring.

    Returns:
        The pattern's mean over each pixel, as (size, size).
    """
    from scipy.special import j1, jn_zeros

    dark_rings = jn_zeros(1, 6)

    def profile(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The pattern at the offsets `x` and `y` from its centre."""
        v = np.maximum(np.hypot(x, y) * dark_rings[0] / radius, 1e-9)
        return np.asarray((2 * j1(v) / v) ** 2)

    return _pixel_means(profile, size or _odd_side(radius * dark_rings[-1] / dark_rings[0]))
