"""Conversion between an image's pixel values and the solver's values, and between pixel types.

The solver works on floats, (pixel − origin) / scale, in which full scale is 1 and NaN marks a missing pixel. In linear
light the tone curve is undone as well. So a restoration does not depend on the type or the units of the pixels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from deblur.model.tone_curves import ToneCurve, tone_curve
from deblur.settings import Settings

_CHUNK = 1 << 20  # This many values are scanned at a time, so that a huge image is never copied whole.


def nominal_scale(dtype: DTypeLike) -> float:
    """Return the conventional value of white for `dtype`: the largest value of an integer type, and otherwise 1."""
    return float(np.iinfo(np.dtype(dtype).name).max) if np.dtype(dtype).kind in "iu" else 1.0


def stored_as(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return the float `values` converted to `dtype` without scaling, and clipped to what that type can hold.

    Integers are rounded, and NaN becomes 0 in them. Floats keep NaN and infinity, but finite values stay finite.
    """
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = values.astype(dtype, copy=False)
        if np.isinf(stored).any():
            largest = np.finfo(dtype.name).max
            return np.where(np.isinf(values), stored, stored.clip(-largest, largest)).astype(dtype)
        return stored
    limits = np.iinfo(dtype.name)
    if dtype.itemsize > 2:
        values = values.astype(np.float64)
    # The largest 64-bit integers round up in float64, and would then overflow, so the next float down is the limit.
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded: np.ndarray = np.rint(values)
    rounded[np.isnan(rounded)] = 0
    return rounded.clip(limits.min, highest, out=rounded).astype(dtype)


