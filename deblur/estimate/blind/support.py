"""The outline of a free-form kernel: what counts as part of it, where its centre is, and how much room it gets."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

FAINT = 0.02  # of the peak
STRAY = 0.03  # of the light


def offsets(side: int) -> np.ndarray:
    return np.arange(side) - side // 2


def pruned(kernel: np.ndarray) -> np.ndarray:
    """Without faint values and stray specks, and summing to 1."""
    kept = np.where(kernel > FAINT * kernel.max(), kernel, 0)
    labels, _ = ndimage.label(kept, np.ones((3, 3)))
    light = np.bincount(labels.ravel(), kept.ravel())
    kept[light[labels] < min(light.max(), STRAY * kept.sum())] = 0
    return kept / kept.sum()


def reframed(kernel: np.ndarray, room: int = 0, zoom: float = 1.0, reach: float = math.inf) -> np.ndarray:
    """Centred on its centroid and magnified, with `room` to grow on every side, but no further than `reach`.

    Without a zoom it moves by whole pixels, as interpolation would widen it.
    """
    for _ in range(2):
        profile = kernel.sum(axis=1)
        centre = profile @ offsets(len(profile)) / profile.sum()
        old = offsets(len(profile)) - (round(centre) if zoom == 1 else centre)
        half = math.ceil(min(np.abs(old[profile > 0]).max() * zoom * (1.1 if room else 1) + room, reach))
        new = offsets(2 * half + 1) / zoom
        kernel = np.einsum("ij,jk->ki", np.maximum(1 - np.abs(new[:, None] - old), 0), kernel)
        if not kernel.any():  # all its light lay beyond reach
            kernel[kernel.shape[0] // 2, half] = 1
    return kernel / kernel.sum()


def covariance(kernel: np.ndarray) -> np.ndarray:
    """The second central moments, in the order (y, x)."""
    return np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.ravel(), ddof=0)
