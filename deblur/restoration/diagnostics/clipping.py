"""Measuring and reporting the flux (the sum of values) that is lost when restored peaks exceed an integer output.

Deblurring makes peaks higher, so an image that fitted its type before may not fit it afterwards.
"""

from dataclasses import replace

import numpy as np

from deblur.restoration.prepare.levels import Extremes, Levels, nominal_scale

_ADVICE = "a float output (--depth counts, in TIFF or FITS) keeps them"


def clipped_flux_per_pixel(levels: Levels, values: np.ndarray, written: np.ndarray, is_bundle: bool = False) -> float:
    """Measure how much of a restored tile was cut off at the largest value of the output's type.

    Args:
        levels: The conversion from the solver's values to the output's.
        values: The restored tile in the solver's values, as (samples, *shape).
        written: The same tile after that conversion, rounded and clipped.
        is_bundle: Whether the first axis holds separate grey frames instead of colours.

    Returns:
        The excess in the output's counts, summed over the first axis and averaged over the pixels. It is 0 for a float
        output, and for 8-bit colour, which is taken to be a photograph.
    """
    white = nominal_scale(written.dtype)
    is_photograph = len(written) > 1 and not is_bundle and written.itemsize == 1
    if written.dtype.kind not in "iu" or is_photograph or written.max() < white:
        return 0.0
    is_white = written == white
    float_levels = replace(levels, output_dtype=np.dtype(np.float64))
    excess = white * (float_levels.to_output(values[is_white], written[is_white]) - 1)
    # An excess below half a count is only rounding.
    return float(excess.sum(where=excess >= 0.5) * len(written) / written.size)


def may_be_quantitative(image: np.ndarray, axes: str) -> bool:
    """Return whether `image`, with these `axes`, looks like scientific data whose values somebody may sum.

    That is so if it is grey (it has no axis S of colour samples), and is either a stack or deeper than 8 bits.

    Only such an image gets a warning about a change of flux.
    """
    return "S" not in axes and (image.itemsize > 1 or image.ndim > 2)


def clipping_warning(image: np.ndarray, output: np.ndarray, axes: str, clipped_flux: float) -> str | None:
    """Warn if an integer output could not hold the input's range or the restored peaks.

    A photograph's highlights, which were white already, get no warning.

    Args:
        image: The input.
        output: The restored image.
        axes: A letter for each axis of both.
        clipped_flux: The sum of what exceeded the output's largest value, in the output's counts.

    Returns:
        The warning, or None if no clipping matters.
    """
    is_quantitative = may_be_quantitative(image, axes)
    if output.dtype.kind not in "iu" or (image.dtype == output.dtype == np.uint8 and not is_quantitative):
        return None
    limits = np.iinfo(output.dtype)
    extremes = Extremes.of(image, None)
    lowest, highest = (value / nominal_scale(image.dtype) for value in (extremes.lowest, extremes.highest))
    loss = ""
    if clipped_flux:
        flux = float(np.sum(output, dtype=np.float64, where=output > 0)) + clipped_flux
        loss = f", which lost {100 * clipped_flux / flux:.2g}% of the light ({clipped_flux:,.0f} counts)"
    if highest > 1 or lowest < limits.min / limits.max:
        return f"values outside the range of {output.dtype} were clipped{loss}: {_ADVICE}"
    # An input that was near white already gets a warning only if the clipped pixels exceed white by a tenth on average.
    # A restored star rises that far, while the rim of a highlight only just passes white.
    if clipped_flux and (
        highest < 0.9 or (is_quantitative and clipped_flux > 0.1 * limits.max * np.count_nonzero(output == limits.max))
    ):
        return f"restored peaks exceed {limits.max}, and were clipped{loss}: {_ADVICE}"
    return None
