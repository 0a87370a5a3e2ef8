"""Gives red, green and blue a kernel each, if a lens or a telescope has focused them differently.

One kernel would sharpen the best colour most, and so make the fringes worse. The colours are then restored as three
channels, just as they are with the setting `axes` YXC.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deblur.model.kernels import is_spec
from deblur.restoration.channel_plan import ChannelPlan
from deblur.restoration.prepare.channel import Channel, channels_of
from deblur.settings import Settings

_MIN_WIDTH_RATIO = 1.1  # The widest of the three kernels must be this many times as wide as the narrowest.
_WARNING = "red, green and blue differ in focus, so each got its own kernel: --save-config keeps all three"


def plans_by_colour(
    image: np.ndarray, requested: Settings, channels: list[Channel], make_plan: Callable[[Channel], ChannelPlan]
) -> list[ChannelPlan] | None:
    """Plan each colour of an RGB image by itself, if its blur is to be estimated and differs between them.

    Args:
        image: The whole input.
        requested: The user's settings.
        channels: The image's channels under those settings.
        make_plan: Estimates a channel's blur and plans its restoration.

    Returns:
        Three plans, or None if the colours are to be restored together.
    """
    channel, frame = channels[0], channels[0].middle_frame
    is_rgb = "C" not in channel.axes and len(frame.pixels) == 3
    if not is_rgb or channel.blur is not None or requested.channels or requested.states_objective:
        return None
    from deblur.estimate.content.colour_focus import colours_differ_in_focus

    if not colours_differ_in_focus(frame.cropped(*requested.region) if requested.region else frame):
        return None
    plans = []
    for colour in channels_of(
        image, replace(requested, axes=channel.axes.replace("S", "C")), frame.levels.output_dtype
    ):
        plan = make_plan(colour)
        # Paths that are estimated apart may be shifted against each other, which would itself draw fringes.
        if not (_is_centred(plan) if plan.tile_solver else plan.is_sharp):
            return None
        plans.append(replace(plan, warning=(plan.warning or _WARNING) if plan.tile_solver else None))
    from deblur.estimate.blind.support import rms_radius

    radii = [rms_radius(plan.input_blur.kernel) for plan in plans]
    return plans if max(radii) > _MIN_WIDTH_RATIO * min(radii) else None


def _is_centred(plan: ChannelPlan) -> bool:
    """Return whether a plan's kernel is sure not to shift the picture: a named one, a star's, or a compact blob."""
    from deblur.estimate.blind.support import is_blob

    is_fitted = is_spec(plan.settings["kernel"]) or plan.settings.get("light_on_background")
    return bool(is_fitted) or is_blob(plan.input_blur.kernel)
