"""Blur an image on purpose, to make a test case."""

import numpy as np
from numpy.typing import ArrayLike

from deblur.model.blurs import KernelField, blur_of
from deblur.model.canvas import inpainted
from deblur.model.operators import Convolution
from deblur.model.varying import VaryingConvolution
from deblur.parallel import usable_cores
from deblur.restoration.prepare.layout import as_image, channel_count, frames_of, resolve_axes
from deblur.restoration.prepare.levels import Extremes, automatic_full_scale, stored_as
from deblur.settings import Settings


def blur(
    image: ArrayLike,
    kernel: object,
    *,
    noise: float = 0.0,
    seed: int | None = None,
    boundary: str = "periodic",
    axes: str | None = None,
) -> np.ndarray:
    """Convolve, and add Gaussian noise whose standard deviation is `noise` of full scale.

    The scene wraps around, as in the paper, or with `boundary="open"` goes on as its mirror image.
    The result has the image's shape and type.
    """
    settings = Settings().updated({"noise": noise, "boundary": boundary, "axes": axes})
    image, field = as_image(image), blur_of(kernel)
    kernel = field.kernel
    is_3d = kernel.ndim == 3
    axes = resolve_axes(image.shape, settings.axes, is_3d)
    light = np.where(np.isfinite(image), image, np.nan).astype(np.float64, copy=False)
    margins = [side // 2 if settings.boundary == "open" else 0 for side in kernel.shape]
    for channel in range(channel_count(image.shape, axes)):
        frames = frames_of(light, axes, channel, is_3d)
        for index in np.ndindex(frames.shape[: -kernel.ndim]):
            plane = frames[index]
            if isinstance(field, KernelField):
                operator = VaryingConvolution(field.for_frame(plane.shape), settings.boundary == "periodic")
                plane[...] = operator.matvec(inpainted(plane[None])[0])
                continue
            scene = np.pad(inpainted(plane[None])[0], [(margin, margin) for margin in margins], mode="symmetric")
            inside = tuple(slice(margin, margin + side) for margin, side in zip(margins, plane.shape, strict=True))
            plane[...] = Convolution(kernel, scene.shape, workers=usable_cores()).matvec(scene)[inside]
    if settings.noise:
        deviation = settings.noise * automatic_full_scale(image.dtype, Extremes.of(image, None))
        light += deviation * np.random.default_rng(seed).standard_normal(light.shape)
    return stored_as(np.where(np.isfinite(image), light, image), image.dtype)
