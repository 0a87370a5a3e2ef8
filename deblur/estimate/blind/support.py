"""Operations on the support of an estimated kernel: pruning, centring and resampling it, and measuring its shape.

Kernels here are non-negative and sum to 1, and their origin is at index `side // 2` along each axis. The sum of some
of a kernel's values is called their mass.
"""

import math

import numpy as np
from scipy import fft, ndimage

from deblur.model.operators import fast_length


def centred_offsets(side: int) -> np.ndarray:
    """Return the coordinates of `side` pixels relative to the origin at index `side // 2`."""
    return np.arange(side) - side // 2


def pruned(kernel: np.ndarray, min_component_mass: float, threshold: float) -> np.ndarray:
    """Remove the faint values and isolated specks that noise leaves in an estimated kernel.

    Args:
        kernel: An array of any number of dimensions.
        min_component_mass: After thresholding, a connected component with less than this fraction of the remaining
            mass is removed. The heaviest component always stays.
        threshold: Values up to this fraction of the peak are set to zero.

    Returns:
        A kernel of the same shape that sums to 1.
    """
    thresholded = np.where(kernel > threshold * kernel.max(), kernel, 0)
    labels, _ = ndimage.label(thresholded, np.ones((3,) * kernel.ndim))
    masses = np.bincount(labels.ravel(), thresholded.ravel())
    thresholded[masses[labels] < min(masses.max(), min_component_mass * thresholded.sum())] = 0
    return np.asarray(thresholded / thresholded.sum())


