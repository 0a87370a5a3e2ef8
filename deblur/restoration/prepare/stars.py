"""Recognising a star field, and taking the point spread function (PSF) from its stars.

Stars are points, so their images show the blur directly. This is tried before the blind estimate for photographs.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from deblur.errors import DeblurError
from deblur.estimate.scene import FrameReader
from deblur.model.kernel_specs import KernelSpec, parse_spec
from deblur.model.kernels import fwhm_per_axis, is_microscope_spec, is_spec, make_kernel
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.noise import noise_model_of
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import Levels
from deblur.restoration.result import Result
from deblur.settings import Settings

if TYPE_CHECKING:
    from deblur.estimate.content.star_fields import Star, StarFieldEvidence

_SUBSAMPLE_SIDE = 768  # The quick test for bright points reads at most this many pixels along each axis.


def may_be_emission(requested: Settings) -> bool:
    """Return whether the `requested` settings allow an image to be recognised as emission (stars or fluorescence).

    They do not if the user has decided `light_on_background`, or has set anything that belongs to the total variation
    prior or its solver, since that implies this prior. Nor do they under the camera's noise model, or under the impulse
    model, which would mistake stars for impulses.
    """
    noise_type = noise_model_of(requested)
    is_default_prior = (requested.penalty, requested.tv, requested.solver) == ("power", "isotropic", "ilr-admm")
    is_automatic = requested.light_on_background is None and not requested.states_objective and requested.q is None
    return is_default_prior and is_automatic and not noise_type.has_impulses and not noise_type.undoes_tone_curve


def detect_star_field(reader: FrameReader, levels: Levels) -> StarFieldEvidence | None:
    """Test whether a frame is a star field.

    Args:
        reader: The 2-D frame.
        levels: The conversion of its pixel values, which shows their type and whether they had a tone curve.

    Returns:
        The stars that were found, or None if the frame is not a star field.
    """
    # One pixel is read, only to count its colour samples.
    has_colour = len(reader.read((slice(1), slice(1)))) > 1
    has_8_bits = levels.input_dtype.itemsize == 1
    window = tuple(slice(None, None, math.ceil(side / _SUBSAMPLE_SIDE)) for side in reader.shape)
    subsample = reader.read(window).mean(axis=0)
    subsample = subsample[np.isfinite(subsample)]
    if not subsample.size:
        return None
    # Most images have nothing far brighter than their median, and this saves them the search for stars.
    dark, median = np.percentile(subsample[:: 1 + subsample.size // 10_000], [5, 50])
    if subsample.max() - median <= 3 * (median - dark):
        return None
    from deblur.estimate.content.star_fields import MANY_STARS, search_for_stars

    sky = search_for_stars(reader)
    if has_colour and has_8_bits and len(sky.stars) < MANY_STARS:  # A few points in a camera's picture are lamps.
        return None
    # What could be a photograph of lamps must show almost no dark detail, which would be scenery.
    may_be_a_photograph = has_colour or has_8_bits or levels.linear_light
    return sky if sky.is_star_field and not (may_be_a_photograph and sky.has_scenery) else None


def blur_of_stars(frame: Frame, spec: KernelSpec, requested: Settings) -> BlurEstimate | None:
    """Estimate the blur from a frame's stars, if it is a star field or the user has said that it has stars.

    Args:
        frame: The frame to look in.
        spec: What to estimate. `moffat:auto` always uses stars, `auto` may use them, and no other spec does.
        requested: The channel's settings. With `light_on_background` the frame does not have to be recognised as stars.

    Returns:
        The stars' PSF, as a Moffat profile or an array, or None if the blur is to be estimated as for a photograph.

    Raises:
        DeblurError: `moffat:auto` was requested, and there is no unsaturated star.
    """
    is_forced = spec.family == "moffat"
    may_detect = str(spec) == "auto" and (requested.light_on_background or may_be_emission(requested))
    if not (is_forced or may_detect):
        return None
    is_forced = is_forced or bool(requested.light_on_background)
    if is_forced:
        from deblur.estimate.content.star_fields import search_for_stars

        sky: StarFieldEvidence | None = search_for_stars(frame)
    else:
        sky = detect_star_field(frame, frame.levels)
    if sky is None:
        return None
    from deblur.estimate.content.star_fields import faint_stars_if_stretched
    from deblur.estimate.psf.stars import fit_star_psf

    may_be_stretched = requested.stretched or (requested.stretched is None and not requested.states_objective)
    faint_stars = faint_stars_if_stretched(frame, sky) if may_be_stretched and frame.black is not None else []
    # Eight bits cannot hold the range of unstretched stars.
    has_8_bits = spec.family == "moffat" and frame.levels.input_dtype.itemsize == 1
    is_stretched = may_be_stretched and bool(requested.stretched or faint_stars or has_8_bits)
    psf = fit_star_psf(_least_widened(faint_stars or sky.stars) if is_stretched else sky.stars)
    if psf is None and spec.family == "moffat":
        raise DeblurError("moffat:auto found no unsaturated star: give the width, as in moffat:fwhm=3")
    if psf is None or not (is_forced or psf.is_point_source):
        return None
    if psf.table is None or spec.family == "moffat":
        return BlurEstimate(make_kernel(psf.spec), psf.spec, is_stretched=is_stretched)
    return BlurEstimate(psf.table, is_stretched=is_stretched)


def _least_widened(stars: list[Star]) -> list[Star]:
    """Return the narrowest quarter of the `stars` of a stretched picture, which it widened least, or three."""
    return sorted(stars, key=lambda star: star.source.width)[: max(len(stars) // 4, 3)]


def fwhm_of_stars(requested: Settings, result: Result) -> float | None:
    """Report the width of the stars, if a restoration estimated its kernel from them.

    It goes into the file's record, as a measure of the seeing.

    Args:
        requested: The settings that the user gave.
        result: The restoration. Of several channels, the first is used.

    Returns:
        The kernel's full width at half maximum in pixels, as a geometric mean over its axes, or None if the kernel did
        not come from stars. It includes the averaging over each pixel's area.
    """
    kernel = requested.for_channel(0).kernel
    if not (is_spec(kernel) and (spec := parse_spec(kernel)).estimated and result.kernel.size > 1):
        return None
    used_settings = result.settings | (result.settings.get("channels") or [{}])[0]
    if is_microscope_spec(used_settings["kernel"]) or (
        spec.family != "moffat" and not used_settings.get("light_on_background")
    ):
        return None
    return round(math.sqrt(math.prod(fwhm_per_axis(result.kernel))), 2)
