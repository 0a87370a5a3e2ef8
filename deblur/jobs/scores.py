"""A restoration against its sharp original."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from deblur.errors import DeblurError
from deblur.io.images import read_picture
from deblur.restoration.levels import nominal_scale
from deblur.restoration.metrics import psnr, snr, ssim


def read_reference(path: Path, image: np.ndarray, max_pixels: int) -> np.ndarray:
    reference = read_picture(path, max_pixels=max_pixels).pixels
    if reference.shape != image.shape:
        shapes = ("×".join(map(str, each.shape)) for each in (reference, image))
        raise DeblurError("the reference {} has shape {}, but the image has {}".format(path, *shapes))
    return reference


def on_scale_of(reference: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The reference with its white at that of `dtype`. Unlike a conversion, this neither rounds nor clips."""
    gain = nominal_scale(dtype) / nominal_scale(reference.dtype)
    return reference if gain == 1 else reference * np.float32(gain)


def scores(
    reference: np.ndarray, before: np.ndarray, after: np.ndarray, full_scale: float, axes: str
) -> dict[str, float]:
    """`full_scale` is in the units of `before`."""
    input_snr = snr(on_scale_of(reference, before.dtype), before)
    reference = on_scale_of(reference, after.dtype)
    peak = full_scale * nominal_scale(after.dtype) / nominal_scale(before.dtype)
    return {
        "snr_db": snr(reference, after),
        "psnr_db": psnr(reference, after, peak),
        "ssim": ssim(reference, after, peak, axes),
        "input_snr_db": input_snr,
    }
