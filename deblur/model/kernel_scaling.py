"""Converts a 2-D blur between an image's pixels and those of a copy that is smaller by a whole factor.

A kernel is reduced by summing the mass that falls into each larger pixel. Enlarging is the inverse of that, so a kernel
that was estimated on the small copy can be saved in the image's pixels, and is the same when it is reduced again.
"""

import numpy as np

from deblur.model.kernel_shapes import check_kernel_shape
from deblur.model.kernel_specs import KernelSpec

# These parameters are the lengths that fix each family's size.
_LENGTHS = {
    "disk": ("radius",),
    "motion": ("length",),
    "gaussian": ("std", "std_x", "std_y", "fwhm", "fwhm_x", "fwhm_y"),
    "moffat": ("fwhm",),
    "airy": ("radius", "fwhm"),
}
_CORRECTIONS = 12  # These steps bring an enlarged kernel to within a few per cent of an exact inverse.


def scaled_spec(spec: KernelSpec, zoom: float) -> KernelSpec | None:
    """Return the spec that is `zoom` times as large, or None if it is a microscope's or has a fixed size."""
    if spec.family not in _LENGTHS or "size" in spec.parameters:
        return None
    lengths = _LENGTHS[spec.family]
    return KernelSpec(spec.family, {key: zoom * x if key in lengths else x for key, x in spec.parameters.items()})


def zoomed_kernel(kernel: np.ndarray, zoom: float) -> np.ndarray:
    """Return a `kernel` magnified by `zoom` about its centre, by cubic interpolation. It sums to 1."""
    from scipy import ndimage

    halves = [int(np.ceil(zoom * (side // 2))) for side in kernel.shape]
    check_kernel_shape(tuple(2 * half + 1 for half in halves))
    axes = (np.arange(-half, half + 1) / zoom + side // 2 for half, side in zip(halves, kernel.shape, strict=True))
    zoomed = ndimage.map_coordinates(kernel, np.meshgrid(*axes, indexing="ij"), mode="grid-constant")
    zoomed = np.maximum(zoomed, min(kernel.min(), 0))
    return np.asarray(zoomed / zoomed.sum())


def resampling_matrix(side: int, zoom: float) -> np.ndarray:
    """The (new, old) matrix that magnifies a line of `side` pixels by `zoom` about its centre.

    Each entry is the length by which a magnified old pixel overlaps a new one.
    """
    half = int(np.ceil((side // 2 + 0.5) * zoom - 0.5))
    old = (np.arange(side) - side // 2) * zoom
    new = np.arange(-half, half + 1)[:, None]
    return np.asarray(np.maximum(np.minimum(old + zoom / 2, new + 0.5) - np.maximum(old - zoom / 2, new - 0.5), 0))


def reduced_kernels(kernels: np.ndarray, factor: int) -> np.ndarray:
    """Return `kernels`, which lie in the last two axes, for pixels that are `factor` times as wide. Sums are kept."""
    along_y, along_x = (factor * resampling_matrix(side, 1 / factor) for side in kernels.shape[-2:])
    return np.asarray(along_y @ kernels @ along_x.T)


def enlarged_kernels(kernels: np.ndarray, factor: int) -> np.ndarray:
    """Return non-negative kernels that `reduced_kernels` turns into `kernels`, which have odd sides and sum to 1.

    Linear interpolation alone would thicken a thin path, so the mass in each large pixel is then corrected, by the
    multiplicative steps of Richardson and Lucy.
    """
    interpolations, reductions = [], []
    for side in kernels.shape[-2:]:
        half = (side * factor - 1) // 2
        distances = np.arange(-half, half + 1)[:, None] / factor - (np.arange(side) - side // 2)
        interpolations.append(np.maximum(1 - np.abs(distances), 0))
        reductions.append(factor * resampling_matrix(2 * half + 1, 1 / factor))
    (up_y, up_x), (down_y, down_x) = interpolations, reductions
    enlarged = up_y @ kernels @ up_x.T
    for _ in range(_CORRECTIONS):
        enlarged *= down_y.T @ (kernels / (down_y @ enlarged @ down_x.T + 1e-30)) @ down_x
    return np.asarray(enlarged / enlarged.sum(axis=(-2, -1), keepdims=True))
