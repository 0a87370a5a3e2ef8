"""Tell a frame of interlaced video, whose odd and even rows were taken at different times.

Where something moved in between, the rows form a comb: a peak in the spectrum at the highest vertical frequency.
"""

import numpy as np

from deblur.estimate.patch_spectra import periodograms, sample_patches
from deblur.estimate.scene import FrameReader, disjoint_windows, grey_of

_MIN_PEAK = 12  # A comb has this many times the power of the lower vertical frequencies, and of the horizontal peak.
_LEAKAGE = 0.002  # The taper spreads this share of the power of level rows onto the frequencies beside them.
_MIN_SHARE = 0.012  # At least this share of the patches show one.


def is_interlaced(reader: FrameReader) -> bool:
    """Return whether a 2-D frame shows the combs of interlacing."""
    windows = disjoint_windows(reader.shape, (256, 256), 5)
    powers = periodograms(sample_patches([grey_of(reader.read(window)) for window in windows]))
    # A comb follows the scene's edges. Rows that only differ in level, as a grille's do, have no horizontal frequency.
    near_axis = np.r_[-4:-1, 2:5]
    highest = powers.shape[1] // 2
    comb = powers[:, highest, near_axis].mean(axis=1)
    lower = powers[:, highest - 8 : highest - 2][..., near_axis].mean(axis=(1, 2))
    lower = np.maximum(lower, _LEAKAGE * powers[:, highest, 0])
    # A colour mosaic or a dither has the same peak across the columns.
    across = powers[:, near_axis, highest].mean(axis=1)
    return bool(np.count_nonzero(comb > _MIN_PEAK * np.maximum(lower, across)) > max(_MIN_SHARE * len(powers), 2))
