"""The kinds of picture. Each gives its prior, start, pace and refinement; docs/method.md has the reasons."""

from deblur.restoration.noise import NoiseModel
from deblur.restoration.presets.emission import Emission
from deblur.restoration.presets.graphic import Graphic
from deblur.restoration.presets.photograph import Photograph
from deblur.restoration.presets.stated_objective import StatedObjective

Kind = Photograph  # every kind is a subclass that says how it differs from one
# The first that recognises a picture takes it.
KINDS: tuple[type[Kind], ...] = (Emission, StatedObjective, Graphic, Photograph)


def kind_of(noise: NoiseModel, compiled: bool) -> Kind:
    return next(kind for kind in (each(noise, compiled) for each in KINDS) if kind.recognises())
