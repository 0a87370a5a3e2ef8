"""Makes a frame smaller by a whole factor, and carries a change to the small copy back to the frame's own size.

Only the change is enlarged. So the finest detail and the grain stay as they were, and so do the parts left alone.
"""

from dataclasses import replace

import numpy as np
from PIL import Image

from deblur.parallel import map_in_threads
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import nominal_scale, rescaled

_STRIP_ROWS = 256  # So many rows are converted to floats at a time, so that a huge frame is never copied whole.
_FILTER_REACH = 3  # Lanczos's filter reaches this many of the small copy's pixels.
_MIN_VALID_SHARE = 0.5  # A small pixel is missing if it covers only this share of the usual number of known pixels.


def downscaled_shape(shape: tuple[int, ...], factor: int) -> tuple[int, ...]:
    """Return the shape of the small copy, whose last row and column may reach beyond the frame."""
    return tuple(-(-length // factor) for length in shape)


def downscaled_frame(frame: Frame, factor: int, workers: int = 1) -> Frame:
    """Return a copy of a 2-D `frame` that is smaller by `factor`, with pixels of the same type and scale."""
    return frame.remembered((downscaled_frame, factor), lambda: _downscaled(frame, factor, workers))


def _downscaled(frame: Frame, factor: int, workers: int) -> Frame:
    shape = (len(frame.pixels), *downscaled_shape(frame.shape, factor))
    pixels, is_missing = np.empty(shape, frame.pixels.dtype), np.zeros(shape, bool)
    to_pixels = replace(frame.levels, output_dtype=frame.pixels.dtype).to_output
    step = max(_STRIP_ROWS // factor, 4 * _FILTER_REACH)

    def reduce_strip(top: int) -> None:
        """Fill the rows of the copy that start at `top`."""
        rows = slice(top, min(top + step, shape[1]))
        first, stop = (rows.start - _FILTER_REACH) * factor, (rows.stop + _FILTER_REACH) * factor
        strip = frame.read((slice(max(first, 0), stop), slice(None)))
        above = max(-first, 0)
        margins = (0, 0), (above, stop - first - above - strip.shape[1]), (0, -frame.shape[1] % factor)
        strip = np.pad(strip.astype(np.float32, copy=False), margins, "edge")
        is_known = np.isfinite(strip)
        strip[~is_known] = 0
        means = _reduced(strip, factor)
        if not is_known.all():
            # Near missing pixels the mean of the known ones is taken, for which no weight may be negative.
            known = is_known.astype(np.float32)
            sums, shares = (_reduced(each, factor, Image.Resampling.BILINEAR) for each in (strip, known))
            means = np.where(abs(_reduced(known, factor) - 1) < 1e-4, means, sums / np.maximum(shares, 1e-6))
            # A hole stays a hole, but pixels that are missing all over, such as every other row, do not make one.
            is_missing[:, rows] = shares <= _MIN_VALID_SHARE * (np.median(shares[shares > 0]) if shares.any() else 1)
        pixels[:, rows] = to_pixels(means, means)

    map_in_threads(reduce_strip, range(0, shape[1], step), workers)
    return replace(frame, pixels=pixels, mask=is_missing if is_missing.any() else None)


def _reduced(strip: np.ndarray, factor: int, method: Image.Resampling = Image.Resampling.LANCZOS) -> np.ndarray:
    """Reduce a (samples, rows, columns) strip, and drop the rows that were only its margin."""
    size = strip.shape[2] // factor, strip.shape[1] // factor
    planes = [np.asarray(Image.fromarray(plane).resize(size, method)) for plane in strip]
    return np.stack(planes)[:, _FILTER_REACH:-_FILTER_REACH]


def add_enlarged_change(
    frame: Frame, small: Frame, restored: np.ndarray, factor: int, output: np.ndarray, workers: int = 1
) -> None:
    """Fill `output` with `frame`, plus the enlarged difference between the `restored` small copy and `small` itself.

    Args:
        frame: The input.
        small: Its copy from `downscaled_frame`.
        restored: The result for that copy, as (samples, rows, columns) in the output's type.
        factor: The ratio of their sizes.
        output: The array to fill, in the shape of the frame's pixels.
        workers: The number of threads.
    """
    if np.array_equal(restored, rescaled(small.pixels, restored.dtype)):
        output[:] = rescaled(frame.pixels, output.dtype)
        return
    levels, to_input_scale = frame.levels, nominal_scale(frame.pixels.dtype) / nominal_scale(restored.dtype)
    changes, results = [], []
    for index, (before, after) in enumerate(zip(small.pixels, restored, strict=True)):
        result = levels.to_solver(after if to_input_scale == 1 else after * to_input_scale).astype(np.float32)
        change = result - levels.to_solver(before, None if small.mask is None else small.mask[index])
        change = np.nan_to_num(change) * (after != rescaled(before, after.dtype))
        changes.append(Image.fromarray(change.astype(np.float32)))
        results.append(Image.fromarray(result))
    height, width = frame.shape

    def enlarge_strip(top: int) -> None:
        """Fill the rows of the output that start at `top`."""
        rows = slice(top, min(top + _STRIP_ROWS, height))
        resampling = (
            (width, rows.stop - top),
            Image.Resampling.LANCZOS,
            (0, top / factor, width / factor, rows.stop / factor),
        )
        added = np.stack([np.asarray(plane.resize(*resampling)) for plane in changes])
        values = frame.read((rows, slice(None))) + added
        if (is_missing := np.isnan(values)).any():  # A missing pixel has no value to add to, so it takes the result's.
            values = np.where(is_missing, [np.asarray(plane.resize(*resampling)) for plane in results], values)
        output[:, rows] = levels.to_output(values, frame.pixels[:, rows])
        np.copyto(output[:, rows], rescaled(frame.pixels[:, rows], output.dtype), where=(added == 0) & ~is_missing)

    map_in_threads(enlarge_strip, range(0, height, _STRIP_ROWS), workers)
