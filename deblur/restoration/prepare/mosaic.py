"""A Bayer mosaic, as four pictures of one colour and half the size. Kernels are still stated in the sensor's pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import SettingsError
from deblur.model.blurs import KernelField, blur_of
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_estimated, is_spec
from deblur.restoration.prepare.layout import as_mask, resolve_axes
from deblur.restoration.result import Result
from deblur.settings import Settings

_CELL = ((0, 0), (0, 1), (1, 0), (1, 1))
# The weights of the two colours' neighbours in a cubic that gives the value between them. It adds no blur of its own.
_CUBIC = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16
_LINEAR = np.array([0.5, 1, 0.5])


@dataclass(frozen=True, eq=False)
class Mosaic:
    shape: tuple[int, ...]
    axes: str
    requested: Settings

    @staticmethod
    def of(image: np.ndarray, requested: Settings) -> Mosaic:
        axes = resolve_axes(image.shape, requested.axes, False)
        if not axes.endswith("YX") or min(image.shape[-2:]) < 2 or requested.channels:
            raise SettingsError(f"bayer is for grey frames with one kernel, and not for {axes} of shape {image.shape}")
        return Mosaic(image.shape, axes, requested)

    def split(self, array: np.ndarray) -> np.ndarray:
        odd = [(0, 0)] * (array.ndim - 2) + [(0, side % 2) for side in array.shape[-2:]]
        even = np.pad(array, odd, "reflect")
        return np.stack([even[..., y::2, x::2] for y, x in _CELL])

    @property
    def settings(self) -> Settings:
        """For the split image."""
        requested, mask = self.requested, as_mask(self.requested.mask, self.shape, self.axes)
        return requested.updated(
            {
                "bayer": False,
                "axes": "Q" + self.axes,
                "kernel": requested.kernel
                if is_estimated(requested.kernel)
                else _resized(requested.kernel, halved, 0.5),
                "mask": None if mask is None else self.split(mask),
                "region": requested.region and _halved_region(*requested.region),
            }
        )

    def joined(self, result: Result) -> Result:
        planes, requested = result.image, self.requested
        image = np.empty(self.shape, planes.dtype)
        for plane, (y, x) in zip(planes, _CELL, strict=True):
            colour = image[..., y::2, x::2]
            colour[:] = plane[..., : colour.shape[-2], : colour.shape[-1]]
        kernel = _resized(result.settings["kernel"], doubled, 2) if is_estimated(requested.kernel) else requested.kernel
        kernel = str(parse_spec(kernel)) if is_spec(kernel) else kernel
        own = {"bayer": True, "axes": self.axes, "kernel": kernel, "mask": requested.mask, "region": requested.region}
        settings = {key: value for key, value in (result.settings | own).items() if value is not None}
        blur = blur_of(kernel)
        field = blur if isinstance(blur, KernelField) else None
        return replace(result, image=image, kernel=blur.kernel, field=field, settings=settings)


def _halved_region(x: int, y: int, width: int, height: int) -> tuple[int, int, int, int]:
    return x // 2, y // 2, max(width // 2, 1), max(height // 2, 1)


def halved(kernel: np.ndarray) -> np.ndarray:
    """The same blur, between pixels of one colour."""
    if kernel.ndim != 2:
        raise SettingsError("bayer needs a 2-D kernel")
    if all(side % 4 == 3 for side in kernel.shape) and (sampled := kernel[1::2, 1::2]).sum() > 0:
        same = doubled(sampled)
        if same.shape == kernel.shape and np.allclose(same, kernel, rtol=0, atol=1e-12):  # a saved estimate
            return np.asarray(sampled / sampled.sum())
    # With odd sides, and the centre at an even place.
    margins = [(side // 2 % 2 + 1, side // 2 % 2 + 2 - side % 2) for side in kernel.shape]
    coarse = _filtered(np.pad(kernel, margins), _CUBIC)[::2, ::2]
    coarse = coarse if kernel.min() < 0 else np.maximum(coarse, 0)
    return np.asarray(coarse / coarse.sum())


def doubled(kernel: np.ndarray) -> np.ndarray:
    if kernel.size == 1:
        return kernel
    kernel = np.pad(kernel, [(0, 1 - side % 2) for side in kernel.shape])
    spread = np.zeros([2 * side - 1 for side in kernel.shape])
    spread[::2, ::2] = kernel
    fine = _filtered(spread, _LINEAR)
    return np.asarray(fine / fine.sum())


def _filtered(kernel: np.ndarray, taps: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        kernel = np.apply_along_axis(np.convolve, axis, kernel, taps)
    return kernel


def _resized(kernel: object, resize: Callable[[np.ndarray], np.ndarray], zoom: float) -> np.ndarray | KernelField:
    blur = blur_of(kernel)
    if not isinstance(blur, KernelField):
        return blur.kernel if blur.kernel.size == 1 else resize(blur.kernel)
    kernels = [[resize(each) for each in row] for row in blur.kernels]
    return KernelField(kernels, tuple(int(np.ceil(side * zoom)) for side in blur.shape))