def rescaled(image: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return `image` converted to `dtype`, scaled so that 0 stays 0 and white stays white (see `nominal_scale`).

    This is for pixels that bypass the solver, such as those that are copied to the output unchanged.
    """
    if image.dtype == dtype:
        return image
    return stored_as(image * np.float64(nominal_scale(dtype) / nominal_scale(image.dtype)), dtype)


@dataclass(frozen=True)
class Extremes:
    """The range of an image's pixel values, without those that are masked, NaN or infinite.

    Attributes:
        lowest: The smallest value.
        highest: The largest value.
        highest_count: How many pixels have the largest value. If every pixel is missing, all three attributes are 0.
    """

    lowest: float
    highest: float
    highest_count: int

    @staticmethod
    def of(image: np.ndarray, mask: np.ndarray | None) -> Extremes:
        """Return the extremes of `image`, leaving out the pixels where `mask` is true, if there is one."""
        lowest, highest, count = math.inf, -math.inf, 0
        for values in _usable_chunks(image, mask):
            lowest = min(lowest, float(values.min()))
            chunk_highest = values.max()
            if chunk_highest >= highest:
                count = int(np.count_nonzero(values == chunk_highest)) + (count if chunk_highest == highest else 0)
                highest = float(chunk_highest)
        return Extremes(lowest, highest, count) if count else Extremes(0.0, 0.0, 0)


def _usable_chunks(image: np.ndarray, mask: np.ndarray | None) -> Iterator[np.ndarray]:
    """Yield an image's finite, unmasked values as non-empty 1-D arrays of limited size."""
    operands = [image] if mask is None else [image, mask]
    for chunk in np.nditer(operands, ["external_loop", "buffered"], buffersize=_CHUNK):
        values = np.asarray(chunk) if mask is None else chunk[0][~chunk[1]]
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
        if values.size:
            yield values


def automatic_full_scale(dtype: DTypeLike, extremes: Extremes) -> float:
    """Return the pixel value that counts as 1, for an image of type `dtype` with these `extremes`.

    It is the type's own white, unless the data plainly use another range, as 12 bits in a 16-bit file do. Then it is
    the difference between the highest and the lowest value. An 8-bit type always keeps its own white, and a constant
    image gets the larger of that white and its own magnitude.
    """
    nominal = nominal_scale(dtype)
    span = extremes.highest - extremes.lowest
    if not span:
        return max(nominal, abs(extremes.highest))
    return nominal if np.dtype(dtype).itemsize == 1 or nominal / 4 < span <= 2 * nominal else span


def _white_level(dtype: np.dtype, highest: float) -> float:
    """Return the pixel value at which the tone curve ends, for data whose largest value is `highest`.

    It is the type's own white, unless the data plainly use another range. Then it is `highest` for floats, and for
    integers the largest value with as many bits, such as 4095. An 8-bit type always keeps its own white.
    """
    nominal = nominal_scale(dtype)
    if dtype.itemsize == 1 or highest <= 0 or nominal / 4 < highest <= nominal:
        return nominal
    return highest if dtype.kind == "f" else float(2 ** int(highest).bit_length() - 1)


@dataclass(frozen=True)
class Levels:
    """The conversion of one channel from the input's pixel values to the solver's values, and on to the output's.

    Attributes:
        origin: The pixel value that becomes 0. Subtracting a pedestal leaves float32's digits for the image itself.
        scale: The difference in pixel values that becomes 1, which is the full scale.
        lower_bound: The pixel value below which the solution may not go, or −∞.
        output_minimum: The pixel value at which the result is clamped, since ADMM only approaches a bound, or −∞.
        linear_light: Whether this conversion undoes the tone curve, and applies it again on the way back.
        precision: The solver's float type, "float32" or "float64".
        input_dtype: The type of the input's pixels.
        output_dtype: The type of the output's pixels.
        may_have_tone_curve: Whether the solver's values may still follow `curve`, running from black to white as those
            of an image made for display do.
        curve: The tone curve that relates stored values to linear intensity.
        is_for_display: Whether the solver's values run from black to white, whatever the settings say of the curve.
    """

    origin: float
    scale: float
    lower_bound: float
    output_minimum: float
    linear_light: bool
    precision: str
    input_dtype: np.dtype
    output_dtype: np.dtype
    may_have_tone_curve: bool
    curve: ToneCurve
    is_for_display: bool = True

    @staticmethod
    def choose(
        settings: Settings,
        extremes: Extremes,
        origin: float,
        model_undoes_curve: bool,
        input_dtype: np.dtype,
        output_dtype: np.dtype,
    ) -> Levels:
        """Choose the conversion for one channel.

        Args:
            settings: The channel's settings.
            extremes: The range of its pixel values.
            origin: The pixel value that the noise model takes as 0. It is replaced by 0 if the curve is undone here.
            model_undoes_curve: Whether the noise model undoes the tone curve itself, so that this conversion must not.
            input_dtype: The type of the input's pixels.
            output_dtype: The type of the output's pixels.

        Returns:
            The conversion, with the full scale from `settings` or else from the data.
        """
        lower_bound = max(settings.offset, 0.0) if settings.nonnegative else -math.inf
        scale = settings.full_scale or automatic_full_scale(input_dtype, extremes)
        white = _white_level(input_dtype, extremes.highest)
        if settings.linear_light:
            scale = settings.full_scale or white
        linearises = bool(settings.linear_light) and not model_undoes_curve
        output_minimum = lower_bound
        if linearises:
            origin = 0.0
            # The sRGB curve would magnify an undershoot below black 13 times.
            output_minimum = max(lower_bound, min(extremes.lowest, 0.0))
        uses_nominal_range = scale == white == nominal_scale(input_dtype)
        is_for_display = uses_nominal_range and input_dtype.kind in "uf" and extremes.lowest > -0.1 * white
        return Levels(
            origin=origin,
            scale=scale,
            lower_bound=lower_bound,
            output_minimum=output_minimum,
            linear_light=linearises,
            precision=settings.precision,
            input_dtype=input_dtype,
            output_dtype=output_dtype,
            may_have_tone_curve=model_undoes_curve or (settings.linear_light is None and is_for_display),
            curve=tone_curve(settings.tone_curve),
            is_for_display=is_for_display and not linearises,
        )

    @property
    def floor(self) -> float:
        """The solution's lower bound in the solver's values, or −∞. It is how the solve enforces `nonnegative`."""
        return self.solver_value(self.lower_bound)

    @property
    def rounding_noise(self) -> float:
        """The standard deviation of the error from rounding to integers, over full scale. It is 0 for float input.

        The measured noise is never taken to be less than this.
        """
        return 0.0 if self.input_dtype.kind == "f" else 1 / (math.sqrt(12) * self.scale)

    def _working_dtype(self, *dtypes: DTypeLike) -> np.dtype:
        """Return the float type in which to convert values between `dtypes`.

        It is NumPy's common type of `dtypes` and float32, or float64 if the scale or its inverse could come near the
        limits of float32. It holds integers of up to 32 bits exactly, but rounds 64-bit ones beyond 2⁵³.
        """
        return np.result_type(*dtypes, np.float32 if 1e-30 < self.scale < 1e30 else np.float64)

    def to_solver(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
        """Return `pixels` as a new array of the solver's values, with NaN where they are infinite or under `mask`."""
        values = pixels.astype(self._working_dtype(pixels.dtype, self.precision), order="C")
        with np.errstate(over="ignore"):  # Only masked pixels can be far enough out of range to overflow.
            values -= self.origin
            values /= self.scale
            values = values.astype(self.precision, copy=False)
        if pixels.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        if mask is not None:
            values[mask] = np.nan
        return self.curve.to_linear(values) if self.linear_light else values

    def solver_value(self, pixel_value: float) -> float:
        """Return the solver's value for one `pixel_value`, rounded as the image's pixels are, or ±∞ if it overflows."""
        with np.errstate(over="ignore"):
            pixel = np.array([pixel_value], np.result_type(self.input_dtype, self.precision))
            value = float(self.to_solver(pixel)[0])
        return value if math.isfinite(value) else math.copysign(math.inf, pixel_value - self.origin)

    def to_output(self, values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Convert the solver's values to the output's pixels.

        Args:
            values: The restored values.
            pixels: The input's pixels at the same places. Any that are NaN or infinite stay so in a float output.

        Returns:
            An array of `output_dtype`, scaled so that the white of the input's type becomes that of the output's.
        """
        if self.linear_light:
            values = self.curve.to_stored(values)
        type_scale = nominal_scale(self.output_dtype) / nominal_scale(self.input_dtype)
        working_dtype = self._working_dtype(self.input_dtype, self.output_dtype, values.dtype)
        values = values.astype(working_dtype, copy=False) * (self.scale * type_scale)
        values += self.origin * type_scale
        if self.output_minimum > -math.inf:
            np.maximum(values, self.output_minimum * type_scale, out=values)
        if pixels.dtype.kind == self.output_dtype.kind == "f":
            np.copyto(values, pixels, where=~np.isfinite(pixels))
        return stored_as(values, self.output_dtype)
