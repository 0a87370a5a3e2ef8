"""How much light an integer output could not hold."""

from dataclasses import replace

import numpy as np

from deblur.restoration.prepare.levels import Extremes, Levels, nominal_scale

_ADVICE = "a float output (--depth counts, in TIFF or FITS) keeps them"


def light_above_white(
    levels: Levels, values: np.ndarray, written: np.ndarray, independent_channels: bool = False
) -> float:
    """For each pixel of a tile, on average. `written` is what `levels` made of the solver's `values`.

    `independent_channels`: the first axis holds frames, and not colours.
    """
    white, is_photograph = (
        nominal_scale(written.dtype),
        len(written) > 1 and not independent_channels and written.itemsize == 1,
    )
    if written.dtype.kind not in "iu" or is_photograph or written.max() < white:
        return 0.0
    top = written == white
    excess = white * (replace(levels, output=np.dtype(np.float64)).for_file(values[top], written[top]) - 1)
    return float(excess.sum(where=excess >= 0.5) * len(written) / written.size)


def may_be_measured(image: np.ndarray, axes: str) -> bool:
    """Whether somebody may sum its values: true of grey data that are deeper than 8 bits, or a stack."""
    return "S" not in axes and (image.itemsize > 1 or image.ndim > 2)


def clipping_note(image: np.ndarray, output: np.ndarray, axes: str, lost: float) -> str | None:
    """`lost` is the sum of what lay above the output's white. A photograph's highlights, white anyway, do not count."""
    is_measurement = may_be_measured(image, axes)
    if output.dtype.kind not in "iu" or (image.dtype == output.dtype == np.uint8 and not is_measurement):
        return None
    limits, extremes = np.iinfo(output.dtype), Extremes.of(image, None)
    lowest, highest = (value / nominal_scale(image.dtype) for value in (extremes.lowest, extremes.highest))
    light = float(np.sum(output, dtype=np.float64, where=output > 0)) + lost if lost else 1
    cost = f", which lost {100 * lost / light:.2g}% of the light ({lost:,.0f} counts)" if lost else ""
    if highest > 1 or lowest < limits.min / limits.max:
        return f"values outside the range of {output.dtype} were clipped{cost}: {_ADVICE}"
    # A star rises far above white. The rim of a highlight only just passes it.
    if lost and (
        highest < 0.9 or (is_measurement and lost > 0.1 * limits.max * np.count_nonzero(output == limits.max))
    ):
        return f"restored peaks exceed {limits.max}, and were clipped{cost}: {_ADVICE}"
    return None
