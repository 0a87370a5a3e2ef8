"""The spectrum of noise that is not white, from the flattest patches of an image. It needs no kernel.

Film grain, back-projection, demosaicing and enlarging make noise that is stronger at some frequencies. The flattest
patches show it, together with what is left of the scene. Noise is the same all over an image, and a scene is not. A
blurred scene's power also falls more steeply with the frequency. A logistic regression weighs such cues, and gives the
noise's share of the power at each frequency. `experiments/training/noise_fit.py` fits its coefficients.

Scan lines have all their power along one axis of the spectrum, and are measured there.
"""

import math
from collections.abc import Sequence

import numpy as np

from deblur.estimate.patch_spectra import MIN_PATCHES, RINGS, SIDE, STEPS, periodograms, sample_patches

# With the patches in order of their detail, the flattest end at the first share, and the less flat at the second.
_FLATTEST, _LESS_FLAT = 0.14, 0.4
_WHITE_RING = 12  # The white noise is measured from this ring outwards.
CHANCE_FACTOR = 1.5  # White noise reaches this multiple of its variance at some frequencies, by chance.
_MIN_PEAK = 2.0  # Coloured noise is ignored unless it has this many times the white noise's power at some frequency.
_MAX_ANISOTROPY = 3.0  # More power than this in one direction, over the geometric mean of all, is a pattern's.
_MAX_VARIANCE_SHARE = 0.5  # What makes up more of the image's variance is its subject, even if it looks like noise.
_MAX_CONSTANT_SHARE = 0.9  # A patch in which more of the neighbouring pixels are equal is a fill, and shows no noise.
# These are in the order of the cues in `flattest_power_and_cues`.
_COEFFICIENTS = (-8.67, 5.14, 0.67, -0.09, -8.74, 4.42, 2.89, -0.75, -0.24, -0.91, -3.14, -9.21)

