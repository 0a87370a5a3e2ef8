"""Between a file's pixel values and the solver's, where full scale is 1 and NaN marks a missing pixel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from deblur.errors import DeblurError
from deblur.settings import Settings

_CHUNK = 1 << 20


def nominal_scale(dtype: DTypeLike) -> float:
    """White, by convention: the largest integer, or 1."""
    return float(np.iinfo(np.dtype(dtype)).max) if np.dtype(dtype).kind in "iu" else 1.0


def stored_as(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Floats as they are; integers rounded, and clipped to what they can hold."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    if dtype.itemsize > 2:
        values = values.astype(np.float64)
    highest = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    rounded = np.rint(values)
    return np.clip(rounded, limits.min, highest, out=rounded).astype(dtype)


def rescaled(image: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """The same picture in another type: an integer's full range is a float's 0..1."""
    if image.dtype == dtype:
        return image
    return stored_as(image * np.float64(nominal_scale(dtype) / nominal_scale(image.dtype)), dtype)


@dataclass(frozen=True)
class Extremes:
    lowest: float
    highest: float
    at_highest: int  # how many pixels have that value

    @staticmethod
    def of(image: np.ndarray, mask: np.ndarray | None) -> Extremes:
        lowest, highest, count = math.inf, -math.inf, 0
        for values in _usable_chunks(image, mask):
            lowest, top = min(lowest, float(values.min())), values.max()
            if top >= highest:
                count = int(np.count_nonzero(values == top)) + (count if top == highest else 0)
                highest = float(top)
        if not count:
            raise DeblurError("every pixel is NaN, infinite or masked, so there is nothing to restore")
        return Extremes(lowest, highest, count)


def _usable_chunks(image: np.ndarray, mask: np.ndarray | None) -> Iterator[np.ndarray]:
    flags: list = ["external_loop", "buffered"]
    for chunk in np.nditer([image] if mask is None else [image, mask], flags, buffersize=_CHUNK):
        values = np.asarray(chunk) if mask is None else chunk[0][~chunk[1]]
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
        if values.size:
            yield values


def automatic_full_scale(dtype: DTypeLike, extremes: Extremes) -> float:
    """The type's own white, unless the data plainly use another range, as 12 bits in a 16-bit file do."""
    nominal, span = nominal_scale(dtype), extremes.highest - extremes.lowest
    return nominal if np.dtype(dtype).itemsize == 1 or not span or nominal / 4 < span <= 2 * nominal else span


@dataclass(frozen=True)
class Levels:
    origin: float  # the pixel value that becomes 0; taking a pedestal away saves float32's digits for the picture
    scale: float
    linear_light: bool
    precision: str
    source: np.dtype
    output: np.dtype

    @staticmethod
    def choose(settings: Settings, extremes: Extremes, source: np.dtype, output: np.dtype) -> Levels:
        origin = settings.offset if settings.noise_model == "poisson" else extremes.lowest
        scale = settings.full_scale or automatic_full_scale(source, extremes)
        if settings.linear_light:
            origin = 0.0
            scale = settings.full_scale or (nominal_scale(source) if source.kind != "f" else max(extremes.highest, 1))
        return Levels(origin, scale, settings.linear_light, settings.precision, source, output)

    def for_solver(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
        values = pixels.astype(np.result_type(pixels.dtype, self.precision), order="C")
        with np.errstate(over="ignore"):  # only masked pixels lie that far out
            values -= self.origin
            values /= self.scale
            values = values.astype(self.precision, copy=False)
        if pixels.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        if mask is not None:
            values[mask] = np.nan
        return _srgb_to_linear(values) if self.linear_light else values

    def level(self, pixel_value: float) -> float:
        """One pixel value for the solver, rounded as the pixels are."""
        return float(self.for_solver(np.array([pixel_value], np.result_type(self.source, self.precision)))[0])

    def for_file(self, values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """The way back. What was NaN or infinite in `pixels` stays so."""
        if self.linear_light:
            values = _linear_to_srgb(values)
        gain = nominal_scale(self.output) / nominal_scale(self.source)
        values = values.astype(np.result_type(self.source, self.output, values.dtype), copy=False) * (self.scale * gain)
        values += self.origin * gain
        if pixels.dtype.kind == self.output.kind == "f":
            np.copyto(values, pixels, where=~np.isfinite(pixels))
        return stored_as(values, self.output)


def _srgb_to_linear(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.04045, values / 12.92, ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4)


def _linear_to_srgb(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.0031308, values * 12.92, 1.055 * np.maximum(values, 0.0031308) ** (1 / 2.4) - 0.055)
