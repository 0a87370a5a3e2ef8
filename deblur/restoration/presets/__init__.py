"""Presets: the default prior, schedule and refinement for each type of image.

A channel gets the first preset in `PRESETS` that applies to it, and the user's own settings are then laid over that
preset's defaults. docs/method.md gives the reasons for the defaults.
"""

from deblur.restoration.noise import NoiseModel
from deblur.restoration.presets.emission import Emission
from deblur.restoration.presets.graphic import Graphic
from deblur.restoration.presets.photograph import Photograph
from deblur.restoration.presets.stated_objective import StatedObjective

__all__ = ["PRESETS", "Emission", "Graphic", "Photograph", "Preset", "choose_preset"]

# `Photograph` is also the base class: each other preset overrides what it does differently.
Preset = Photograph
# The presets are tried in this order. The last one always applies.
PRESETS: tuple[type[Preset], ...] = (Emission, StatedObjective, Graphic, Photograph)


def choose_preset(noise: NoiseModel, compiled: bool, may_be_graphic: bool = True) -> Preset:
    """Choose the preset for a channel.

    Args:
        noise: The channel's noise model, which also carries its settings and its image statistics.
        compiled: Whether trial solves may use the compiled engine.
        may_be_graphic: Whether `Graphic` is tried.

    Returns:
        The first of `PRESETS` that applies.
    """
    presets = (preset_type(noise, compiled) for preset_type in PRESETS if may_be_graphic or preset_type is not Graphic)
    return next(preset for preset in presets if preset.applies())
