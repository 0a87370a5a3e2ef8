"""Splitting an image into channels, each with its frames, its settings and the conversion of its values.

A channel is one entry of a C axis, or the whole image if it has none. RGB are the samples of one channel. A frame is
one plane of a channel, or one volume under a 3-D kernel, and is solved by itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.estimate.noise.impulses import extreme_outliers
from deblur.estimate.sampled_windows import sample_frames
from deblur.model.blurs import Blur, make_blur
from deblur.model.kernels import is_estimated
from deblur.restoration.diagnostics.units import units_warning
from deblur.restoration.noise import noise_model_of
from deblur.restoration.prepare.layout import Frame, as_mask, channel_count, frames_of, resolve_axes
from deblur.restoration.prepare.levels import Extremes, Levels
from deblur.restoration.prepare.mode import with_mode_defaults
from deblur.restoration.prepare.stars import detect_star_field, may_be_emission
from deblur.restoration.presets.choices import or_default
from deblur.settings import Settings


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel of the input, ready to be planned.

    Attributes:
        requested: The user's settings for this channel, with `axes`, `nonnegative` and `saturation` filled in.
        blur: The given blur, or None if it is to be estimated.
        axes: A letter for each axis of the whole image.
        index: The channel's position along the C axis.
        frames: Each frame, by its position along the axes that are solved separately, such as time.
        all_frames: The same pixels as one array, of shape (*positions, samples, [planes,] rows, columns).
        is_empty: Whether every pixel is NaN, infinite or masked.
        warning: A message about extreme outliers or a setting in the wrong units, if there is one.
    """

    requested: Settings
    blur: Blur | None
    axes: str
    index: int
    frames: dict[tuple[int, ...], Frame]
    all_frames: Frame
    is_empty: bool
    warning: str | None

    @property
    def middle_frame(self) -> Frame:
        """The middle frame, or the middle one of those with data. Estimates that need one frame use it."""
        return sample_frames(list(self.frames.values()), 1)[0]

    def view_of(self, array: np.ndarray) -> np.ndarray:
        """Return a view of this channel in another `array` of the image's shape, laid out as `all_frames` is.

        Through it the channel's frames are written to the output, or read from the sharp reference.
        """
        return frames_of(array, self.axes, self.index, _is_3d(self.blur))


def _is_3d(blur: Blur | None) -> bool:
    """Return whether the kernel is 3-D. A blur that is still to be estimated (None) is always 2-D."""
    return blur is not None and blur.kernel.ndim == 3


def channels_of(image: np.ndarray, settings: Settings, output_dtype: np.dtype) -> list[Channel]:
    """Split an image into its channels, without copying its pixels.

    Args:
        image: The whole input.
        settings: The user's settings, which may list settings for each channel.
        output_dtype: The type of the restored image.

    Returns:
        One channel for each entry of the C axis, or a single one if there is no such axis.

    Raises:
        SettingsError: The settings list another number of channels than the image has, or do not fit it otherwise.
        DeblurError: Every pixel is missing.
    """
    listed = len(settings.channels or ())
    kernels = (requested.kernel for requested in settings.channel_settings())
    blurs = [None if is_estimated(kernel) else make_blur(kernel) for kernel in kernels]
    axes = resolve_axes(image.shape, settings.axes, any(map(_is_3d, blurs)))
    count = channel_count(image.shape, axes)
    if listed and listed != count:
        hint = f": axes {axes.replace('S', 'C')} solves its colours apart" if "S" in axes and "C" not in axes else ""
        raise SettingsError(
            f"{listed} channels have their own settings or kernel, but an image with axes {axes} has {count}{hint}"
        )
    mask = as_mask(settings.mask, image.shape, axes)
    settings = settings.updated({"axes": axes})
    channels = [
        _make_channel(image, mask, axes, index, blur, with_mode_defaults(settings.for_channel(index)), output_dtype)
        for index, blur in enumerate(blurs if listed else blurs * count)
    ]
    if all(channel.is_empty for channel in channels):
        raise DeblurError("every pixel is NaN, infinite or masked, so there is nothing to restore")
    return channels


