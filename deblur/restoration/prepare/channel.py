"""An image as channels, each with its frames and the settings that were asked for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.estimate.noise.impulses import extreme_outliers
from deblur.estimate.statistics import sample_frames
from deblur.model.blurs import Blur, blur_of
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_estimated, is_spec
from deblur.restoration.diagnostics.units import units_note
from deblur.restoration.noise import noise_model_of
from deblur.restoration.prepare.layout import Frame, as_mask, channel_count, frames_of, resolve_axes
from deblur.restoration.prepare.levels import Extremes, Levels
from deblur.restoration.prepare.mode import with_mode_defaults
from deblur.restoration.prepare.stars import blur_of_stars, may_be_light, star_field
from deblur.restoration.presets.choices import or_default
from deblur.settings import Settings

if TYPE_CHECKING:
    from deblur.estimate.blind import BlurEstimate


@dataclass(frozen=True, eq=False)
class Channel:
    requested: Settings
    blur: Blur | None  # None if it is to be estimated
    axes: str
    index: int
    frames: dict[tuple[int, ...], Frame]
    stack: Frame  # all of them, with their axes in front
    is_empty: bool  # every pixel is missing
    warning: str | None

    @property
    def middle(self) -> Frame:
        return sample_frames(list(self.frames.values()), 1)[0]

    def view(self, array: np.ndarray) -> np.ndarray:
        """This channel's frames in another array of the image's shape."""
        return frames_of(array, self.axes, self.index, _is_3d(self.blur))

    @property
    def estimates_compiled(self) -> bool:
        """Whether the blur is estimated on the compiled engine. It takes hundreds of solves, so that always pays."""
        return self.requested.engine != "numpy"

    def estimate_blur(self, workers: int) -> BlurEstimate:
        from deblur.estimate.blind import estimate_blur

        assert is_spec(self.requested.kernel)
        spec = parse_spec(self.requested.kernel)
        # A stated objective has one blur operator, so it gets no field of kernels.
        may_vary = not self.requested.states_objective and self.requested.boundary == "open"
        return blur_of_stars(self.middle, spec, self.requested) or estimate_blur(
            self.middle, spec, self.requested.region, workers, may_vary, self.estimates_compiled
        )


def _is_3d(blur: Blur | None) -> bool:
    return blur is not None and blur.kernel.ndim == 3


def channels_of(image: np.ndarray, settings: Settings, output: np.dtype) -> list[Channel]:
    listed = len(settings.channels or ())
    kernels = (settings.for_channel(index).kernel for index in range(listed or 1))
    blurs = [None if is_estimated(kernel) else blur_of(kernel) for kernel in kernels]
    axes = resolve_axes(image.shape, settings.axes, any(map(_is_3d, blurs)))
    count = channel_count(image.shape, axes)
    if listed and listed != count:
        hint = f": axes {axes.replace('S', 'C')} solves its colours apart" if "S" in axes and "C" not in axes else ""
        raise SettingsError(
            f"{listed} channels have their own settings or kernel, but an image with axes {axes} has {count}{hint}"
        )
    mask, settings = as_mask(settings.mask, image.shape, axes), settings.updated({"axes": axes})
    channels = [
        _channel(image, mask, axes, index, blur, with_mode_defaults(settings.for_channel(index)), output)
        for index, blur in enumerate(blurs if listed else blurs * count)
    ]
    if all(channel.is_empty for channel in channels):
        raise DeblurError("every pixel is NaN, infinite or masked, so there is nothing to restore")
    return channels


def _channel(
    image: np.ndarray,
    mask: np.ndarray | None,
    axes: str,
    index: int,
    blur: Blur | None,
    requested: Settings,
    output: np.dtype,
) -> Channel:
    model, is_3d = noise_model_of(requested), _is_3d(blur)
    if model.undoes_the_curve:
        if requested.linear_light is False or is_3d:
            raise SettingsError("noise_model camera works in linear light, and with a 2-D kernel")
        requested = replace(requested, linear_light=True)
    pixels = frames_of(image, axes, index, is_3d)
    masks = None if mask is None else frames_of(mask, axes, index, is_3d)
    extremes = Extremes.of(pixels, masks)
    wild, warning = extreme_outliers(pixels, masks, extremes.highest - extremes.lowest), None
    if wild is not None and model.has_impulses:  # left out now, or they would set the scale
        masks = wild if masks is None else masks | wild
        extremes = Extremes.of(pixels, masks)
    elif wild is not None:
        warning = "lone pixels far outside the picture's range spoil it: noise_model impulse leaves them out"
    warning = units_note(requested, extremes, image.dtype) or warning
    requested = _with_limits(requested, extremes, is_3d, model.counts_photons)
    levels = Levels.choose(
        requested, extremes, model.origin(requested, extremes), model.undoes_the_curve, image.dtype, output
    )
    ceiling = levels.level(requested.saturation) if isinstance(requested.saturation, float) else math.inf
    frames = {
        place: Frame(pixels[place], None if masks is None else masks[place], levels, ceiling)
        for place in np.ndindex(pixels.shape[: -3 - is_3d])
    }
    blur = blur and blur.for_frame(pixels.shape[-2:])
    channel = Channel(
        requested, blur, axes, index, frames, Frame(pixels, masks, levels, ceiling), not extremes.at_highest, warning
    )
    if requested.linear_light and _is_from_a_camera(channel):
        return _channel(image, mask, axes, index, blur, replace(requested, noise_model="camera"), output)
    return channel


def _is_from_a_camera(channel: Channel) -> bool:
    """In linear light the noise grows with the light, and a solve that does not know it does harm."""
    requested, blur = channel.requested, channel.blur
    if requested.noise_model or requested.light_on_background or channel.is_empty:
        return False
    if blur is not None and (blur.kernel.ndim == 3 or blur.kernel.min() < 0):
        return False
    return not (may_be_light(requested) and star_field(channel.middle, channel.middle.levels))


def _with_limits(requested: Settings, extremes: Extremes, is_3d: bool, counts_photons: bool) -> Settings:
    """The choices that every measurement depends on."""
    # A microscope passes some frequencies not at all, and only positivity keeps their absence from showing.
    nonnegative = counts_photons or or_default(requested.nonnegative, is_3d and extremes.lowest >= 0)
    # Many pixels at exactly the highest value mean that a sensor or a file ran out of range.
    clipped = extremes.at_highest >= 8 and extremes.highest > extremes.lowest
    found: float | str = extremes.highest if clipped else "off"
    return replace(requested, nonnegative=nonnegative, saturation=or_default(requested.saturation, found))
