"""The background under emission (stars or fluorescence), and the noise of such images.

The noise model is

    variance = noise² + gain · intensity,

where the intensity is counted from the background level.
`measure_background` gives one level for a whole channel, which is the zero of that model. `sky_floor` gives a level for
each pixel of a plane, which the solver uses as a lower bound and `nebula_floor` can raise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.noise.robust import high_pass, robust_mean_square
from deblur.estimate.scene import FrameReader, disjoint_windows
from deblur.model.canvas import inpainted
from deblur.model.filters import dilated, running_median

_STAR_REACH = 2.0  # a stretched star's radius, in full widths at half maximum of the PSF
_STAR_CONTRAST = 4  # a star's height over that of the nebula's usual knots, at least
_MIN_PIXELS_PER_BIN = 40  # for an intensity bin to enter the fit of the noise model


@dataclass(frozen=True)
class Background:
    """A channel's background level and noise model, in the units of its `FrameReader`s.

    Attributes:
        levels: The background where it is darkest, for each sample (colour).
        noise: The standard deviation of a pixel at that level.
        gain: The variance that each unit of intensity above that level adds.
        brightest: The highest unclipped intensity above that level, as a mean over 3 × 3 pixels.
    """

    levels: tuple[float, ...]
    noise: float
    gain: float
    brightest: float


def split_into_blocks(values: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Cut an array into equal blocks, dropping what is left over at the far end of each axis.

    Args:
        values: An array with any number of axes.
        sides: A block's size along each axis. It is reduced where the array is shorter.

    Returns:
        An array of shape (*number of blocks along each axis, values in a block).
    """
    sides = [min(side, length) for side, length in zip(sides, values.shape, strict=True)]
    counts = [length // side for side, length in zip(sides, values.shape, strict=True)]
    cropped = values[tuple(slice(count * side) for count, side in zip(counts, sides, strict=True))]
    paired = cropped.reshape([each for pair in zip(counts, sides, strict=True) for each in pair])
    return paired.transpose(*range(0, paired.ndim, 2), *range(1, paired.ndim, 2)).reshape(*counts, -1)


def measure_background(readers: Sequence[FrameReader], kernel: np.ndarray) -> Background:
    """Measure one background level for a channel, and fit the noise model above it.

    The level is the zero from which the solver counts intensity, so it must be one number for all frames and tiles,
    and lie under the emission. A local estimate, such as `sky_floor` or a running median, would rise with extended
    emission and with a stack's haze. A fit to the rim, as for a measured PSF, needs a rim that is free of emission.

    Args:
        readers: Frames of the channel, all 2-D or all 3-D.
        kernel: The point spread function (PSF), from which the haze in a stack is predicted.

    Returns:
        The level of each sample, and one noise model for all samples.
    """
    is_plane = len(readers[0].shape) == 2
    sides, max_per_axis = ((256, 256), 5) if is_plane else ((48, 96, 96), 3)
    max_per_axis = max(2, round(max_per_axis / len(readers) ** 0.5))
    windows = [
        reader.read(window) for reader in readers for window in disjoint_windows(reader.shape, sides, max_per_axis)
    ]
    samples = range(len(windows[0]))
    levels = [min(_darkest_level(reader, sample, kernel) for reader in readers) for sample in samples]
    levels = [level if math.isfinite(level) else 0.0 for level in levels]
    intensities = [window[sample] - levels[sample] for window in windows for sample in samples]
    ceilings = [readers[0].ceiling - levels[sample] for _ in windows for sample in samples]
    variance, gain, brightest = _fit_noise_model(intensities, ceilings)
    if is_plane:
        # Resampling correlates the noise of neighbouring pixels, so their differences understate it. A second fit,
        # to every other pixel, shows by how much.
        subsampled_variance = _fit_noise_model([each[::2, ::2] for each in intensities], ceilings)[0]
        correction = float(np.clip(subsampled_variance / variance, 1, 16)) if variance else 1.0
        variance, gain = variance * correction, gain * correction
    return Background(tuple(levels), math.sqrt(variance), gain, brightest)


def _block_means(reader: FrameReader, sample: int, sides: tuple[int, ...]) -> np.ndarray:
    """Return the mean of each block of a whole frame, or NaN where half or more of the block is missing.

    The frame is read one slab of blocks at a time, to save memory.
    """
    thickness = min(sides[0], reader.shape[0])
    other_axes = [slice(None)] * (len(sides) - 1)
    slabs = []
    for start in range(0, reader.shape[0] - thickness + 1, thickness):
        blocks = split_into_blocks(reader.read((slice(start, start + thickness), *other_axes))[sample], sides)
        valid_counts = np.isfinite(blocks).sum(axis=-1)
        means = np.nansum(blocks, axis=-1) / np.maximum(valid_counts, 1)
        slabs.append(np.where(2 * valid_counts > blocks.shape[-1], means, np.nan))
    return np.concatenate(slabs)


def _darkest_level(reader: FrameReader, sample: int, kernel: np.ndarray) -> float:
    """Return the background level of one frame, or infinity if none of its blocks has enough valid pixels.

    In a plane it is the 10th percentile of the block means. In a stack even the darkest blocks receive out-of-focus
    haze from the emission elsewhere, so that haze is predicted with the PSF and subtracted.
    """
    sides = (16, 16) if len(reader.shape) == 2 else (2, 8, 8)
    means = _block_means(reader, sample, sides)
    valid_means = means[np.isfinite(means)]
    if not valid_means.size:
        return math.inf
    low_level = np.percentile(valid_means, 10)
    if len(sides) == 2:
        return float(low_level)
    emission = np.maximum(inpainted(means[None])[0] - low_level, 0)
    haze = ndimage.convolve(emission, _binned_kernel(kernel, sides), mode="constant") - emission
    # The darkest 5 % of the blocks are chosen by the mean of their neighbourhood. Choosing them by their own mean would
    # favour those whose noise happens to be negative.
    neighbourhood = ndimage.uniform_filter(
        emission + np.minimum(np.nan_to_num(means - low_level), 0), 3, mode="nearest"
    )
    is_dark = np.isfinite(means) & (neighbourhood <= np.percentile(neighbourhood[np.isfinite(means)], 5))
    return float(np.mean(means[is_dark]) - max(float(np.mean(haze[is_dark])), 0))


def _binned_kernel(kernel: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Sum the kernel over blocks of size `sides`, about its centre, so that it applies to an image of block means."""
    for axis, side in enumerate(sides):
        block_offsets = np.rint((np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2) / side)
        reach = int(np.abs(block_offsets).max())
        sums = [kernel.compress(block_offsets == offset, axis).sum(axis) for offset in range(-reach, reach + 1)]
        kernel = np.stack(sums, axis)
    return kernel


def _fit_noise_model(windows: list[np.ndarray], ceilings: list[float]) -> tuple[float, float, float]:
    """Fit variance = a + gain · intensity + c · intensity², with no coefficient negative.

    Pixels are binned by their 3 × 3 mean intensity, and each bin's variance is that of its high-pass values. The
    quadratic term absorbs the scene's own fine detail, and is discarded.

    Args:
        windows: Single-sample windows, with the background level subtracted.
        ceilings: The saturation level of each window, in the same units. Clipped pixels are left out.

    Returns:
        The variance a at zero intensity, the gain, and the highest 3 × 3 mean intensity.
    """
    from scipy.optimize import nnls

    mean_parts, residual_parts = [np.zeros(0)], [np.zeros(0)]
    for window, ceiling in zip(windows, ceilings, strict=True):
        if min(window.shape[-2:]) >= 3:
            window = np.where(window < ceiling, window, np.nan)
            row_sums = window[..., :-2, :] + window[..., 1:-1, :] + window[..., 2:, :]
            means = (row_sums[..., :-2] + row_sums[..., 1:-1] + row_sums[..., 2:]) / 9
            residuals = high_pass(window)
            mean_parts.append(means[np.isfinite(residuals)])
            residual_parts.append(residuals[np.isfinite(residuals)])
    means, residuals = np.concatenate(mean_parts), np.concatenate(residual_parts)
    if not residuals.any():
        return 0.0, 0.0, float(means.max(initial=0))

    # The fit works in units of the overall noise level.
    unit = math.sqrt(robust_mean_square(residuals[:: 1 + residuals.size // 100_000])) or float(np.abs(residuals).max())
    means = means.astype(np.float64) / unit
    residuals = residuals / unit
    # The bins are logarithmic. The first reaches 1.5 units, so that noise alone does not move background pixels into
    # higher bins.
    bins = np.ceil(1.5 * np.log2(np.maximum(means / 1.5, 1))).astype(int)
    counts = np.bincount(bins)
    rows = []
    for index in np.flatnonzero(counts >= min(_MIN_PIXELS_PER_BIN, counts.max())):
        members = np.flatnonzero(bins == index)[:: 1 + counts[index] // 50_000]
        rows.append((max(means[members].mean(), 0), robust_mean_square(residuals[members]), min(counts[index], 2000)))
    intensity, variance, count = np.array(rows).T

    # The standard error of a variance is proportional to variance / √count. The fit has no more terms than bins.
    weight = np.sqrt(count) / np.maximum(variance, 1e-3)
    design = np.stack([np.ones_like(intensity), intensity, intensity**2], axis=1)[:, : len(rows)] * weight[:, None]
    column_scales = np.maximum(np.abs(design).max(axis=0), 1e-30)
    coefficients = [*nnls(design / column_scales, variance * weight)[0] / column_scales, 0.0]
    return float(coefficients[0]) * unit**2, float(coefficients[1]) * unit, float(means.max()) * unit


def sky_floor(image: np.ndarray, gain: float, fwhm: float, reach: int) -> np.ndarray:
    """Estimate a smooth lower bound on a star field: under each pixel, the darkest sky nearby.

    The solver keeps its result above this floor, which stops dark rings from forming around stars. So the floor must
    follow a gradient or a nebula, which the single level of `measure_background` and a plane through the rim cannot.
    It must also do so from below, whereas a running median lies above half of the pixels.

    Args:
        image: An array of shape (samples, rows, columns), with NaN for missing pixels. Its background level has been
            subtracted, and it is in units of the background's noise, so its variance is 1 + gain · intensity.
        gain: The variance that each unit of intensity adds.
        fwhm: The PSF's full width at half maximum, in pixels.
        reach: How far from each pixel to look for the darkest sky, in pixels.

    Returns:
        The floor, with the image's shape and units.
    """
    image = inpainted(image)
    neighbourhood = (1, 2 * reach + 1, 2 * reach + 1)

    def lowest_local_mean(side: int, standard_errors: float) -> np.ndarray:
        """Return the lowest side × side mean within `reach`, with each mean raised by some of its standard errors."""
        means = ndimage.uniform_filter(image, (1, side, side), mode="reflect")
        means += standard_errors / side * np.sqrt(1 + gain * np.maximum(means, 0))
        return np.asarray(ndimage.minimum_filter(means, neighbourhood, mode="nearest"))

    # The lowest of many noisy means is about two standard errors too low, hence the correction. The 3 × 3 means find
    # narrow dark features, such as dust and craters, which the large ones average away.
    large_side = 2 * max(round(1.2 * fwhm), 4) + 1
    floor = np.minimum(lowest_local_mean(large_side, 2), lowest_local_mean(3, 4.5))
    # Where the background is uneven, blur has partly filled its dark features, so the floor is lowered by its local
    # range, though not past zero. Stars do not add to that range, because the minimum has removed them.
    local_range = ndimage.maximum_filter(floor, neighbourhood, mode="nearest") - floor
    floor = np.maximum(floor - np.maximum(local_range - 0.5, 0), np.minimum(floor, 0))
    for _ in range(2):
        floor = ndimage.uniform_filter(floor, (1, reach | 1, reach | 1), mode="nearest")
    return np.asarray(floor)


def nebula_floor(image: np.ndarray, fwhm: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a lower bound on a stretched star field, and a plane that is 1 around its stars and fades to 0 elsewhere.

    No one PSF fits all the stars, so any room below them would be dug into dark rings. Around them the bound is the
    nebula itself. Elsewhere it leaves as much room as the nebula's own knots need, or only their bright sides would be
    sharpened, into threads. The arguments are as for `sky_floor`.
    """
    smooth = ndimage.gaussian_filter(inpainted(image), (0, 1, 1))
    reach = max(round(_STAR_REACH * fwhm), 2)
    y, x = np.indices((2 * reach + 1, 2 * reach + 1)) - reach
    nebula = ndimage.grey_opening(smooth, footprint=(np.hypot(y, x) <= reach + 0.5)[None])
    excess = (smooth - nebula).mean(axis=0)
    knot_height = running_median(excess, reach, 3)
    is_star = excess > _STAR_CONTRAST * knot_height + 1
    nearness = (2 * ndimage.gaussian_filter(dilated(is_star, reach // 2).astype(image.dtype), fwhm / 2)).clip(0, 1)
    nebula = np.minimum(ndimage.gaussian_filter(nebula, (0, 1, 1)), smooth)
    return nebula - (1 - nearness) * 2 * knot_height, nearness