def _make_channel(
    image: np.ndarray,
    mask: np.ndarray | None,
    axes: str,
    index: int,
    blur: Blur | None,
    requested: Settings,
    output_dtype: np.dtype,
) -> Channel:
    """Build the channel at `index`: measure its range, choose its bounds and its conversion, and list its frames."""
    noise_type = noise_model_of(requested)
    is_3d = _is_3d(blur)
    if noise_type.undoes_tone_curve:
        if requested.linear_light is False or is_3d:
            raise SettingsError("noise_model camera works in linear light, and with a 2-D kernel")
        requested = replace(requested, linear_light=True)
    pixels = frames_of(image, axes, index, is_3d)
    masks = None if mask is None else frames_of(mask, axes, index, is_3d)

    extremes = Extremes.of(pixels, masks)
    outliers = extreme_outliers(pixels, masks, extremes.highest - extremes.lowest)
    warning = None
    if outliers is not None and noise_type.has_impulses:
        # They are masked already here, because they would otherwise set the full scale.
        masks = outliers if masks is None else masks | outliers
        extremes = Extremes.of(pixels, masks)
    elif outliers is not None:
        warning = "lone pixels far outside the picture's range spoil it: noise_model impulse leaves them out"
    warning = units_warning(requested, extremes, image.dtype) or warning

    requested = _with_bounds(requested, extremes, is_3d, noise_type.counts_photons)
    origin = noise_type.origin(requested, extremes)
    levels = Levels.choose(requested, extremes, origin, noise_type.undoes_tone_curve, image.dtype, output_dtype)
    ceiling = levels.solver_value(requested.saturation) if isinstance(requested.saturation, float) else math.inf
    frames = {
        position: Frame(pixels[position], None if masks is None else masks[position], levels, ceiling)
        for position in np.ndindex(pixels.shape[: -3 - is_3d])
    }
    blur = blur and blur.for_frame(pixels.shape[-2:])
    all_frames = Frame(pixels, masks, levels, ceiling)
    channel = Channel(
        requested, blur, axes, index, frames, all_frames, is_empty=not extremes.highest_count, warning=warning
    )
    if requested.linear_light and _suits_camera_model(channel):
        # That noise model needs another conversion of the values, so the channel is built again.
        return _make_channel(image, mask, axes, index, blur, replace(requested, noise_model="camera"), output_dtype)
    return channel


def _suits_camera_model(channel: Channel) -> bool:
    """Return whether a channel that is to be solved in linear light should get the camera's noise model by default.

    In linear light the noise grows with the intensity, and a solve that ignores this does harm. The camera's model
    allows for it, with photon noise before the tone curve. The exceptions are a noise model that the user chose, an
    empty channel, emission (stars or fluorescence), and a kernel that is 3-D or has negative values.
    """
    requested, blur = channel.requested, channel.blur
    if requested.noise_model or requested.light_on_background or channel.is_empty:
        return False
    if blur is not None and (blur.kernel.ndim == 3 or blur.kernel.min() < 0):
        return False
    return not (may_be_emission(requested) and detect_star_field(channel.middle_frame, channel.middle_frame.levels))


def _with_bounds(requested: Settings, extremes: Extremes, is_3d: bool, counts_photons: bool) -> Settings:
    """Fill in the settings `nonnegative` and `saturation`. They come first, as every measurement depends on them."""
    # A microscope's 3-D blur removes some frequencies entirely, and only positivity keeps their absence from showing.
    nonnegative = counts_photons or or_default(requested.nonnegative, is_3d and extremes.lowest >= 0)
    # Many pixels at exactly the highest value mean that a sensor or a file ran out of range.
    is_clipped = extremes.highest_count >= 8 and extremes.highest > extremes.lowest
    detected: float | str = extremes.highest if is_clipped else "off"
    return replace(requested, nonnegative=nonnegative, saturation=or_default(requested.saturation, detected))
