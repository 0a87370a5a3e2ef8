"""Detection of point sources, such as stars and fluorescent beads, and tools for measuring a PSF from them.

A point source is a compact, roughly elliptical peak with background all round it. Images here are 2-D, or 3-D with
depth first, and shapes are judged within the plane of the peak.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

# The least mean of two opposite neighbours, as a share of the peak. A hot pixel or a cosmic ray has less, because the
# optics did not blur it.
_MIN_NEIGHBOUR_SHARE = 0.06
_MAX_ELONGATION = 3.0  # major axis over minor axis


@dataclass(frozen=True)
class PointSource:
    """The position and size of one point source.

    Attributes:
        peak: The index of its brightest pixel.
        centre: Its centroid, in pixels.
        height: The value of its brightest pixel above the background.
        width: Its FWHM in pixels: the diameter of a disk with the area that is above half the height, within the plane.
    """

    peak: tuple[int, ...]
    centre: tuple[float, ...]
    height: float
    width: float


def find_peaks(image: np.ndarray, threshold: float, max_count: int, limit: float = np.inf) -> list[tuple[int, ...]]:
    """Find the pixels that are the highest within two pixels along every axis.

    Args:
        image: An image that has been smoothed, so that its noise makes few peaks.
        threshold: The value that a peak must exceed.
        max_count: The largest number of peaks to return.
        limit: The value that a peak must stay below.

    Returns:
        The indices of the highest peaks, in descending order of height.
    """
    indices = np.argwhere((image == ndimage.maximum_filter(image, 5)) & (image > threshold) & (image < limit))
    order = np.argsort(-image[tuple(indices.T)], kind="stable")
    return [tuple(each) for each in indices[order[:max_count]].tolist()]


def box_around(index: tuple[int, ...], reach: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the slices that extend `reach` pixels either side of `index` along each axis, cut off at zero."""
    return tuple(slice(max(centre - half, 0), centre + half + 1) for centre, half in zip(index, reach, strict=True))


def point_source_at(image: np.ndarray, near: tuple[int, ...], reach: int = 24) -> PointSource | None:
    """Measure the point source at a peak, if it is shaped like one.

    The tests use two connected regions around the peak: the core, above half of its height, and the footprint, above a
    quarter of it.

    Args:
        image: An image whose background is 0.
        near: An index within one pixel of the peak.
        reach: The half-width of the stamp that is examined, in pixels. In the plane, the footprint must fit inside it.

    Returns:
        The source, or None if the peak is a hot pixel or part of a larger or irregular structure.
    """
    search_box = box_around(near, (1,) * image.ndim)
    brightest = np.unravel_index(np.argmax(image[search_box]), image[search_box].shape)
    peak = tuple(int(span.start + offset) for span, offset in zip(search_box, brightest, strict=True))
    height = float(image[peak])
    if height <= 0:
        return None
    box = box_around(peak, (reach,) * image.ndim)
    stamp = image[box]
    stamp_peak = tuple(index - span.start for index, span in zip(peak, box, strict=True))
    plane_index, (y, x) = stamp_peak[:-2], stamp_peak[-2:]
    core, footprint = (connected_component(stamp > share * height, stamp_peak) for share in (0.5, 0.25))
    core_area, footprint_area = (int(each[plane_index].sum()) for each in (core, footprint))

    # The peak must not be joined to a brighter one, nor stand on a broad base. A Gaussian's footprint has twice the
    # area of its core.
    if stamp[footprint].max() > height or footprint_area > 3.5 * core_area + 6:
        return None
    if footprint[..., [0, -1], :].any() or footprint[..., [0, -1]].any():
        return None
    plane = stamp[plane_index]
    if min(plane[y - 1, x] + plane[y + 1, x], plane[y, x - 1] + plane[y, x + 1]) < 2 * _MIN_NEIGHBOUR_SHARE * height:
        return None

    # These are the footprint's variances along its principal axes. A pixel's own extent adds 1/12 to each.
    coordinates = np.argwhere(footprint[plane_index])
    offsets = coordinates - coordinates.mean(axis=0)
    minor, major = np.linalg.eigvalsh(offsets.T @ offsets / len(offsets) + np.eye(2) / 12)
    # An ellipse with these variances has the area 4π√(minor · major). A letter or a hook fills much less of it.
    if major > _MAX_ELONGATION**2 * minor or footprint_area < 0.8 * 4 * np.pi * np.sqrt(minor * major):
        return None

    centroid = ndimage.center_of_mass(np.where(footprint, stamp - 0.25 * height, 0))
    centre = tuple(float(position + span.start) for position, span in zip(centroid, box, strict=True))
    return PointSource(peak, centre, height, 2 * float(np.sqrt(core_area / np.pi)))


