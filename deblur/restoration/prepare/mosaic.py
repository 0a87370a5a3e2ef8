"""Restoring a Bayer mosaic as four planes, each of one colour and half the size.

The mosaic is split into a stack of the four planes, which is restored as usual and interleaved again. The user's
kernels are in the sensor's pixels, so they are downsampled for the planes, and estimated kernels are upsampled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import SettingsError
from deblur.model.blurs import KernelField, make_blur
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_estimated, is_spec
from deblur.restoration.prepare.layout import as_mask, resolve_axes
from deblur.restoration.result import Result
from deblur.settings import Settings

# These are the (row, column) of the four colours within the mosaic's 2×2 cell.
_CELL = ((0, 0), (0, 1), (1, 0), (1, 1))
# These filters interpolate halfway between pixels of one colour. The cubic one does not widen a kernel.
_CUBIC = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16
_LINEAR = np.array([0.5, 1, 0.5])


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The conversion between a mosaic and its four colour planes, for arrays, settings and results.

    Attributes:
        shape: The mosaic's shape, which ends in rows and columns.
        axes: A letter for each of its axes.
        requested: The user's settings, which refer to the mosaic.
    """

    shape: tuple[int, ...]
    axes: str
    requested: Settings

    @staticmethod
    def of(image: np.ndarray, requested: Settings) -> Mosaic:
        """Return the conversion for `image` under the `requested` settings.

        Raises:
            SettingsError: The image is not grey frames of at least 2×2 pixels, or its channels have their own settings.
        """
        axes = resolve_axes(image.shape, requested.axes, False)
        if not axes.endswith("YX") or min(image.shape[-2:]) < 2 or requested.channels:
            raise SettingsError(f"bayer is for grey frames with one kernel, and not for {axes} of shape {image.shape}")
        return Mosaic(image.shape, axes, requested)

    def split(self, array: np.ndarray) -> np.ndarray:
        """Return the four colours of `array` along a new first axis. An odd side is first extended by reflection."""
        margins = [(0, 0)] * (array.ndim - 2) + [(0, side % 2) for side in array.shape[-2:]]
        padded = np.pad(array, margins, "reflect")
        return np.stack([padded[..., y::2, x::2] for y, x in _CELL])

    @property
    def settings(self) -> Settings:
        """The settings for the split image, with the kernel, the mask and the region at half the size."""
        requested = self.requested
        mask = as_mask(requested.mask, self.shape, self.axes)
        kernel = requested.kernel
        if not is_estimated(kernel):
            kernel = _resize_blur(kernel, downsample_kernel, 0.5)
        return requested.updated(
            {
                "bayer": False,
                "axes": "Q" + self.axes,
                "kernel": kernel,
                "mask": None if mask is None else self.split(mask),
                "region": requested.region and _halved_region(*requested.region),
            }
        )

    def interleave(self, result: Result) -> Result:
        """Turn the `result` for the four planes into one for the mosaic, with the kernel in the sensor's pixels."""
        planes, requested = result.image, self.requested
        image = np.empty(self.shape, planes.dtype)
        for plane, (y, x) in zip(planes, _CELL, strict=True):
            colour = image[..., y::2, x::2]
            colour[:] = plane[..., : colour.shape[-2], : colour.shape[-1]]
        kernel = (
            _resize_blur(result.settings["kernel"], upsample_kernel, 2)
            if is_estimated(requested.kernel)
            else requested.kernel
        )
        kernel = str(parse_spec(kernel)) if is_spec(kernel) else kernel
        mosaic_settings = {
            "bayer": True,
            "axes": self.axes,
            "kernel": kernel,
            "mask": requested.mask,
            "region": requested.region,
        }
        settings = {key: value for key, value in (result.settings | mosaic_settings).items() if value is not None}
        blur = make_blur(kernel)
        field = blur if isinstance(blur, KernelField) else None
        spot = (2 * in_plane[0], 2 * in_plane[1]) if (in_plane := result.least_trusted_spot) else None
        return replace(result, image=image, kernel=blur.kernel, field=field, settings=settings, least_trusted_spot=spot)


def _halved_region(x: int, y: int, width: int, height: int) -> tuple[int, int, int, int]:
    """Convert a region from the sensor's pixels to those of a colour plane, keeping it at least one pixel large."""
    return x // 2, y // 2, max(width // 2, 1), max(height // 2, 1)


def downsample_kernel(kernel: np.ndarray) -> np.ndarray:
    """Convert a 2-D `kernel` from the sensor's pixels to those of a colour plane, and return it with a sum of 1.

    Raises:
        SettingsError: The kernel is not 2-D.
    """
    if kernel.ndim != 2:
        raise SettingsError("bayer needs a 2-D kernel")
    # A saved estimate was made by `upsample_kernel`. Inverting that exactly lets the settings give the same pixels.
    if all(side % 4 == 3 for side in kernel.shape) and (sampled := kernel[1::2, 1::2]).sum() > 0:
        round_trip = upsample_kernel(sampled)
        if round_trip.shape == kernel.shape and np.allclose(round_trip, kernel, rtol=0, atol=1e-12):
            return np.asarray(sampled / sampled.sum())
    # The margins make the sides odd, and put the centre at an even index after filtering, so that it is sampled.
    margins = [(side // 2 % 2 + 1, side // 2 % 2 + 2 - side % 2) for side in kernel.shape]
    coarse = _convolve_separable(np.pad(kernel, margins), _CUBIC)[::2, ::2]
    coarse = coarse if kernel.min() < 0 else np.maximum(coarse, 0)
    return np.asarray(coarse / coarse.sum())


def upsample_kernel(kernel: np.ndarray) -> np.ndarray:
    """Convert a 2-D `kernel` from a colour plane's pixels to the sensor's by linear interpolation, with a sum of 1.

    A 1×1 kernel stands for no blur, and is returned unchanged.
    """
    if kernel.size == 1:
        return kernel
    kernel = np.pad(kernel, [(0, 1 - side % 2) for side in kernel.shape])
    spread = np.zeros([2 * side - 1 for side in kernel.shape])
    spread[::2, ::2] = kernel
    fine = _convolve_separable(spread, _LINEAR)
    return np.asarray(fine / fine.sum())


def _convolve_separable(kernel: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolve a kernel with the 1-D filter `taps` along both axes. The result is larger, as nothing is cut off."""
    for axis in (0, 1):
        kernel = np.apply_along_axis(np.convolve, axis, kernel, taps)
    return kernel


def _resize_blur(kernel: object, resize: Callable[[np.ndarray], np.ndarray], zoom: float) -> np.ndarray | KernelField:
    """Apply `resize` to a spec's or an array's kernel, or to each of a kernel field's, whose frame scales by `zoom`.

    A spec is a kernel given by name, and a kernel field is a grid of kernels for a blur that varies across the frame.
    """
    blur = make_blur(kernel)
    if not isinstance(blur, KernelField):
        return blur.kernel if blur.kernel.size == 1 else resize(blur.kernel)
    kernels = [[resize(each) for each in row] for row in blur.kernels]
    return KernelField(kernels, tuple(int(np.ceil(side * zoom)) for side in blur.shape))
