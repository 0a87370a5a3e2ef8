"""The power spectra of a few hundred small patches from all over an image.

They show what is the same everywhere, as noise is, and what is only in some places, as the combs of interlacing are.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

SIDE = 32  # A patch's spectrum has this many frequencies along each axis, in the order of a full FFT.
STEPS = SIDE * fft.fftfreq(SIDE)
RINGS = np.rint(np.hypot(STEPS[:, None], STEPS)).astype(int).clip(0, SIDE // 2)  # the size of each frequency, in steps
MIN_PATCHES = 40  # Fewer patches are no sample of an image.
_MIN_STRIDE, _MAX_PATCHES = 10, 400


def sample_patches(windows: Sequence[np.ndarray]) -> np.ndarray:
    """Return float32 patches on a lattice over the 2-D `windows`, without those that have a NaN.

    The result is (patches, `SIDE` + 1, `SIDE` + 1).
    """
    stride = max(_MIN_STRIDE, math.isqrt(sum(each.size for each in windows) // _MAX_PATCHES))
    shape = SIDE + 1, SIDE + 1
    lattices = [sliding_window_view(each, shape)[::stride, ::stride] for each in windows if min(each.shape) > SIDE]
    patches = np.concatenate([np.empty((0, *shape)), *(each.reshape(-1, *shape) for each in lattices)], dtype="f4")
    return np.asarray(patches[np.isfinite(patches).all(axis=(1, 2))])


def periodograms(patches: np.ndarray) -> np.ndarray:
    """Return the positive power spectrum of each patch, as (patches, `SIDE`, `SIDE`). White noise gives its variance.

    It is that of the differences, with their response divided out, so that a gradient leaks no power into it.
    """
    sine = np.sin(np.pi * (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE)
    taper = np.outer(sine, sine)
    # Both differences go through one transform, as its real and its imaginary part.
    tapered = taper * (np.diff(patches, axis=1)[..., 1:] + 1j * np.diff(patches, axis=2)[:, 1:])
    tapered -= tapered.sum(axis=(1, 2), keepdims=True) * (taper / taper.sum())
    power = np.abs(fft.fft2(tapered, overwrite_x=True)) ** 2
    power += np.roll(power[:, ::-1, ::-1], 1, axis=(1, 2))  # This cancels the products of the two differences.
    response = 4 * np.sin(np.pi * STEPS.astype(np.float32) / SIDE) ** 2
    return np.asarray(power / (2 * np.sum(taper**2) * np.maximum(response[:, None] + response, 1e-3)) + 1e-30)
