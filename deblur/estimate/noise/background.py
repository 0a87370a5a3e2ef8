"""The background that light sits on: how high it is, how noisy, and how the noise grows with the light."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from deblur.estimate.scene import FrameReader, Window
from deblur.model.canvas import inpainted

MAD_TO_STD = 1.4826
_LEAST_PER_BIN = 40


@dataclass(frozen=True)
class Background:
    levels: tuple[float, ...]  # where it is darkest, for each colour
    noise: float  # its standard deviation there
    gain: float  # the variance that a unit of light adds
    brightest: float  # above it


def spread_windows(shape: tuple[int, ...], sides: Sequence[int], most: int) -> list[Window]:
    """Up to `most` along each axis, which do not overlap; those near the middle first."""
    spans = []
    for length, side in zip(shape, sides, strict=True):
        count = max(1, min(round(length / side), most))
        half = math.ceil(min(length / count, 1.5 * side if count < most else side) / 2)
        middles = [(2 * index + 1) * length // (2 * count) for index in range(count)]
        spans.append([slice(max(at - half, 0), min(at + half, length)) for at in middles])
    return sorted(product(*spans), key=lambda w: sum(abs(s.start + s.stop - n) for s, n in zip(w, shape, strict=True)))


def in_blocks(values: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """(*blocks, values in each). What is left over at the far ends is dropped."""
    sides = [min(side, length) for side, length in zip(sides, values.shape, strict=True)]
    counts = [length // side for side, length in zip(sides, values.shape, strict=True)]
    whole = values[tuple(slice(count * side) for count, side in zip(counts, sides, strict=True))]
    paired = whole.reshape([each for pair in zip(counts, sides, strict=True) for each in pair])
    return paired.transpose(*range(0, paired.ndim, 2), *range(1, paired.ndim, 2)).reshape(*counts, -1)


def roughness(values: np.ndarray) -> np.ndarray:
    """What blur leaves least of, within each plane. White noise keeps its size. The rim is lost."""
    return np.asarray(np.diff(np.diff(values, 2, axis=-1), 2, axis=-2) / 6)


def mean_square(values: np.ndarray) -> float:
    """Without outliers. Unlike a median, it is right for a few photons too."""
    squares = np.square(values, dtype=np.float64)
    mean = float(np.percentile(squares, 90)) or float(squares.mean())
    for _ in range(3):
        mean = float(squares[squares <= 20 * mean].mean())
    return mean


def measure_background(readers: Sequence[FrameReader], kernel: np.ndarray) -> Background:
    flat = len(readers[0].shape) == 2
    sides, most = ((256, 256), 5) if flat else ((48, 96, 96), 3)
    most = max(2, round(most / len(readers) ** 0.5))
    windows = [scene.read(window) for scene in readers for window in spread_windows(scene.shape, sides, most)]
    colours = range(len(windows[0]))
    levels = [min(_darkest(scene, colour, kernel) for scene in readers) for colour in colours]
    levels = [level if math.isfinite(level) else 0.0 for level in levels]
    lights = [window[c] - levels[c] for window in windows for c in colours]
    ceilings = [readers[0].ceiling - levels[c] for _ in windows for c in colours]
    variance, gain, brightest = _noise_curve(lights, ceilings)
    if flat:  # a resampled frame is smoother from pixel to pixel than its noise is weak
        spaced = _noise_curve([light[::2, ::2] for light in lights], ceilings)[0]
        excess = float(np.clip(spaced / variance, 1, 16)) if variance else 1.0
        variance, gain = variance * excess, gain * excess
    return Background(tuple(levels), math.sqrt(variance), gain, brightest)


def _block_means(scene: FrameReader, colour: int, sides: tuple[int, ...]) -> np.ndarray:
    """Of the whole scene, a slab at a time. NaN where most of a block is missing."""
    step, rest = min(sides[0], scene.shape[0]), [slice(None)] * (len(sides) - 1)
    slabs = []
    for start in range(0, scene.shape[0] - step + 1, step):
        blocks = in_blocks(scene.read((slice(start, start + step), *rest))[colour], sides)
        seen = np.isfinite(blocks).sum(axis=-1)
        slabs.append(np.where(2 * seen > blocks.shape[-1], np.nansum(blocks, axis=-1) / np.maximum(seen, 1), np.nan))
    return np.concatenate(slabs)


def _darkest(scene: FrameReader, colour: int, kernel: np.ndarray) -> float:
    """The level of the darkest blocks, less the haze that the rest of the scene casts on them."""
    sides = (16, 16) if len(scene.shape) == 2 else (2, 8, 8)
    means = _block_means(scene, colour, sides)
    known = means[np.isfinite(means)]
    if not known.size:
        return math.inf
    middle = np.percentile(known, 10)
    if len(sides) == 2:
        return float(middle)
    light = np.maximum(inpainted(means[None])[0] - middle, 0)
    haze = ndimage.convolve(light, _binned(kernel, sides), mode="constant") - light
    # Chosen by their neighbours, or it would be the noise that made them darkest.
    around = ndimage.uniform_filter(light + np.minimum(np.nan_to_num(means - middle), 0), 3, mode="nearest")
    dark = np.isfinite(means) & (around <= np.percentile(around[np.isfinite(means)], 5))
    return float(np.mean(means[dark]) - max(float(np.mean(haze[dark])), 0))


def _binned(kernel: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """The kernel between blocks."""
    for axis, side in enumerate(sides):
        places = np.rint((np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2) / side)
        reach = int(np.abs(places).max())
        kernel = np.stack([kernel.compress(places == at, axis).sum(axis) for at in range(-reach, reach + 1)], axis)
    return kernel


def _noise_curve(lights: list[np.ndarray], ceilings: list[float]) -> tuple[float, float, float]:
    """The variance without light, its growth, and the most light.

    variance = a + gain·light + c·light² is fitted to the roughness. The last term is the scene's own.
    """
    from scipy.optimize import nnls

    levels, roughs = [np.zeros(0)], [np.zeros(0)]
    for light, ceiling in zip(lights, ceilings, strict=True):
        if min(light.shape[-2:]) >= 3:
            light = np.where(light < ceiling, light, np.nan)
            rows = light[..., :-2, :] + light[..., 1:-1, :] + light[..., 2:, :]
            level, rough = (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9, roughness(light)
            levels.append(level[np.isfinite(rough)])
            roughs.append(rough[np.isfinite(rough)])
    level, rough = np.concatenate(levels), np.concatenate(roughs)
    if not rough.any():
        return 0.0, 0.0, float(level.max(initial=0))
    unit = math.sqrt(mean_square(rough[:: 1 + rough.size // 100_000])) or float(np.abs(rough).max())
    level, rough = level.astype(np.float64) / unit, rough / unit
    # The first bin is wide enough that the noise itself does not sort the pixels into bins.
    bins = np.ceil(1.5 * np.log2(np.maximum(level / 1.5, 1))).astype(int)
    counts = np.bincount(bins)
    table = []
    for index in np.flatnonzero(counts >= min(_LEAST_PER_BIN, counts.max())):
        chosen = np.flatnonzero(bins == index)[:: 1 + counts[index] // 50_000]
        table.append((max(level[chosen].mean(), 0), mean_square(rough[chosen]), min(counts[index], 2000)))
    light, variance, count = np.array(table).T
    weight = np.sqrt(count) / np.maximum(variance, 1e-3)
    terms = np.stack([np.ones_like(light), light, light**2], axis=1)[:, : len(table)] * weight[:, None]
    sizes = np.maximum(np.abs(terms).max(axis=0), 1e-30)
    fitted = [*nnls(terms / sizes, variance * weight)[0] / sizes, 0.0]
    return float(fitted[0]) * unit**2, float(fitted[1]) * unit, float(level.max()) * unit


def sky_floor(image: np.ndarray, gain: float, fwhm: float, reach: int) -> np.ndarray:
    """Under each pixel of a (colours, rows, columns) image, the darkest sky within `reach`, smoothed.

    It follows a slope or a nebula from below. The image's variance must be 1 + gain·light.
    """

    def darkest(side: int, errors: float) -> np.ndarray:
        smooth = ndimage.uniform_filter(image, (1, side, side), mode="reflect")
        smooth += errors / side * np.sqrt(1 + gain * np.maximum(smooth, 0))
        return np.asarray(ndimage.minimum_filter(smooth, (1, 2 * reach + 1, 2 * reach + 1), mode="nearest"))

    image = inpainted(image)
    # The least of many means is about two of their errors too low. The small means find dust and craters.
    lowest = np.minimum(darkest(2 * max(round(1.2 * fwhm), 4) + 1, 2), darkest(3, 4.5))
    # Where the ground is uneven, its dark lanes are deeper than they look. Stars do not make it uneven.
    relief = ndimage.maximum_filter(lowest, (1, 2 * reach + 1, 2 * reach + 1), mode="nearest") - lowest
    lowest = np.maximum(lowest - np.maximum(relief - 0.5, 0), np.minimum(lowest, 0))
    for _ in range(2):
        lowest = ndimage.uniform_filter(lowest, (1, reach | 1, reach | 1), mode="nearest")
    return np.asarray(lowest)
