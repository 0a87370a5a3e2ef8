"""Pictures for the preview and the review page: of a kernel, a kernel field, and the unrestored parts of a frame.

A kernel field is a grid of kernels that describes a blur which varies across the frame.
"""

from __future__ import annotations

import numpy as np
from PIL import Image

from deblur.model.blurs import KernelField
from deblur.model.kernels import kernel_reach

_MAX_KERNELS_ACROSS = 9  # More kernels in a row or a column would be too small to read.
_SEPARATOR_GREY = 56  # This is the 8-bit level of the lines between the kernels of a kernel field.
_OVERLAY_COLOUR = (0, 170, 255)  # This blue, in 8-bit RGB, marks the unrestored parts.
_OVERLAY_OPACITY = 0.45  # The overlay has this opacity, from 0 to 1, where nothing was restored.


def kernel_picture(kernel: np.ndarray) -> Image.Image:
    """Return a grey picture of `kernel`, a pixel for each weight. A 3-D kernel is projected by its maximum in z."""
    return Image.fromarray(_grey_levels(kernel.max(axis=0) if kernel.ndim == 3 else kernel))


def field_picture(field: KernelField) -> Image.Image:
    """Return a grey mosaic of the kernels of `field`, arranged as they lie in the frame.

    A large kernel field is sampled evenly. All kernels have the same magnification, and each has its peak as white.
    """
    rows, columns = (
        np.linspace(0, count - 1, min(count, _MAX_KERNELS_ACROSS)).round().astype(int)
        for count in field.kernels.shape[:2]
    )
    kernels = field.kernels[rows][:, columns]
    # The empty border that all kernels share is cropped, to one pixel beyond 99.8 % of their envelope's mass.
    # A reach is a half-width in pixels, and the envelope is the kernels' greatest weight at each place.
    reach = max(kernel_reach(np.abs(kernels).max(axis=(0, 1)), 0.002)) + 1
    window = [slice(max(0, side // 2 - reach), side // 2 + reach + 1) for side in kernels.shape[2:]]
    # Each kernel gets a separating line above it and to its left. The outermost lines are then cut off.
    cells = [
        [np.pad(_grey_levels(kernel[*window]), (1, 0), constant_values=_SEPARATOR_GREY) for kernel in row]
        for row in kernels
    ]
    return Image.fromarray(np.block(cells)[1:, 1:])


def blur_caption(kernel: np.ndarray, field: KernelField | None) -> str:
    """Return a caption with the size of `kernel`, width first, or with the number of kernels in `field` if given."""
    if field is None:
        return f"Kernel, {' x '.join(map(str, kernel.shape[::-1]))}"
    return f"Field of {field.kernels.shape[1]} x {field.kernels.shape[0]} kernels"


def unrestored_overlay(restored_map: np.ndarray | None) -> Image.Image | None:
    """Draw a translucent blue overlay that marks the parts of a frame that were not restored.

    Args:
        restored_map: A coarse 2-D map of the frame, from 0 where it was left unchanged to 1 where it was restored. It
            is None if the whole frame was treated alike.

    Returns:
        An RGBA picture of the map's size, to be stretched over the frame, or None if there is nothing to mark.
    """
    if restored_map is None or restored_map.min() >= 1:
        return None
    overlay = Image.new("RGBA", (restored_map.shape[1], restored_map.shape[0]), _OVERLAY_COLOUR)
    overlay.putalpha(Image.fromarray(np.rint(255 * _OVERLAY_OPACITY * (1 - restored_map.clip(0, 1))).astype(np.uint8)))
    return overlay


def _grey_levels(kernel: np.ndarray) -> np.ndarray:
    """Return the weights as 8-bit levels, with the peak as white and negative weights as black."""
    return np.asarray(np.rint(255 * (kernel / kernel.max()).clip(0, 1)), np.uint8)
