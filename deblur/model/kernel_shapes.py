"""The parametric kernels, not yet normalised. Lengths are in pixels; angles in degrees, anticlockwise as displayed."""

import math
from collections.abc import Callable

import numpy as np

from deblur.errors import SettingsError

MAX_SIDE = 2049
MAX_VALUES = 2**26
FWHM_PER_STD = math.sqrt(8 * math.log(2))

Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]


def check_kernel_shape(shape: tuple[float, ...]) -> None:
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_VALUES:
        raise SettingsError(
            f"a kernel of {'×'.join(f'{side:g}' for side in shape)} is too large: "
            f"the limits are {MAX_SIDE} a side and {MAX_VALUES} values"
        )


def _side(reach: float) -> int:
    """The odd number of pixels that covers `reach` on either side of the centre."""
    return 2 * max(math.ceil(reach - 0.5), 0) + 1


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _turned(x: np.ndarray, y: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates along and across a direction. Rows count downwards, hence the signs."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return x * cos - y * sin, x * sin + y * cos


def _subsamples(side: int) -> int:
    check_kernel_shape((side, side))
    return max(1, min(16, 1024 // side))


def _pixel_means(profile: Profile, side: int) -> np.ndarray:
    fine = _subsamples(side)
    x = _centred(side * fine) / fine
    return np.asarray(profile(x[None, :], x[:, None]).reshape(side, fine, side, fine).mean(axis=(1, 3)))


def _coverage(depth: Profile, reach: float) -> np.ndarray:
    """The share of each pixel inside a shape. `depth` is the distance from its outline, positive inside."""
    side = _side(reach)
    if side == 1:  # it may be too small to touch any subsample
        return np.ones((1, 1))
    fine = _subsamples(side)
    cover = _pixel_means(lambda x, y: np.clip(0.5 + fine * depth(x, y), 0, 1), side)
    cover[cover < 1e-9] = 0
    rows, columns = (int(np.argmax(cover.any(axis=axis))) for axis in (1, 0))
    return cover[rows : side - rows, columns : side - columns]


def gaussian(std_x: float, std_y: float, std_z: float = 0, angle: float = 0, size: int = 0) -> np.ndarray:
    """Sampled at pixel centres, as MATLAB's `fspecial('gaussian', size, std)` is. `std_z` is in planes."""
    side = size or _side(4 * max(std_x, std_y) + 0.5)
    planes = _side(4 * std_z + 0.5) if std_z else 1
    check_kernel_shape((planes, side, side) if std_z else (side, side))
    along, across = _turned(_centred(side)[None, :], _centred(side)[:, None], angle)
    exponent = (along / std_x) ** 2 + (across / std_y) ** 2
    if std_z:
        exponent = exponent + (_centred(planes)[:, None, None] / std_z) ** 2
    return np.asarray(np.exp(-(exponent - exponent.min()) / 2))


def disk(radius: float) -> np.ndarray:
    return _coverage(lambda x, y: radius - np.hypot(x, y), radius)


def box(width: float, height: float, angle: float = 0) -> np.ndarray:
    def depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along, across = _turned(x, y, angle)
        return np.asarray(np.minimum(width / 2 - np.abs(along), height / 2 - np.abs(across)))

    return _coverage(depth, math.hypot(width, height) / 2)


def motion(length: float, angle: float = 0) -> np.ndarray:
    """Even movement along a straight line, one pixel wide."""
    return box(length, 1, angle)


def moffat(fwhm: float, beta: float = 2.5, size: int = 0) -> np.ndarray:
    """(1 + r²/a²)^−β, out to where 99 % of the light is enclosed, or to 8 FWHM."""
    core = fwhm / (2 * math.sqrt(2 ** (1 / beta) - 1))
    reach = core * math.sqrt(100 ** (1 / max(beta - 1, 0.1)) - 1)
    return _pixel_means(lambda x, y: (1 + (x**2 + y**2) / core**2) ** -beta, size or _side(min(reach, 8 * fwhm)))


def airy(radius: float, size: int = 0) -> np.ndarray:
    """(2 J₁(v) / v)² with its first dark ring at `radius`, out to the sixth."""
    from scipy.special import j1, jn_zeros

    rings = jn_zeros(1, 6)

    def profile(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        v = np.maximum(np.hypot(x, y) * rings[0] / radius, 1e-9)
        return np.asarray((2 * j1(v) / v) ** 2)

    return _pixel_means(profile, size or _side(radius * rings[-1] / rings[0]))
