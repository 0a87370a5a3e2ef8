"""Takes scan lines out of the copy of a frame from which a blur is estimated.

They are sharp lines all over the picture, and a ridge in its spectrum, so an estimator would take them for the marks of
a movement along them. The restoration itself reads the frame as it is, and allows for them as coloured noise.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur.estimate.statistics import coloured_noise_in
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import stored_as

_MIN_RIDGE = 3  # Scan lines have this many times the power of the coloured noise beside their axis of the spectrum.
_SCENE_STD = 6  # What varies more slowly than a Gaussian of this many pixels is left, as it is mostly the scene.
_MAX_SAMPLES = 512  # A line's level is the median of about so many of its pixels.


def without_scan_lines(frame: Frame) -> Frame:
    """Return a 2-D `frame` with the level of each row or column evened out, or `frame` itself if it has no lines."""
    table = coloured_noise_in([frame])
    if table is None:
        return frame
    for axis, across in ((1, table), (2, table.T)):
        if across[8:16, 0].min() > _MIN_RIDGE * across[8:16, 3].mean():
            lines = np.moveaxis(frame.pixels, axis, 1)
            step = 1 + lines.shape[2] // _MAX_SAMPLES
            mask = None if frame.mask is None else np.moveaxis(frame.mask, axis, 1)[..., ::step]
            sample = replace(frame.levels, linear_light=False).to_solver(lines[..., ::step], mask)
            # The mean of the middle third is as robust as the median, and is not limited to whole numbers.
            steps = np.sort(np.nan_to_num(np.diff(sample, axis=1, prepend=sample[:, :1])), axis=2)
            levels = frame.levels.scale * np.array_split(steps, 3, axis=2)[1].mean(axis=2).cumsum(axis=1, dtype=float)
            levels -= ndimage.gaussian_filter1d(levels, _SCENE_STD, axis=1, mode="nearest")
            evened = stored_as(lines - levels[..., None], lines.dtype)
            frame = replace(frame, pixels=np.moveaxis(evened, 1, axis))
    return frame
