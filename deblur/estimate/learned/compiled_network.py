"""The compiled form of `network.run_network`, for the gain predictor's hundreds of runs. Importing it loads Numba.

Each channel is a plane whose rows are laid end to end, with a gap of zeros between them. A tap of a convolution is then
a shift along that plane, and a vector holds consecutive pixels. The sums stay in registers through all taps and input
channels, which separate matrix products cannot offer.

All layers take this one form. A layer of stride 2 first deals each channel's pixels out to four planes of half the
size, and a layer that adds its input has the identity added to its middle tap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from deblur.estimate.learned.network import DILATIONS, load_weights
from deblur.solvers.compiled.jit import compiled
from deblur.solvers.compiled.simd import (
    SIMD_WIDTH,
    Floats,
    Value,
    Variable,
    aligned_empty,
    aligned_zeros,
    repeat,
    vector_code,
)

Array = np.ndarray
# This many output channels and vectors of pixels are summed together. They fill three quarters of the registers.
_GROUP, _VECTORS = SIMD_WIDTH // 2, 3
_RUN = _VECTORS * SIMD_WIDTH  # pixels


def run_network(name: str, features: Array) -> Array:
    """Run the packaged network `name` on `features`, as `network.run_network` does."""
    channels, rows, columns = features.shape
    padded = np.zeros((channels, rows + 2, columns + 2), np.float32)
    padded[:, 1:-1, 1:-1] = features
    # The stem reaches one pixel beyond the frame, so its planes begin in the gap.
    x = _Planes.zeros(4 * channels, rows // 2, columns // 2, gap=1)
    _deal_out(padded, x.window(before=1))
    x = x.convolved(name, "stem").halved(gap=1).convolved(name, "merge1").convolved(name, "fine")
    x = x.halved(gap=max(DILATIONS)).convolved(name, "merge2")
    for index, dilation in enumerate(DILATIONS):
        x = x.convolved(name, f"context{index}", dilation)
    weights = load_weights(name)
    return np.asarray(np.tensordot(weights["head"][0, 0].T, x.window(), 1) + weights["head_bias"][:, None, None])


@dataclass(frozen=True, eq=False)
class _Planes:
    """The input or the output of a layer.

    Attributes:
        values: (channels, floats), with room before and after the pixels for every tap to read.
        is_pixel: 1 at each pixel and 0 in the gaps, from the first pixel on, for a whole number of runs.
        first: Where the first pixel lies in a plane.
        rows: The number of rows.
        columns: The number of columns.
        pitch: The distance between rows.
    """

    values: Array
    is_pixel: Array
    first: int
    rows: int
    columns: int
    pitch: int

    @staticmethod
    def zeros(channels: int, rows: int, columns: int, gap: int) -> _Planes:
        """Return empty planes, for taps that reach up to `gap` pixels."""
        pitch = columns + gap
        margin, length = (-(-each // _RUN) * _RUN for each in (gap * (pitch + 1), rows * pitch))
        is_pixel = np.zeros(length, np.float32)
        is_pixel[: rows * pitch].reshape(rows, pitch)[:, :columns] = 1
        return _Planes(aligned_zeros(channels, length + 2 * margin), is_pixel, margin, rows, columns, pitch)

    def window(self, before: int = 0) -> Array:
        """Return a view of the pixels as (channels, rows, columns), extended by `before` rows and columns in front."""
        start, rows = self.first - before * (self.pitch + 1), self.rows + before
        lines = self.values[:, start : start + rows * self.pitch].reshape(-1, rows, self.pitch)
        return lines[..., : self.columns + before]

    def halved(self, gap: int) -> _Planes:
        """Return the same pixels in four times as many planes of half the size."""
        half = _Planes.zeros(4 * len(self.values), self.rows // 2, self.columns // 2, gap)
        _deal_out(self.window(), half.window())
        return half

    def convolved(self, network: str, layer: str, dilation: int = 1) -> _Planes:
        """Return the output of a layer."""
        weights, biases = _packed_weights(network, layer)
        out = aligned_empty(len(biases), self.values.shape[1])
        out[:, : self.first] = out[:, -self.first :] = 0
        _convolve(self.values, weights, biases, self.is_pixel, self.first, self.pitch, dilation, out)
        return replace(self, values=out)


def _deal_out(source: Array, target: Array) -> None:
    """Copy each 2 × 2 block of pixels to four quarters of the channels in `target`."""
    for index, quarter in enumerate(np.split(target, 4)):
        quarter[...] = source[:, index // 2 :: 2, index % 2 :: 2]


@cache
def _packed_weights(network: str, layer: str) -> tuple[Array, Array]:
    """Return a layer's weights as (groups of outputs, rows, columns, inputs, outputs in a group), and its biases."""
    weights = load_weights(network)
    kernel = weights[layer].copy()
    side, _, inputs, outputs = kernel.shape
    if side == 3:
        kernel[1, 1] += np.eye(inputs)
    else:
        side //= 2
        kernel = kernel.reshape(side, 2, side, 2, inputs, outputs).swapaxes(1, 2)
    groups = kernel.reshape(side, side, -1, outputs // _GROUP, _GROUP)
    return np.ascontiguousarray(np.moveaxis(groups, 3, 0)), weights[f"{layer}_bias"]


@vector_code
def _convolve_run(
    source: Floats,
    corner: Value,
    plane_size: Value,
    inputs: Value,
    side: Value,
    row_step: Value,
    column_step: Value,
    weights: Floats,
    biases: Floats,
    is_pixel: Floats,
    out: Floats,
    offset: Value,
) -> None:
    """Compute one run of pixels for one group of outputs, and store it at `offset` in each plane of `out`.

    The first tap reads the planes of `source` from `corner` on, and the further taps lie the two steps apart.
    """
    starts = [offset.constant(vector * SIMD_WIDTH) for vector in range(_VECTORS)]
    sums = [[Variable(biases.broadcast(offset.constant(output))) for _ in starts] for output in range(_GROUP)]
    with repeat(side) as row, repeat(side) as column, repeat(inputs) as channel:
        pixels = [source[corner + row * row_step + column * column_step + channel * plane_size + x] for x in starts]
        for output, totals in enumerate(sums):
            weight = weights.broadcast(((row * side + column) * inputs + channel) * _GROUP + output)
            for total, values in zip(totals, pixels, strict=True):
                total.value += values * weight
    for output, totals in enumerate(sums):
        for total, x in zip(totals, starts, strict=True):
            out[offset + plane_size * output + x] = total.value.at_least(0.0) * is_pixel[x]


@compiled("void(f4[:,::1], f4[:,:,:,:,::1], f4[::1], f4[::1], i8, i8, i8, f4[:,::1])")
def _convolve(
    source: Array, weights: Array, biases: Array, is_pixel: Array, first: int, pitch: int, dilation: int, out: Array
) -> None:
    """Write max(convolution + bias, 0) to the planes `out`, which are laid out as those of `source` are."""
    groups, side, _, inputs, _ = weights.shape
    plane_size, to_corner = source.shape[1], side // 2 * dilation * (pitch + 1)
    for x in range(0, len(is_pixel), _RUN):
        for group in range(groups):
            _convolve_run(
                (
                    source,
                    first + x - to_corner,
                    plane_size,
                    inputs,
                    side,
                    dilation * pitch,
                    dilation,
                    weights[group],
                    biases[group * _GROUP :],
                    is_pixel[x:],
                    out[group * _GROUP],
                    first + x,
                )
            )
