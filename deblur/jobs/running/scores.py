"""Scores a restoration by SNR, PSNR and SSIM against its reference, which is the sharp original.

The reference, the input and the output may have different types. They are compared with their nominal whites aligned,
where the nominal white is an integer type's largest value, or 1 for floats.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError
from deblur.io.images import read_picture
from deblur.jobs.record import Record
from deblur.restoration.metrics import psnr, snr, ssim
from deblur.restoration.prepare.levels import nominal_scale
from deblur.restoration.result import Result


def read_reference(path: Path, image: np.ndarray, max_pixels: int) -> np.ndarray:
    """Read the sharp original of an image.

    Args:
        path: The reference's file.
        image: The blurred image, whose shape the reference must have.
        max_pixels: A file whose header claims more pixels than this is refused.

    Returns:
        The reference's pixels, in their own type.

    Raises:
        DeblurError: The file cannot be read, or has another shape.
    """
    reference = read_picture(path, max_pixels=max_pixels).pixels
    if reference.shape != image.shape:
        shapes = ("×".join(map(str, each.shape)) for each in (reference, image))
        raise DeblurError("the reference {} has shape {}, but the image has {}".format(path, *shapes))
    return reference


def on_scale_of(reference: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return `reference` scaled to the nominal white of `dtype`. Unlike a conversion, this neither rounds nor clips."""
    gain = nominal_scale(dtype) / nominal_scale(reference.dtype)
    return reference if gain == 1 else reference * np.float32(gain)


def with_scores(record: Record, reference: np.ndarray, before: np.ndarray, result: Result) -> Record:
    """Add the scores of the input and the output to a record.

    Args:
        record: The record of the restoration.
        reference: The sharp original, in its own type.
        before: The input's pixels.
        result: The restoration.

    Returns:
        The record with the output's SNR, PSNR and SSIM, and the input's SNR.
    """
    settings, after = result.settings, result.image
    # The peak for PSNR and SSIM is the largest full scale of any channel, converted to the output's scale.
    # A full scale is the pixel value that the restoration counted as 1.
    full_scale = max(channel.get("full_scale") or 0 for channel in (settings, *settings.get("channels", ())))
    peak = full_scale * nominal_scale(after.dtype) / nominal_scale(before.dtype)
    input_snr = snr(on_scale_of(reference, before.dtype), before)
    reference = on_scale_of(reference, after.dtype)
    return replace(
        record,
        snr_db=snr(reference, after),
        psnr_db=psnr(reference, after, peak),
        ssim=ssim(reference, after, peak, settings["axes"]),
        input_snr_db=input_snr,
    )