def recentred(kernel: np.ndarray, padding: int = 0, zoom: float = 1.0, max_reach: float = math.inf) -> np.ndarray:
    """Move a kernel's centroid to the origin, magnify the kernel, and fit the array to its support.

    Magnification uses linear interpolation. Without it the kernel moves by whole pixels only, because interpolation
    would widen it.

    Args:
        kernel: An array of any number of dimensions.
        padding: The pixels of zeros left on every side, into which an estimate can grow. If it is not 0, a further
            10 % of the support's half-width is added.
        zoom: The magnification. Below 1 it shrinks the kernel.
        max_reach: The largest half-width of the result, in its pixels, rounded up. Anything beyond is cut off.

    Returns:
        A kernel with odd sides that sums to 1.
    """
    for _ in range(kernel.ndim):  # Each pass resamples the first axis and moves it to the end.
        profile = kernel.reshape(len(kernel), -1).sum(axis=1)
        centroid = profile @ centred_offsets(len(profile)) / profile.sum()
        old_positions = centred_offsets(len(profile)) - (round(centroid) if zoom == 1 else centroid)
        support_reach = np.abs(old_positions[profile > 0]).max() * zoom
        reach = math.ceil(min(support_reach * (1.1 if padding else 1) + padding, max_reach))
        new_positions = centred_offsets(2 * reach + 1) / zoom
        # When the kernel shrinks, the triangular filter is widened to antialias.
        interpolation = np.maximum(1 - np.abs(new_positions[:, None] - old_positions) * min(zoom, 1), 0)
        kernel = np.einsum("ij,j...->...i", interpolation, kernel)
        if not kernel.any():  # All of the mass lay beyond `max_reach`, so a delta takes its place.
            kernel[tuple(side // 2 for side in kernel.shape)] = 1
    return np.asarray(kernel / kernel.sum())


def exactly_centred(kernel: np.ndarray) -> np.ndarray:
    """Move a 2-D kernel's centroid to the origin, to within about a hundredth of a pixel.

    A subject that is restored with it stays where it is against a background that is not. Cubic splines keep the
    kernel thin, but dropping their negative lobes moves the centroid a little, so the shift is corrected in steps.
    """
    kernel = moved = np.pad(recentred(kernel), 2)
    shift = np.zeros(2)
    for _ in range(4):
        shift += np.array(kernel.shape) // 2 - ndimage.center_of_mass(moved)
        moved = ndimage.shift(kernel, shift)
        moved[moved < 0.005 * moved.max()] = 0
    return recentred(moved)


def thinned(kernel: np.ndarray) -> np.ndarray:
    """Take 0.1 pixels² off a 2-D estimate's variance, which its smoothness penalty and the scene's own edges add."""
    sharpened = np.maximum(kernel - 0.05 * ndimage.laplace(kernel, mode="constant"), 0)
    return np.asarray(sharpened / sharpened.sum())


def padded(kernel: np.ndarray, size: int) -> np.ndarray:
    """Return an odd-sided `kernel` padded with zeros to at least `size` pixels a side, with its origin kept.

    This gives an estimate the size that the user requested with `auto:size=N`.
    """
    extras = (max(size - side, 0) for side in kernel.shape)
    return np.pad(kernel, [(extra - extra // 2, extra // 2) for extra in extras])


def principal_axes(kernel: np.ndarray, robust: bool = False) -> tuple[float, float, float]:
    """Measure the size and orientation of a kernel from its second moments.

    Args:
        kernel: A 2-D array.
        robust: Whether to measure the Gaussian that fits the kernel best, by iterating Gaussian-weighted moments.
            Faint tails, and whether they were pruned, then have little effect.

    Returns:
        The standard deviations along the major and the minor axis, in pixels and at least √0.1, and the angle of the
        major axis, in degrees anticlockwise from the horizontal (0 to 180), as in a kernel spec.
    """
    positions = np.indices(kernel.shape).reshape(2, -1)
    mass = kernel.ravel()
    covariance = np.cov(positions, aweights=mass, ddof=0)
    centre = positions @ mass / mass.sum()
    for _ in range(30 if robust else 0):
        offsets = positions - centre[:, None]
        squared_distances = np.sum(offsets * np.linalg.solve(covariance + 0.05 * np.eye(2), offsets), axis=0)
        weighted = mass * np.exp(-squared_distances / 2)
        # A Gaussian weighted by itself has half its variance, which the factor of 2 restores.
        covariance = 2 * np.cov(positions, aweights=weighted, ddof=0)
        centre = positions @ weighted / weighted.sum()
    variances, directions = np.linalg.eigh(covariance)
    minor, major = np.sqrt(np.maximum(variances, 0.1)).tolist()
    return major, minor, math.degrees(math.atan2(-directions[0, 1], directions[1, 1])) % 180


def rms_radius(kernel: np.ndarray) -> float:
    """Return the root mean square distance of a 2-D kernel's mass from its centroid, in pixels.

    Negative weights count by their size.
    """
    major, minor, _ = principal_axes(np.abs(kernel))
    return math.hypot(major, minor)


def equivalent_radius(kernel: np.ndarray) -> float:
    """Return the radius, in pixels, of the uniform disk that has the same effective area, 1 / Σk², as `kernel`.

    The kernel must be 2-D and sum to 1, for only then is 1 / Σk² an area in pixels. The radius measures how much a
    kernel of any shape blurs, and so tells a real blur from the slight softness of a sharp photograph.
    """
    return float(np.sqrt(1 / np.sum(kernel**2) / np.pi))


def elongation(kernel: np.ndarray) -> float:
    """Return the RMS radius of a 2-D `kernel` over that of the uniform disk with the same effective area.

    It is about 1 for defocus, and larger for the thin path that a movement leaves, whether straight or curved. So
    it tells the two kinds of blur apart. The kernel must sum to 1.
    """
    return math.sqrt(2) * rms_radius(kernel) / equivalent_radius(kernel)


def is_blob(kernel: np.ndarray) -> bool:
    """Return whether a 2-D `kernel` is compact, as a defocus is, and not a thin path."""
    return elongation(kernel) < 1.15


def peak_count(kernel: np.ndarray) -> int:
    """Return the number of local maxima in a 2-D `kernel`. A path has few, and a speckle has many."""
    return int(ndimage.label((kernel > 0) & (kernel == ndimage.maximum_filter(kernel, 3)), np.ones((3, 3)))[1])


def similarity_matrix(kernels: list[np.ndarray]) -> np.ndarray:
    """Return the (n, n) similarities between n 2-D `kernels`, which may differ in shape and need not sum to 1.

    The similarity of two kernels is the peak of their normalised cross-correlation, that is, their cosine at the best
    whole-pixel shift. It is 1 for kernels that differ only by a shift, which blind estimation cannot determine. So
    it shows whether two estimates, or two trails of point lights, are the same blur.
    """
    grid = [fast_length(int(side) * 5 // 4) for side in np.max([each.shape for each in kernels], axis=0)]
    spectra = np.stack([fft.rfft2(each / np.linalg.norm(each), grid) for each in kernels])
    return np.stack([fft.irfft2(spectra * each.conj(), grid).max(axis=(1, 2)) for each in spectra])
