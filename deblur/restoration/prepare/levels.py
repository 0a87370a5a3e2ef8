"""Between a file's pixel values and the solver's, where full scale is 1 and NaN marks a missing pixel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from deblur.model.tone_curves import ToneCurve, tone_curve
from deblur.settings import Settings

_CHUNK = 1 << 20


def nominal_scale(dtype: DTypeLike) -> float:
    """White, by convention: the largest integer, or 1."""
    return float(np.iinfo(np.dtype(dtype).name).max) if np.dtype(dtype).kind in "iu" else 1.0


def stored_as(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Clipped to what the type can hold. Integers are rounded, and in them NaN is 0."""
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
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded: np.ndarray = np.rint(values)
    rounded[np.isnan(rounded)] = 0
    return rounded.clip(limits.min, highest, out=rounded).astype(dtype)


def rescaled(image: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """The same picture in another type: 0 stays 0, and an integer's largest value is a float's 1."""
    if image.dtype == dtype:
        return image
    return stored_as(image * np.float64(nominal_scale(dtype) / nominal_scale(image.dtype)), dtype)


@dataclass(frozen=True)
class Extremes:
    lowest: float
    highest: float
    at_highest: int  # how many pixels have that value; 0 if every pixel is missing

    @staticmethod
    def of(image: np.ndarray, mask: np.ndarray | None) -> Extremes:
        lowest, highest, count = math.inf, -math.inf, 0
        for values in _usable_chunks(image, mask):
            lowest, top = min(lowest, float(values.min())), values.max()
            if top >= highest:
                count = int(np.count_nonzero(values == top)) + (count if top == highest else 0)
                highest = float(top)
        return Extremes(lowest, highest, count) if count else Extremes(0.0, 0.0, 0)


def _usable_chunks(image: np.ndarray, mask: np.ndarray | None) -> Iterator[np.ndarray]:
    for chunk in np.nditer(
        [image] if mask is None else [image, mask], ["external_loop", "buffered"], buffersize=_CHUNK
    ):
        values = np.asarray(chunk) if mask is None else chunk[0][~chunk[1]]
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
        if values.size:
            yield values


def automatic_full_scale(dtype: DTypeLike, extremes: Extremes) -> float:
    """The type's own white, unless the data plainly use another range, as 12 bits in a 16-bit file do."""
    nominal, span = nominal_scale(dtype), extremes.highest - extremes.lowest
    if not span:
        return max(nominal, abs(extremes.highest))
    return nominal if np.dtype(dtype).itemsize == 1 or nominal / 4 < span <= 2 * nominal else span


def _white(dtype: np.dtype, highest: float) -> float:
    """Where the sRGB curve ends: at the type's own white, unless the data plainly use another range."""
    nominal = nominal_scale(dtype)
    if dtype.itemsize == 1 or highest <= 0 or nominal / 4 < highest <= nominal:
        return nominal
    return highest if dtype.kind == "f" else float(2 ** int(highest).bit_length() - 1)


@dataclass(frozen=True)
class Levels:
    origin: float  # the pixel value that becomes 0; taking a pedestal away saves float32's digits for the picture
    scale: float
    least: float  # the solve is bounded here
    darkest: float  # and its result clamped here, as ADMM only approaches a bound
    linear_light: bool
    precision: str
    source: np.dtype
    output: np.dtype
    may_be_curved: bool  # the values run from black to white, as those of a picture made for display do
    curve: ToneCurve

    @staticmethod
    def choose(
        settings: Settings,
        extremes: Extremes,
        origin: float,
        undoes_the_curve: bool,
        source: np.dtype,
        output: np.dtype,
    ) -> Levels:
        least = max(settings.offset, 0.0) if settings.nonnegative else -math.inf
        scale = settings.full_scale or automatic_full_scale(source, extremes)
        white, is_linear = _white(source, extremes.highest), bool(settings.linear_light) and not undoes_the_curve
        if settings.linear_light:
            origin, scale = 0.0 if is_linear else origin, settings.full_scale or white
        # The curve would magnify an undershoot 13 times.
        darkest = max(least, min(extremes.lowest, 0.0)) if is_linear else least
        is_for_display = (
            scale == white == nominal_scale(source) and source.kind in "uf" and extremes.lowest > -0.1 * white
        )
        may_be_curved = undoes_the_curve or (settings.linear_light is None and is_for_display)
        curve = tone_curve(settings.tone_curve)
        return Levels(
            origin, scale, least, darkest, is_linear, settings.precision, source, output, may_be_curved, curve
        )

    @property
    def floor(self) -> float:
        return self.level(self.least)

    def _wide_enough(self, *dtypes: DTypeLike) -> np.dtype:
        """A type in which neither the data's range nor its inverse overflows."""
        return np.result_type(*dtypes, np.float32 if 1e-30 < self.scale < 1e30 else np.float64)

    def for_solver(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
        values = pixels.astype(self._wide_enough(pixels.dtype, self.precision), order="C")
        with np.errstate(over="ignore"):  # only masked pixels lie that far out
            values -= self.origin
            values /= self.scale
            values = values.astype(self.precision, copy=False)
        if pixels.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        if mask is not None:
            values[mask] = np.nan
        return self.curve.to_linear(values) if self.linear_light else values

    def level(self, pixel_value: float) -> float:
        """One pixel value for the solver, rounded as the pixels are."""
        with np.errstate(over="ignore"):
            level = float(self.for_solver(np.array([pixel_value], np.result_type(self.source, self.precision)))[0])
        return level if math.isfinite(level) else math.copysign(math.inf, pixel_value - self.origin)

    def for_file(self, values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """The way back. What was NaN or infinite in `pixels` stays so."""
        if self.linear_light:
            values = self.curve.to_stored(values)
        gain = nominal_scale(self.output) / nominal_scale(self.source)
        working = self._wide_enough(self.source, self.output, values.dtype)
        values = values.astype(working, copy=False) * (self.scale * gain)
        values += self.origin * gain
        if self.darkest > -math.inf:
            np.maximum(values, self.darkest * gain, out=values)
        if pixels.dtype.kind == self.output.kind == "f":
            np.copyto(values, pixels, where=~np.isfinite(pixels))
        return stored_as(values, self.output)
