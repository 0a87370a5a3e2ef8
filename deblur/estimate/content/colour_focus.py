"""Tell whether red, green and blue are blurred by different amounts, as they are by a lens's longitudinal aberration.

A scene's edges are in all three colours at once. So at the same edges, a colour that is less well focused has less fine
detail for its coarse detail.
"""

import numpy as np

from deblur.estimate.patch_spectra import MIN_PATCHES, RINGS, periodograms, sample_patches
from deblur.estimate.scene import FrameReader, disjoint_windows

_COARSE, _FINE, _NOISE = (RINGS >= 1) & (RINGS <= 2), (RINGS >= 4) & (RINGS <= 6), RINGS >= 13
_MIN_SIGNAL = 4  # A patch counts if the sharpest colour's fine detail has this many times the power of the noise.
_MIN_EDGES = 12  # This many patches must count.
# The colours differ if their ratios of fine to coarse detail differ by this natural logarithm, in three patches of
# four. The scenes of evenly blurred photographs stay below it, but for about one in 400.
_MIN_DIFFERENCE = 0.55


def _focus_difference(reader: FrameReader) -> float:
    """Return the logarithm by which two colours of a 2-D RGB frame differ in three of four patches with edges."""
    windows = [reader.read(window) for window in disjoint_windows(reader.shape, (256, 256), 3)]
    # Clipping and missing pixels differ between the colours, and each colour must keep the same patches.
    windows = [np.where((each < reader.ceiling).all(axis=0), each, np.nan) for each in windows]
    powers = [periodograms(sample_patches([each[colour] for each in windows])) for colour in range(3)]
    if len(powers[0]) < MIN_PATCHES:
        return 0.0
    coarse, fine, noise = (
        np.stack([each[:, band].mean(axis=1) for each in powers]) for band in (_COARSE, _FINE, _NOISE)
    )
    # A coloured object may have edges in one colour only.
    has_edges = (fine > _MIN_SIGNAL * noise).any(axis=0) & (coarse.min(axis=0) > 0.1 * coarse.max(axis=0))
    has_edges &= coarse.min(axis=0) > np.median(coarse.min(axis=0))
    if has_edges.sum() < _MIN_EDGES:
        return 0.0
    # The noise is left in, and raised to the same share in all colours, so that a noisier one does not seem sharper.
    floor = (noise / coarse).max(axis=0)
    ratios = np.log(np.maximum(fine - noise, 0) / coarse + floor)[:, has_edges]
    return float(np.quantile(ratios[:, None] - ratios, 0.25, axis=-1).max())


def colours_differ_in_focus(reader: FrameReader) -> bool:
    """Return whether the colours of a 2-D RGB frame are plainly blurred by different amounts."""
    return _focus_difference(reader) > _MIN_DIFFERENCE