def connected_component(mask: np.ndarray, index: tuple[int | np.intp, ...]) -> np.ndarray:
    """Return the part of `mask` that is connected, diagonals included, to the True pixel at `index`."""
    labels, _ = ndimage.label(mask, np.ones((3,) * mask.ndim))
    return np.asarray(labels == labels[index])


def narrowest_cluster(widths: np.ndarray, tolerance: float) -> np.ndarray:
    """Select the narrowest large group of sources that have about the same width.

    True point sources all have the PSF's width, whereas galaxies, pairs and clumps are wider. A group is large if it
    has at least 70 % as many members as the largest.

    Args:
        widths: The width of each source.
        tolerance: The largest |log| of the ratio between a member's width and the group's.

    Returns:
        A mask over the sources that is True for the group's members.
    """
    is_similar = np.abs(np.log(widths[:, None] / widths)) <= tolerance
    group_sizes = is_similar.sum(axis=1)
    large_groups = np.flatnonzero(group_sizes >= 0.7 * group_sizes.max())
    narrowest = is_similar[large_groups[np.argmin(widths[large_groups])]]
    return np.asarray(np.abs(np.log(widths / np.median(widths[narrowest]))) <= tolerance)


def smooth_adaptively(psf: np.ndarray, noise: float | np.ndarray, background_error: float = 0.0) -> np.ndarray:
    """Denoise a measured PSF by smoothing each part just enough for it to be significant.

    A plain threshold would cut off the faint wings, which may hold a third of the flux. Instead, ever wider Gaussians
    are tried. Each averages only the pixels that are not yet settled, so the core does not spread into the wings.

    Args:
        psf: A 2-D or 3-D array whose background is 0. It may have negative values.
        noise: The noise's standard deviation, for all pixels or for each.
        background_error: The uncertainty of the subtracted background. It is added to every threshold, because
            smoothing does not reduce it.

    Returns:
        An array of the same shape, which is 0 where no smoothing makes the values significant.
    """
    result = np.zeros(psf.shape)
    unsettled = np.ones(psf.shape, bool)
    # Each pair is the Gaussian's standard deviation in pixels, and the threshold in standard errors.
    for std, standard_errors in ((0.7, 6), (1.4, 3.5), (2.8, 3), (5.6, 1.5)):
        stds = [min(std, side / 12) for side in psf.shape]
        coverage = np.maximum(ndimage.gaussian_filter(unsettled * 1.0, stds, mode="constant"), 1e-9)
        smooth = ndimage.gaussian_filter(psf * unsettled, stds, mode="constant") / coverage
        pixels_averaged = np.prod(np.maximum(2 * np.sqrt(np.pi) * np.array(stds), 1)) * coverage
        threshold = background_error + standard_errors * noise / np.sqrt(np.maximum(pixels_averaged, 1))
        significant = unsettled & (np.abs(smooth) > threshold)
        # Pixels that are significant at the finest scale keep their measured values.
        result[significant] = (psf if std < 1 else smooth)[significant]
        unsettled &= ~significant
    return result