# Scan lines show at these frequencies, where a blurred scene is faint. By chance, their power differs about threefold
# between the 10th and the 60th percentile of the patches. That of a scene's own lines differs by far more.
_LINE_BAND, _MAX_LINE_SPREAD = slice(9, SIDE // 2 + 1), 4.5
_COARSER_BAND = slice(3, 8)  # Scan lines are no stronger here, and a blurred barcode or grid is.


def measure_coloured_noise(windows: Sequence[np.ndarray]) -> np.ndarray | None:
    """Measure the noise beyond the white noise.

    Args:
        windows: Grey 2-D parts of one image, with NaN for missing and clipped pixels.

    Returns:
        Its power as a table of `model.power_spectra`, or None if there is next to none or it cannot be measured.
    """
    patches = without_fill(sample_patches(windows))
    if len(patches) < MIN_PATCHES:
        return None
    powers = periodograms(patches)
    flattest, white, cues = flattest_power_and_cues(patches, powers)
    share = (1 + np.tanh(np.einsum("c,cyx->yx", _COEFFICIENTS, cues) / 2)) / 2
    in_ring = np.exp(_ring_means(np.log(flattest)[None])[0, RINGS])
    coloured = share * np.maximum(np.minimum(flattest, _MAX_ANISOTROPY * in_ring) - CHANCE_FACTOR * white, 0)
    coloured[0, 0] = coloured[RINGS == 1].mean()
    lines = _scan_lines(powers) + _scan_lines(powers.swapaxes(1, 2)).T
    coloured = np.maximum(coloured, np.minimum(lines, flattest))
    is_noise = _smoothed(coloured).max() > _MIN_PEAK * white and coloured.mean() < _MAX_VARIANCE_SHARE * patches.var()
    return coloured[:, : SIDE // 2 + 1] if is_noise else None


def without_fill(patches: np.ndarray) -> np.ndarray:
    """Return the `patches` that can show noise, which those of nearly one value cannot."""
    return np.asarray(patches[np.mean(patches[:, 1:, 1:] == patches[:, :-1, :-1], axis=(1, 2)) < _MAX_CONSTANT_SHARE])


def flattest_power_and_cues(patches: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the flattest patches' mean spectrum, their white noise, and the regression's (cues, side, side).

    `powers` are the patches' periodograms. Each cue is a ratio or its logarithm, so none depends on the image's units.
    """
    ring_logs = _ring_means(np.log(powers))
    # A geometric mean is little changed by a few strong frequencies. Most of a scene is at the low ones.
    detail = np.sum(ring_logs[:, 1:] / np.maximum(np.arange(1, ring_logs.shape[1]), 2), axis=1)
    ends = [round(share * len(powers)) for share in (_FLATTEST, _LESS_FLAT)]
    groups = np.split(np.argsort(detail, kind="stable"), ends)
    means = np.stack([powers[group].mean(axis=0) for group in groups])
    means[:, 0, 0] = means[:, RINGS == 1].mean(axis=1)
    white = float(np.median(means[0, RINGS >= _WHITE_RING]))
    flat = np.log(_smoothed(means[0]))
    flat_rings, less_flat_rings, busy_rings = _ring_means(np.log(means))
    low, middle = np.quantile(ring_logs, (0.1, _LESS_FLAT), axis=0)
    halved = np.rint(0.55 * STEPS).astype(int)
    cues = (
        1.0,
        np.log(np.maximum(RINGS, 1)),
        np.maximum(flat - math.log(white), 0),
        # These say how much the patches differ: in this ring, at the middle frequencies, and in their white noise.
        np.maximum(less_flat_rings - flat_rings, 0)[RINGS],
        np.mean((middle - low)[4:10]),
        np.mean((less_flat_rings - flat_rings)[_WHITE_RING:]),
        # Unless some patches have far more detail, the flattest may be a texture that fills the picture.
        min(busy_rings[1] - flat_rings[1], 3),
        # These say how the power falls: at the lowest frequencies, up to this one, and beyond it.
        max(flat_rings[1] - flat_rings[3], 0),
        np.maximum(flat[np.ix_(halved, halved)] - flat, 0),
        np.maximum(flat - flat_rings[np.minimum(2 * RINGS, SIDE // 2)], 0),
        # Noise is about the same in all directions.
        np.maximum(flat - flat_rings[RINGS], 0),
        # It is also as often above the mean as below, which fine print and grids are not.
        abs(_skewness(patches[groups[0]])),
    )
    return means[0], white, np.stack(np.broadcast_arrays(*cues)).clip(-8, 8)


def _skewness(patches: np.ndarray) -> float:
    """Return the mean skewness of the patches' detail: each pixel minus the mean of four that are three pixels away."""
    detail = 4 * patches[:, 3:-3, 3:-3] - sum(
        np.roll(patches, step, axis)[:, 3:-3, 3:-3] for step in (-3, 3) for axis in (1, 2)
    )
    detail /= np.abs(detail).max(axis=(1, 2), keepdims=True) + 1e-30
    return float(np.mean(np.mean(detail**3, axis=(1, 2)) / (np.mean(detail**2, axis=(1, 2)) ** 1.5 + 1e-30)))


def _scan_lines(powers: np.ndarray) -> np.ndarray:
    """Return the table of the noise that is constant along each row. It is 0 unless nearly every patch shows it."""
    low, middle = np.quantile(powers[:, _LINE_BAND, 0].mean(axis=1), (0.1, 0.6))
    beside = np.median(powers[:, _LINE_BAND, 3:6].mean(axis=(1, 2)))
    coarser = np.quantile(powers[:, _COARSER_BAND, 0].mean(axis=1), 0.1)
    table = np.zeros(powers.shape[1:])
    if max(middle, coarser) < _MAX_LINE_SPREAD * low and low > _MIN_PEAK * beside:
        table[:, [-1, 0, 1]] = (middle - beside) * np.array([0.15, 1, 0.15])  # The taper spreads it like this.
    return table


def _ring_means(tables: np.ndarray) -> np.ndarray:
    """Return the mean of each of the (count, side, side) `tables` in each ring, as (count, rings)."""
    counts = np.bincount(RINGS.ravel())
    by_ring = tables.reshape(len(tables), -1)[:, np.argsort(RINGS.ravel(), kind="stable")]
    return np.asarray(np.add.reduceat(by_ring, counts.cumsum() - counts, axis=1) / counts)


def _smoothed(table: np.ndarray) -> np.ndarray:
    """Average each frequency of a table with its neighbours."""
    for axis in (0, 1):
        table = (np.roll(table, -1, axis) + table + np.roll(table, 1, axis)) / 3
    return table
