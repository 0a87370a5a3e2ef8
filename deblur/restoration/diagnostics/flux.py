"""A check that a restoration has kept the image's flux, which is the sum of its values.

A kernel sums to 1, so the solution normally has the input's flux. Clipping undershoot at zero, or a bound on the
values, changes it, and somebody who measures the result must be told.
"""

import numpy as np

from deblur.restoration.prepare.channel import Channel
from deblur.restoration.prepare.levels import nominal_scale

_TOLERANCE = 0.02  # Light that crosses the border of a small frame changes the flux by about half of this.


def flux_note(channel: Channel, output: np.ndarray) -> str | None:
    """A warning if this channel's flux in `output` differs from that in the input. Missing pixels do not count."""
    before, after, mask = channel.stack.pixels, channel.view(output), channel.stack.mask
    counted: np.ndarray | bool = True if mask is None else ~mask
    if before.dtype.kind == "f":
        counted = counted & np.isfinite(before)
    pixels = before.size if counted is True else np.count_nonzero(counted)
    # Flux is counted from the darkest value, so that a camera's offset does not hide a change.
    darkest = float(np.min(before, where=counted, initial=np.nanmax(before)))
    gain = nominal_scale(before.dtype) / nominal_scale(after.dtype)
    old = float(np.sum(before, dtype=np.float64, where=counted)) - pixels * darkest
    new = float(np.sum(after, dtype=np.float64, where=counted)) * gain - pixels * darkest
    if not old > 0 or not abs(new / old - 1) > _TOLERANCE:
        return None
    where = f"channel {channel.index + 1}" if "C" in channel.axes else "the result"
    change = f"{where} has {100 * abs(new / old - 1):.0f}% {'more' if new > old else 'less'} light than in the input"
    is_undershoot = after.dtype.kind == "u" and not channel.requested.nonnegative and not after.min()
    if new > old and is_undershoot:
        return f"{change}, as undershoot was clipped at 0: a float output (--depth counts, in TIFF or FITS) keeps it"
    return f"{change}: compare its sums only with those of results made in the same way"
