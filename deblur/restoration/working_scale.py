"""Solves a wide blur on a small copy of the channel, in which it is a few pixels wide.

A wide blur leaves nothing in the finest detail but noise, and what a camera's processing has made of that. A solve at
full size would take longer, and amplify it. The setting `downscale` is the ratio of the two sizes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import SettingsError
from deblur.model.blurs import Blur, KernelField, UniformBlur
from deblur.model.kernel_scaling import reduced_kernels, scaled_spec
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec, make_kernel
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.prepare.downscaling import add_enlarged_change, downscaled_frame
from deblur.restoration.prepare.layout import Frame

# A frame with at most this many pixels is solved at its own size, unless the user asks for another.
_MAX_FULL_SIZE_PIXELS = 1024**2
_MIN_SIDE = 32  # A copy has at least this many pixels on its short side.
_MIN_RADIUS = 4  # A given kernel keeps at least this radius, in the pixels of the small copy.


@dataclass(frozen=True, eq=False)
class WorkingScale:
    """A channel together with the small copy of it that is solved.

    Attributes:
        factor: The ratio of their sizes.
        channel: The input's channel.
        blur: The blur in its pixels.
        small: The copy.
        restored: The array that receives the copy's result, laid out as its `all_frames` is.
    """

    factor: int
    channel: Channel
    blur: Blur
    small: Channel
    restored: np.ndarray

    @staticmethod
    def of(channel: Channel, blur: Blur, factor: int, workers: int = 1) -> WorkingScale:
        """Make the copy of `channel` that is smaller by `factor`."""
        frames = {position: downscaled_frame(frame, factor, workers) for position, frame in channel.frames.items()}
        all_frames = _stacked(frames, channel.all_frames)
        small = replace(channel, frames=frames, all_frames=all_frames)
        restored = np.empty(all_frames.pixels.shape, all_frames.levels.output_dtype)
        return WorkingScale(factor, channel, blur, small, restored)

    def small_blur(self, kernel: object) -> Blur:
        """Return the blur in the copy's pixels. If the setting `kernel` is a spec, it is drawn anew at that size."""
        if isinstance(self.blur, KernelField):
            return KernelField(reduced_kernels(self.blur.kernels, self.factor), self.small.middle_frame.shape)
        is_resolved = max(self.blur.reach(0.05)) >= self.factor  # A smaller one may be out of its family's range.
        spec = scaled_spec(parse_spec(kernel), 1 / self.factor) if is_spec(kernel) and is_resolved else None
        return UniformBlur(make_kernel(str(spec)) if spec else reduced_kernels(self.blur.kernel, self.factor))

    def small_view_of(self, array: np.ndarray) -> np.ndarray:
        """Return the small copy of this channel in another `array` of the image's shape, such as a sharp reference."""
        levels = replace(self.channel.all_frames.levels, input_dtype=array.dtype, linear_light=False)
        whole = Frame(self.channel.view_of(array), None, levels, np.inf)
        copies = {
            position: downscaled_frame(replace(whole, pixels=whole.pixels[position]), self.factor)
            for position in self.channel.frames
        }
        return _stacked(copies, whole).pixels

    def enlarge_into(self, output: np.ndarray, workers: int) -> None:
        """Write the channel's result at full size into the `output` image, once `restored` has been filled."""
        frames = self.channel.view_of(output)
        for position, frame in self.channel.frames.items():
            small = self.small.frames[position]
            add_enlarged_change(frame, small, self.restored[position], self.factor, frames[position], workers)


def _stacked(copies: dict[tuple[int, ...], Frame], all_frames: Frame) -> Frame:
    """Gather the small `copies` of a channel's frames into one, which is laid out as its `all_frames` is."""
    shape = (*all_frames.pixels.shape[:-2], *next(iter(copies.values())).shape)
    pixels, mask = np.empty(shape, all_frames.pixels.dtype), np.empty(shape, bool)
    for position, small in copies.items():
        pixels[position], mask[position] = small.pixels, False if small.mask is None else small.mask
    return replace(all_frames, pixels=pixels, mask=mask if mask.any() else None)


def _largest_factor(channel: Channel) -> int:
    """Return the largest factor that leaves enough of the frame or the region, and a pixel for each given kernel."""
    region, shape = channel.requested.region, channel.middle_frame.shape
    if channel.blur is None:
        return min(region[2:] if region else shape) // _MIN_SIDE
    return min(
        min(shape) // _MIN_SIDE, *(length // count for length, count in zip(shape, channel.blur.nodes, strict=True))
    )


def _unsuitable(channel: Channel) -> str | None:
    """Return what keeps a channel from being solved on a small copy, as the end of a sentence, or None."""
    requested = channel.requested
    if len(channel.middle_frame.shape) != 2 or requested.boundary != "open":
        return "needs a 2-D kernel and boundary open"
    if requested.noise_model in ("impulse", "poisson"):
        return f"keeps the input's noise, so it does not suit noise_model {requested.noise_model}"
    return None


def check_downscale(channel: Channel) -> None:
    """Raise SettingsError if the user's `downscale` does not suit the channel."""
    factor = channel.requested.downscale or 1
    if factor > 1 and (reason := _unsuitable(channel)):
        raise SettingsError(f"downscale {reason}")
    if factor > 1 and factor > (largest := max(_largest_factor(channel), 1)):
        raise SettingsError(f"downscale {factor} leaves too little of this picture: {largest} is the most")


def may_downscale(channel: Channel) -> bool:
    """Return whether a channel may be solved at a smaller size without the user's asking: if it is one large frame."""
    requested = channel.requested
    is_large = len(channel.frames) == 1 and math.prod(channel.middle_frame.shape) > _MAX_FULL_SIZE_PIXELS
    return is_large and requested.downscale is None and not requested.states_objective and not _unsuitable(channel)


def downscale_for_given_blur(channel: Channel, blur: Blur) -> int:
    """Return the factor for a given blur. It exceeds 1 only for a camera's JPEG, under a kernel that is wide every way.

    A stated noise level, as in a saved config, means that the data are to be believed down to it at their own size.
    """
    frame = channel.middle_frame
    if not may_downscale(channel) or channel.requested.noise is not None or len(frame.pixels) != 3:
        return 1
    from deblur.estimate.blind.support import equivalent_radius, principal_axes
    from deblur.estimate.content.compression import was_jpeg

    kernels = blur.kernels.reshape(-1, *blur.kernel.shape) if isinstance(blur, KernelField) else [blur.kernel]
    # A disk's radius is twice its standard deviation. A curved path is wide by that measure, but has little area.
    radius = min(min(2 * principal_axes(np.abs(each))[1], equivalent_radius(each)) for each in kernels)
    factor = int(min(radius / _MIN_RADIUS, _largest_factor(channel)))
    return factor if factor > 1 and was_jpeg(frame) else 1
