"""Tell a frame of interlaced video, whose odd and even rows were taken at different times.

Where something moved in between, the rows form a comb: a peak in the spectrum at the highest vertical frequency.
"""

import numpy as np

from deblur.estimate.noise.flat_patches import patch_periodograms
from deblur.estimate.scene import FrameReader, disjoint_windows, grey_of

_MIN_PEAK = 12  # A comb has this many times the power of the lower vertical frequencies, and of the horizontal peak.
_MIN_SHARE = 0.012  # At least this share of the patches show one.


def comb_share(reader: FrameReader) -> float:
    """Return the share of a 2-D frame's patches that show a comb."""
    powers = patch_periodograms([grey_of(reader.read(each)) for each in disjoint_windows(reader.shape, (256, 256), 5)])
    if not len(powers):
        return 0.0
    # A comb follows the scene's edges. Rows that only differ in level, as a grille's do, have no horizontal frequency.
    near_axis = np.r_[-4:-1, 2:5]
    highest = powers.shape[1] // 2
    comb = powers[:, highest, near_axis].mean(axis=1)
    lower = powers[:, highest - 8 : highest - 2][..., near_axis].mean(axis=(1, 2))
    # A colour mosaic or a dither has the same peak across the columns.
    across = powers[:, near_axis, highest].mean(axis=1)
    return float(np.mean(comb > _MIN_PEAK * np.maximum(lower, across)))


def is_interlaced(reader: FrameReader) -> bool:
    """Return whether a 2-D frame shows the combs of interlacing."""
    return comb_share(reader) > _MIN_SHARE
