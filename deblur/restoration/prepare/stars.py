"""When to look for stars, and a star field's own PSF."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from deblur.errors import DeblurError
from deblur.estimate.scene import FrameReader
from deblur.model.kernel_specs import KernelSpec, parse_spec
from deblur.model.kernels import fwhm_per_axis, is_microscope_spec, is_spec, make_kernel
from deblur.restoration.noise import noise_model_of
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import Levels
from deblur.restoration.result import Result
from deblur.settings import Settings

if TYPE_CHECKING:
    from deblur.estimate.blind import BlurEstimate
    from deblur.estimate.content.star_fields import Sky

_GLANCE = 768  # pixels along each axis


def may_be_light(requested: Settings) -> bool:
    """Whether the choice is open. Who sets the prior on differences, or its solver, means that prior."""
    model = noise_model_of(requested)
    usual = (requested.penalty, requested.tv, requested.solver) == ("power", "isotropic", "ilr-admm")
    usual = usual and not model.has_impulses and not model.undoes_the_curve  # a star would pass for an impulse
    return usual and requested.light_on_background is None and not requested.states_objective and requested.q is None


def star_field(scene: FrameReader, levels: Levels) -> Sky | None:
    """Eight-bit colour has been through a camera's tone curve, so its lights are lamps, or past measuring."""
    has_colour, has_8_bits = len(scene.read((slice(1), slice(1)))) > 1, levels.source.itemsize == 1
    if has_colour and has_8_bits:
        return None
    glance = scene.read(tuple(slice(None, None, math.ceil(side / _GLANCE)) for side in scene.shape)).mean(axis=0)
    glance = glance[np.isfinite(glance)]
    if not glance.size:
        return None
    dark, middle = np.percentile(glance[:: 1 + glance.size // 10_000], [5, 50])
    if glance.max() - middle <= 3 * (middle - dark):  # which spares most pictures the search
        return None
    from deblur.estimate.content.star_fields import measure_sky

    sky = measure_sky(scene)
    may_be_a_photograph = has_colour or has_8_bits or levels.linear_light  # of lamps, so it must have no scenery at all
    return sky if sky.is_star_field and not (may_be_a_photograph and sky.dark > 0.08 * sky.bright) else None


def blur_of_stars(frame: Frame, spec: KernelSpec, requested: Settings) -> BlurEstimate | None:
    """None if the blur is to be estimated as a photograph's."""
    insists = spec.family == "moffat"
    is_open = str(spec) == "auto" and (requested.light_on_background or may_be_light(requested))
    if not (insists or is_open):
        return None
    if requested.region:
        x, y, width, height = requested.region
        box = (slice(None), slice(y, y + height), slice(x, x + width))
        frame = replace(frame, pixels=frame.pixels[box], mask=None if frame.mask is None else frame.mask[box])
    insists = insists or bool(requested.light_on_background)
    if insists:
        from deblur.estimate.content.star_fields import measure_sky

        sky: Sky | None = measure_sky(frame)
    else:
        sky = star_field(frame, frame.levels)
    if sky is None:
        return None
    from deblur.estimate.blind import BlurEstimate
    from deblur.estimate.psf.stars import psf_of_stars

    psf = psf_of_stars(sky.stars)
    if psf is None and spec.family == "moffat":
        raise DeblurError("moffat:auto found no unsaturated star: give the width, as in moffat:fwhm=3")
    if psf is None or not (insists or psf.is_point_source):
        return None
    if psf.table is None or spec.family == "moffat":
        return BlurEstimate(make_kernel(psf.spec), psf.spec)
    return BlurEstimate(psf.table)


def fwhm_of_stars(requested: Settings, result: Result) -> float | None:
    """In pixels, as the stars lie on them, if it was they that gave the kernel."""
    kernel = requested.for_channel(0).kernel
    if not (is_spec(kernel) and (spec := parse_spec(kernel)).estimated and result.kernel.size > 1):
        return None
    used = result.settings | (result.settings.get("channels") or [{}])[0]
    if is_microscope_spec(used["kernel"]) or (spec.family != "moffat" and not used.get("light_on_background")):
        return None
    return round(math.sqrt(math.prod(fwhm_per_axis(result.kernel))), 2)
