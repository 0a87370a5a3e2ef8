"""Combines what the channels' plans say into the fields of one `Result`: its warnings, outcome and settings."""

import numpy as np

from deblur.restoration.channel_plan import ChannelPlan
from deblur.restoration.diagnostics.clipping import clipping_warning, may_be_quantitative
from deblur.restoration.diagnostics.flux import flux_warning
from deblur.restoration.result import Outcome
from deblur.settings import DECLARATIONS

# The outcome is "restored", and not "partial", if more than this fraction of the pixels was restored.
_FULLY_RESTORED_SHARE = 0.97


def collect_warnings(
    image: np.ndarray, output: np.ndarray, plans: list[ChannelPlan], clipped_flux: float
) -> tuple[str, ...]:
    """Return the warnings from planning, then those on clipping or a change of flux in the output, without repeats.

    `clipped_flux` is the sum of what exceeded an integer output's largest value, in the output's counts. Flux is
    checked only for an image that looks like scientific data, and only if there is no warning on clipping.
    """
    axes = plans[0].channel.axes
    clipping = clipping_warning(image, output, axes, clipped_flux)
    messages = [*(plan.warning for plan in plans), clipping]
    # The warning on clipping already states how much flux was lost.
    if may_be_quantitative(image, axes) and not clipping:
        messages += [flux_warning(plan.input_channel, output) for plan in plans if plan.tile_solver]
    return tuple(dict.fromkeys(filter(None, messages)))


def outcome_of(restored_share: float, plans: list[ChannelPlan]) -> Outcome:
    """Classify a run by the fraction of pixels that it restored or, if that is zero, by whether the image was sharp."""
    if restored_share:
        return "restored" if restored_share > _FULLY_RESTORED_SHARE else "partial"
    return "sharp" if all(plan.is_sharp and plan.tile_solver is None for plan in plans) else "unsolved"


def merge_channel_settings(per_channel: list[dict[str, object]]) -> dict[str, object]:
    """Combine the channels' settings into one config: common values at the top, and the others under `channels`."""
    first = per_channel[0]

    def equals_first(settings: dict[str, object], key: str) -> bool:
        """Return whether a channel has the same value for `key` as the first channel. Values may be arrays."""
        if key not in settings:
            return False
        return settings[key] is first[key] or np.array_equal(np.asarray(settings[key]), np.asarray(first[key]))

    common = {key: first[key] for key in DECLARATIONS if all(equals_first(each, key) for each in per_channel)}
    overrides = [{key: each[key] for key in DECLARATIONS if key in each and key not in common} for each in per_channel]
    return common | ({"channels": overrides} if any(overrides) else {})
