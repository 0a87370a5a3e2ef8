"""The outline of a free-form kernel: what counts as part of it, where its centre is, and how much room it gets."""

import math

import numpy as np
from scipy import fft, ndimage

from deblur.model.operators import fast_length


def offsets(side: int) -> np.ndarray:
    return np.arange(side) - side // 2


def pruned(kernel: np.ndarray, stray: float, faint: float) -> np.ndarray:
    """Without faint values, or specks that hold less than a share `stray` of the light. It sums to 1."""
    kept = np.where(kernel > faint * kernel.max(), kernel, 0)
    labels, _ = ndimage.label(kept, np.ones((3,) * kernel.ndim))
    light = np.bincount(labels.ravel(), kept.ravel())
    kept[light[labels] < min(light.max(), stray * kept.sum())] = 0
    return np.asarray(kept / kept.sum())


def reframed(kernel: np.ndarray, room: int = 0, zoom: float = 1.0, reach: float = math.inf) -> np.ndarray:
    """Centred on its centroid and magnified, with `room` to grow on every side, but no further than `reach`.

    Without a zoom it moves by whole pixels, as interpolation would widen it.
    """
    for _ in range(kernel.ndim):
        profile = kernel.reshape(len(kernel), -1).sum(axis=1)
        centre = profile @ offsets(len(profile)) / profile.sum()
        old = offsets(len(profile)) - (round(centre) if zoom == 1 else centre)
        half = math.ceil(min(np.abs(old[profile > 0]).max() * zoom * (1.1 if room else 1) + room, reach))
        new = offsets(2 * half + 1) / zoom
        kernel = np.einsum("ij,j...->...i", np.maximum(1 - np.abs(new[:, None] - old) * min(zoom, 1), 0), kernel)
        if not kernel.any():  # all its light lay beyond reach
            kernel[tuple(side // 2 for side in kernel.shape)] = 1
    return np.asarray(kernel / kernel.sum())


def padded(kernel: np.ndarray, size: int) -> np.ndarray:
    """With zeros up to `size` a side, and still centred at index `side // 2`."""
    extras = (max(size - side, 0) for side in kernel.shape)
    return np.pad(kernel, [(extra - extra // 2, extra // 2) for extra in extras])


def principal_axes(kernel: np.ndarray, core: bool = False) -> tuple[float, float, float]:
    """The standard deviations along and across the kernel, and its angle as specs give it.

    With `core` they are those of the Gaussian that fits best, which faint tails and their pruning do not sway.
    """
    places, light = np.indices(kernel.shape).reshape(2, -1), kernel.ravel()
    spread, centre = np.cov(places, aweights=light, ddof=0), places @ light / light.sum()
    for _ in range(30 * core):  # a Gaussian times itself has half its variance
        away = places - centre[:, None]
        weighted = light * np.exp(-np.sum(away * np.linalg.solve(spread + 0.05 * np.eye(2), away), axis=0) / 2)
        spread, centre = 2 * np.cov(places, aweights=weighted, ddof=0), places @ weighted / weighted.sum()
    variances, directions = np.linalg.eigh(spread)
    narrow, wide = np.sqrt(np.maximum(variances, 0.1)).tolist()
    return wide, narrow, math.degrees(math.atan2(-directions[0, 1], directions[1, 1])) % 180


def breadth(kernel: np.ndarray) -> float:
    """The radius of the disk that covers as many pixels."""
    return float(np.sqrt(1 / np.sum(kernel**2) / np.pi))


def slenderness(kernel: np.ndarray) -> float:
    """How far it spreads, over how far that disk would: about 1 for defocus, and more for a movement."""
    wide, narrow, _ = principal_axes(kernel)
    return math.sqrt(2 * (wide**2 + narrow**2)) / breadth(kernel)


def cosines(kernels: list[np.ndarray]) -> np.ndarray:
    """Between each two, at their best shift."""
    grid = [fast_length(int(side) * 5 // 4) for side in np.max([each.shape for each in kernels], axis=0)]
    spectra = np.stack([fft.rfft2(each / np.linalg.norm(each), grid) for each in kernels])
    return np.stack([fft.irfft2(spectra * each.conj(), grid).max(axis=(1, 2)) for each in spectra])
