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
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_SIDE = 32  # A patch's side is this many pixels.
_STEPS = _SIDE * fft.fftfreq(_SIDE)
RINGS = np.rint(np.hypot(_STEPS[:, None], _STEPS)).astype(int).clip(0, _SIDE // 2)  # of a patch's frequencies
_MIN_STRIDE, _MAX_PATCHES = 10, 400
MIN_PATCHES = 40  # Fewer patches cannot show that the noise is the same in all of them.
# With the patches in order of their detail, the flattest end at the first share, and the less flat at the second.
_FLATTEST, _LESS_FLAT = 0.14, 0.4
_WHITE_RING = 12  # The white noise is measured from this ring outwards.
CHANCE_FACTOR = 1.5  # White noise reaches this multiple of its variance at some frequencies, by chance.
_MIN_PEAK = 2.0  # Coloured noise is ignored unless it has this many times the white noise's power at some frequency.
_MAX_ANISOTROPY = 3.0  # More power than this in one direction, over the geometric mean of all, is a pattern's.
_MAX_CONSTANT_SHARE = 0.9  # A patch in which more of the neighbouring pixels are equal is a fill, and shows no noise.
# These are in the order of the cues in `flattest_power_and_cues`.
_COEFFICIENTS = (-6.32, 4.71, 0.51, -1.1, -11.36, 6.04, 3.32, -1.09, -0.39, -0.73, -3.73)

# Scan lines show at these frequencies, where a blurred scene is faint. By chance, their power differs about threefold
# between the 10th and the 60th percentile of the patches. That of a scene's own lines differs by far more.
_LINE_BAND, _MAX_LINE_SPREAD = slice(9, _SIDE // 2 + 1), 4.5


def measure_coloured_noise(windows: Sequence[np.ndarray]) -> np.ndarray | None:
    """Measure the noise beyond the white noise.

    Args:
        windows: Grey 2-D parts of one image, with NaN for missing and clipped pixels.

    Returns:
        Its power as a table of `model.power_spectra`, or None if there is next to none or it cannot be measured.
    """
    powers = patch_periodograms(windows)
    if len(powers) < MIN_PATCHES:
        return None
    flattest, white, cues = flattest_power_and_cues(powers)
    share = (1 + np.tanh(np.einsum("c,cyx->yx", _COEFFICIENTS, cues) / 2)) / 2
    in_ring = np.exp(_ring_means(np.log(flattest)[None])[0, RINGS])
    coloured = share * np.maximum(np.minimum(flattest, _MAX_ANISOTROPY * in_ring) - CHANCE_FACTOR * white, 0)
    coloured[0, 0] = coloured[RINGS == 1].mean()
    lines = _scan_lines(powers) + _scan_lines(powers.swapaxes(1, 2)).T
    coloured = np.maximum(coloured, np.minimum(lines, flattest))
    return coloured[:, : _SIDE // 2 + 1] if _smoothed(coloured).max() > _MIN_PEAK * white else None


def patch_periodograms(windows: Sequence[np.ndarray], keeps_fill: bool = False) -> np.ndarray:
    """Return the power spectrum of each usable patch of the `windows`, as (patches, side, side).

    It is that of the differences, with their response divided out, so that a gradient leaks no power into it.
    Patches with missing pixels are left out, and so are those of one value, unless it `keeps_fill`.
    """
    stride = max(_MIN_STRIDE, math.isqrt(sum(each.size for each in windows) // _MAX_PATCHES))
    shape = _SIDE + 1, _SIDE + 1
    lattices = [sliding_window_view(each, shape)[::stride, ::stride] for each in windows if min(each.shape) > _SIDE]
    patches = np.concatenate([np.empty((0, *shape)), *(each.reshape(-1, *shape) for each in lattices)], dtype="f4")
    # Both differences go through one transform, as its real and its imaginary part.
    differences = np.diff(patches, axis=1)[..., 1:] + 1j * np.diff(patches, axis=2)[:, 1:]
    is_fill = np.mean(differences == 0, axis=(1, 2)) > _MAX_CONSTANT_SHARE
    is_usable = np.isfinite(differences).all(axis=(1, 2)) & (keeps_fill | ~is_fill)
    sine = np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE)
    taper = np.outer(sine, sine)
    tapered = differences[is_usable] * taper
    tapered -= tapered.sum(axis=(1, 2), keepdims=True) * (taper / taper.sum())
    power = np.abs(fft.fft2(tapered, overwrite_x=True)) ** 2
    power += np.roll(power[:, ::-1, ::-1], 1, axis=(1, 2))  # This cancels the products of the two differences.
    response = 4 * np.sin(np.pi * fft.fftfreq(_SIDE).astype(np.float32)) ** 2
    return np.asarray(power / (2 * np.sum(taper**2) * np.maximum(response[:, None] + response, 1e-3)) + 1e-30)


def flattest_power_and_cues(powers: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the flattest patches' mean spectrum, their white noise, and the regression's (cues, side, side).

    Each cue is the logarithm of a ratio of powers, so none depends on the image's units.
    """
    ring_logs = _ring_means(np.log(powers))
    # A geometric mean is little changed by a few strong frequencies. Most of a scene is at the low ones.
    detail = np.sum(ring_logs[:, 1:] / np.maximum(np.arange(1, ring_logs.shape[1]), 2), axis=1)
    ends = [round(share * len(powers)) for share in (_FLATTEST, _LESS_FLAT)]
    means = np.stack([powers[group].mean(axis=0) for group in np.split(np.argsort(detail, kind="stable"), ends)])
    means[:, 0, 0] = means[:, RINGS == 1].mean(axis=1)
    white = float(np.median(means[0, RINGS >= _WHITE_RING]))
    flat = np.log(_smoothed(means[0]))
    flat_rings, less_flat_rings, busy_rings = _ring_means(np.log(means))
    low, middle = np.quantile(ring_logs, (0.1, _LESS_FLAT), axis=0)
    halved = np.rint(0.55 * _STEPS).astype(int)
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
        np.maximum(flat - flat_rings[np.minimum(2 * RINGS, _SIDE // 2)], 0),
        # Noise is about the same in all directions.
        np.maximum(flat - flat_rings[RINGS], 0),
    )
    return means[0], white, np.stack(np.broadcast_arrays(*cues)).clip(-8, 8)


def _scan_lines(powers: np.ndarray) -> np.ndarray:
    """Return the table of the noise that is constant along each row. It is 0 unless nearly every patch shows it."""
    low, middle = np.quantile(powers[:, _LINE_BAND, 0].mean(axis=1), (0.1, 0.6))
    beside = np.median(powers[:, _LINE_BAND, 3:6].mean(axis=(1, 2)))
    table = np.zeros(powers.shape[1:])
    if middle < _MAX_LINE_SPREAD * low and low > _MIN_PEAK * beside:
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
