"""A restoration against its sharp original."""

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
    reference = read_picture(path, max_pixels=max_pixels).pixels
    if reference.shape != image.shape:
        shapes = ("×".join(map(str, each.shape)) for each in (reference, image))
        raise DeblurError("the reference {} has shape {}, but the image has {}".format(path, *shapes))
    return reference


def on_scale_of(reference: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The reference with its white at that of `dtype`. Unlike a conversion, this neither rounds nor clips."""
    gain = nominal_scale(dtype) / nominal_scale(reference.dtype)
    return reference if gain == 1 else reference * np.float32(gain)


def with_scores(record: Record, reference: np.ndarray, before: np.ndarray, result: Result) -> Record:
    settings, after = result.settings, result.image
    full_scale = max(own.get("full_scale") or 0 for own in (settings, *settings.get("channels", ())))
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
