"""Distil one point spread function (PSF) from a 2-D or 3-D image of several fluorescent beads.

The image is modelled as a sum of shifted and scaled copies of the PSF. Beads that are whole, unsaturated and of equal
width are aligned to a fraction of a voxel and averaged. The beads' own size stays in the result.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from deblur.estimate.psf.points import (
    PointSource,
    box_around,
    connected_component,
    find_peaks,
    narrowest_cluster,
    point_source_at,
    smooth_adaptively,
)
from deblur.model.kernels import fwhm_per_axis

_MAX_PEAKS = 200  # that are examined
_MAX_BEADS = 40  # that are averaged
_REACH_IN_FWHM = 12  # the PSF's half-width, in full widths at half maximum
_ROUNDS = 3  # of subtracting the neighbours and averaging


def distil_psf(image: np.ndarray, noise: float, background_error: float) -> tuple[np.ndarray, int] | None:
    """Find the beads in an image, and average the suitable ones.

    Args:
        image: A plane or a stack whose background is 0.
        noise: The standard deviation of the background's noise, which must be positive.
        background_error: The uncertainty of the subtracted background.

    Returns:
        The centred, unnormalised PSF and the number of beads that were averaged. None if the image does not show
        several beads, or none of them is suitable.
    """
    smooth = ndimage.gaussian_filter(image, 0.8)
    peaks = find_peaks(smooth, max(4 * noise, 0.005 * smooth.max()), _MAX_PEAKS)
    # Two peaks can lead to the same bead, so beads are keyed by their brightest pixel.
    beads = list({bead.peak: bead for peak in peaks if (bead := point_source_at(image, peak))}.values())
    if len(beads) < 2:
        return None
    widths = np.array(
        [fwhm_per_axis(image[box_around(bead.peak, (2 + round(bead.width),) * image.ndim)]) for bead in beads]
    )
    fwhm = np.median(widths, axis=0)
    beads, widths = _without_side_lobes(beads, widths, fwhm)
    # A few points in a plane may be a single kernel, such as that of a double image.
    if len(beads) < (2 if image.ndim == 3 else 5):
        return None
    lateral_widths = np.sqrt(widths[:, -2:].prod(axis=1))
    is_suitable = narrowest_cluster(lateral_widths, 0.25) & [_is_intact(image, bead, fwhm) for bead in beads]
    if not is_suitable.any():
        return None
    selected = [bead for bead, suitable in zip(beads, is_suitable, strict=True) if suitable][:_MAX_BEADS]
    return _average_beads(image, noise, background_error, beads, selected, fwhm), len(selected)


def _without_side_lobes(
    beads: list[PointSource], widths: np.ndarray, fwhm: np.ndarray
) -> tuple[list[PointSource], np.ndarray]:
    """Drop the detections that are rings or side lobes of a brighter bead, and their rows of `widths`.

    `beads` has the brightest first. One is dropped if it lies laterally within one `fwhm` of an earlier one, or within
    three if it has less than 0.3 of that one's height.
    """

    def is_separate(bead: PointSource, brighter: PointSource) -> bool:
        lateral_distance = np.hypot(*(np.subtract(bead.centre, brighter.centre) / fwhm)[-2:])
        return bool(lateral_distance > (3 if bead.height < 0.3 * brighter.height else 1))

    accepted: list[int] = []
    for index, bead in enumerate(beads):
        if all(is_separate(bead, beads[earlier]) for earlier in accepted):
            accepted.append(index)
    return [beads[index] for index in accepted], widths[accepted]


def _is_intact(image: np.ndarray, bead: PointSource, fwhm: np.ndarray) -> bool:
    """Return whether a bead is at least one `fwhm` from every face of the image, and has no flat, saturated top.

    The saturation level is not known here. So a bead counts as saturated if three or more of the voxels within one step
    of its peak share the highest value, which noise would rarely allow otherwise.
    """
    core = image[box_around(bead.peak, (1,) * image.ndim)]
    peak = np.array(bead.peak)
    is_inside = np.all((peak >= fwhm) & (peak < np.array(image.shape) - fwhm))
    return bool(is_inside and np.count_nonzero(core == core.max()) < 3)


def _average_beads(
    image: np.ndarray,
    noise: float,
    background_error: float,
    beads: list[PointSource],
    selected: list[PointSource],
    fwhm: np.ndarray,
) -> np.ndarray:
    """Return the PSF as the weighted least-squares mean of the `selected` beads, aligned on their centroids.

    The beads' wings overlap. So each round models all `beads` with the previous round's PSF, and subtracts a selected
    bead's neighbours before it is averaged. `fwhm` is a bead's typical width along each axis, in voxels.
    """
    reach = tuple(
        int(min(_REACH_IN_FWHM * width, (side - 1) // 2)) for width, side in zip(fwhm, image.shape, strict=True)
    )
    shape = tuple(2 * half + 1 for half in reach)
    padding = [(half, half) for half in reach]
    padded = np.pad(image, padding)
    in_image = np.pad(np.ones(image.shape, bool), padding)
    boxes = {
        bead: tuple(slice(start, start + side) for start, side in zip(bead.peak, shape, strict=True)) for bead in beads
    }
    # An undersampled axis cannot be interpolated, so beads are aligned along it only to the nearest voxel.
    offsets = {bead: np.where(fwhm >= 1.8, np.subtract(bead.centre, bead.peak), 0) for bead in beads}
    core = box_around(reach, tuple(int(np.ceil(width / 2)) for width in fwhm))
    core_fluxes = {bead: float(padded[boxes[bead]][core].sum()) for bead in beads}
    radius_squared = sum(  # in units of the FWHM
        ((index - half) / width) ** 2 for index, half, width in zip(np.indices(shape), reach, fwhm, strict=True)
    )

    psf = np.zeros(shape)
    model = np.zeros(padded.shape)
    for round_index in range(_ROUNDS):
        total, weight = np.zeros(shape), np.zeros(shape)
        for bead in selected:
            box, flux = boxes[bead], core_fluxes[bead]
            neighbours = model[box] - flux * _subpixel_shift(psf, offsets[bead])
            # The model of the neighbours is only approximate, so voxels count less where it is bright.
            precision = in_image[box] / (1 + (neighbours / noise) ** 2)
            total += flux * precision * _subpixel_shift((padded[box] - neighbours) * in_image[box], -offsets[bead])
            weight += flux**2 * precision
        weight = np.maximum(weight, 1e-6 * weight.max())
        mean = total / weight
        mean_noise = noise / np.sqrt(weight)
        # The first round has no model of the neighbours yet. It keeps only what is within three FWHM of the centre,
        # or each neighbour would enter the PSF as a ghost.
        support = round_index > 0 or radius_squared <= 9
        psf = _isolate_main_peak(mean * support, mean_noise, background_error / max(core_fluxes.values()))
        model[...] = 0
        for bead in beads:
            model[boxes[bead]] += core_fluxes[bead] * _subpixel_shift(psf, offsets[bead])
    return psf


def _isolate_main_peak(psf: np.ndarray, noise: float | np.ndarray, background_error: float) -> np.ndarray:
    """Denoise a PSF, and keep only its brightest peak and the wings joined to it, without detached specks."""
    denoised = np.maximum(smooth_adaptively(psf, noise, background_error), 0)
    peak = np.unravel_index(np.argmax(denoised), denoised.shape)
    return np.where(connected_component(ndimage.maximum_filter(denoised, 3) > 0, peak), denoised, 0)


def _subpixel_shift(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Shift an array by a fraction of a voxel along each axis, with Keys' cubic interpolation."""
    for axis, step in enumerate(shift):
        if abs(step) > 0.02:
            distance = np.abs(np.arange(-2, 3) - step)
            inner = (1.5 * distance - 2.5) * distance**2 + 1
            outer = ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
            taps = np.where(distance < 1, inner, np.where(distance < 2, outer, 0))
            values = ndimage.convolve1d(values, taps, axis, mode="nearest")
    return values
