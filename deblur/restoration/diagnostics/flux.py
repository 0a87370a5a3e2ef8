"""A check that a restoration has kept the image's flux, which is the sum of its values.

A kernel sums to 1, so the solution normally has the input's flux. Clipping undershoot at zero, or a bound on the
values, changes it, and somebody who measures the result needs to know.
"""

import numpy as np

from deblur.restoration.prepare.channel import Channel
from deblur.restoration.prepare.levels import Extremes, nominal_scale

# A relative change of flux up to this gets no warning. Blur across the border of a small frame causes about half of it.
_TOLERANCE = 0.02


def flux_warning(channel: Channel, output: np.ndarray) -> str | None:
    """Return a warning if the flux of `channel` in the restored image `output` differs from the input's, or else None.

    Only a relative change above `_TOLERANCE` is reported. Flux is counted from the input's darkest value, and missing
    pixels do not count.
    """
    before, after = channel.all_frames.pixels, channel.view_of(output)
    mask = channel.all_frames.mask
    counted: np.ndarray | bool = True if mask is None else ~mask
    if before.dtype.kind == "f":
        counted = counted & np.isfinite(before)
    pixel_count = before.size if counted is True else np.count_nonzero(counted)
    # Flux is counted from the darkest value, so that a camera's offset does not hide a change.
    darkest = Extremes.of(before, mask).lowest
    type_scale = nominal_scale(before.dtype) / nominal_scale(after.dtype)
    old_flux = float(np.sum(before, dtype=np.float64, where=counted)) - pixel_count * darkest
    new_flux = float(np.sum(after, dtype=np.float64, where=counted)) * type_scale - pixel_count * darkest
    if not old_flux > 0 or not abs(new_flux / old_flux - 1) > _TOLERANCE:
        return None
    subject = f"channel {channel.index + 1}" if "C" in channel.axes else "the result"
    direction = "more" if new_flux > old_flux else "less"
    change = f"{subject} has {100 * abs(new_flux / old_flux - 1):.0f}% {direction} light than in the input"
    is_undershoot = after.dtype.kind == "u" and not channel.requested.nonnegative and not after.min()
    if new_flux > old_flux and is_undershoot:
        return f"{change}, as undershoot was clipped at 0: a float output (--depth counts, in TIFF or FITS) keeps it"
    return f"{change}: compare its sums only with those of results made in the same way"
