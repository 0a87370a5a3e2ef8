"""Simulating a blurred and noisy image from a sharp one, to make a test case whose true answer is known."""

import numpy as np
from numpy.typing import ArrayLike

from deblur.model.blurs import KernelField, make_blur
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
    """Blur an image and add noise, to make a test case for `restore`.

    The blur acts on the values as they are stored, without undoing a tone curve. NaN and infinite pixels stay as they
    are, and do not spread.

    Args:
        image: The sharp image, with its axes as for `restore`. The array is not changed.
        kernel: A spec such as `"gaussian:std=2"`, a 2-D or 3-D array in any scale, or a `KernelField`.
        noise: The standard deviation of the Gaussian noise to add, as a fraction of full scale. Full scale is the
            largest value of an integer type and 1 for floats, unless the data plainly use another range.
        seed: The seed of the noise. With None, each call gives different noise.
        boundary: `"periodic"` wraps the scene around, as the paper does. `"open"` continues it as its mirror image.
        axes: A letter for each axis, such as `"ZYX"` or `"YXS"`, as in the setting `axes`. By default they are inferred
            from the shape.

    Returns:
        The blurred image, with the input's shape and type. Integers are rounded, and clipped to their type's range.

    Raises:
        SettingsError: The kernel or another argument is invalid.
        DeblurError: The image is not an array of real numbers with rows and columns.
    """
    settings = Settings().updated({"noise": noise, "boundary": boundary, "axes": axes})
    image = as_image(image)
    blur_model = make_blur(kernel)
    kernel = blur_model.kernel
    is_3d = kernel.ndim == 3
    axes = resolve_axes(image.shape, settings.axes, is_3d)
    values = np.where(np.isfinite(image), image, np.nan).astype(np.float64, copy=False)
    margins = [side // 2 if settings.boundary == "open" else 0 for side in kernel.shape]
    # Each plane, or each volume under a 3-D kernel, is blurred in place through a view of `values`.
    for channel in range(channel_count(image.shape, axes)):
        frames = frames_of(values, axes, channel, is_3d)
        for index in np.ndindex(frames.shape[: -kernel.ndim]):
            plane = frames[index]
            if isinstance(blur_model, KernelField):
                operator = VaryingConvolution(blur_model.for_frame(plane.shape), settings.boundary == "periodic")
                plane[...] = operator.matvec(inpainted(plane[None])[0])
                continue
            scene = np.pad(inpainted(plane[None])[0], [(margin, margin) for margin in margins], mode="symmetric")
            inside = tuple(slice(margin, margin + side) for margin, side in zip(margins, plane.shape, strict=True))
            plane[...] = Convolution(kernel, scene.shape, workers=usable_cores()).matvec(scene)[inside]
    if settings.noise:
        noise_std = settings.noise * automatic_full_scale(image.dtype, Extremes.of(image, None))
        values += noise_std * np.random.default_rng(seed).standard_normal(values.shape)
    return stored_as(np.where(np.isfinite(image), values, image), image.dtype)
