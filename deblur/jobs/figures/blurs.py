"""Pictures of a blur: a kernel, a field of them, and the parts of a frame that were left alone."""

from __future__ import annotations

import numpy as np
from PIL import Image

from deblur.model.blurs import KernelField
from deblur.model.kernels import kernel_reach

_MOST_ACROSS = 9  # more kernels in a row would be too small to read
_RULE = 56  # the grey between a field's kernels
_VEIL = (0, 170, 255)
_VEIL_OPACITY = 0.45


def kernel_picture(kernel: np.ndarray) -> Image.Image:
    """A pixel for each weight, with the peak as white. A 3-D kernel is seen from above."""
    return Image.fromarray(_greys(kernel.max(axis=0) if kernel.ndim == 3 else kernel))


def field_picture(field: KernelField) -> Image.Image:
    """The kernels as they lie in the frame, on one scale, and without the empty margin that they share."""
    rows, columns = (np.linspace(0, n - 1, min(n, _MOST_ACROSS)).round().astype(int) for n in field.kernels.shape[:2])
    kernels = field.kernels[rows][:, columns]
    reach = max(kernel_reach(np.abs(kernels).max(axis=(0, 1)), 0.002)) + 1
    window = [slice(max(0, side // 2 - reach), side // 2 + reach + 1) for side in kernels.shape[2:]]
    ruled = [[np.pad(_greys(each[*window]), (1, 0), constant_values=_RULE) for each in row] for row in kernels]
    return Image.fromarray(np.block(ruled)[1:, 1:])


def blur_caption(kernel: np.ndarray, field: KernelField | None) -> str:
    if field is None:
        return f"Kernel, {' x '.join(map(str, kernel.shape[::-1]))}"
    return f"Field of {field.kernels.shape[1]} x {field.kernels.shape[0]} kernels"


def veil(restored_map: np.ndarray | None) -> Image.Image | None:
    """A tint to stretch over the frame, strongest where it was left alone. None if no part was."""
    if restored_map is None or restored_map.min() >= 1:
        return None
    tint = Image.new("RGBA", (restored_map.shape[1], restored_map.shape[0]), _VEIL)
    tint.putalpha(Image.fromarray(np.rint(255 * _VEIL_OPACITY * (1 - restored_map.clip(0, 1))).astype(np.uint8)))
    return tint


def _greys(kernel: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(255 * (kernel / kernel.max()).clip(0, 1)), np.uint8)
