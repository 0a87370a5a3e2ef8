"""One channel made ready to solve: its frames, its kernel, and every choice, made once for all its tiles."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from deblur.errors import SettingsError
from deblur.estimate.impulses import wild_pixels
from deblur.estimate.survey import Survey, with_data
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_estimated, is_spec, make_kernel
from deblur.restoration import choices, tiles
from deblur.restoration.layout import Frame, frames_of
from deblur.restoration.levels import Extremes, Levels
from deblur.restoration.piece import Method
from deblur.restoration.refine import Refinement
from deblur.restoration.units import units_note
from deblur.settings import Settings
from deblur.solvers.deconvolve import Recipe
from deblur.solvers.schedule import Schedule
from deblur.solvers.y_steps import make_y_step

if TYPE_CHECKING:
    from deblur.estimate.blind import BlurEstimate


def known_kernel(settings: Settings) -> np.ndarray | None:
    """None if it is to be estimated."""
    return None if is_estimated(settings.kernel) else make_kernel(settings.kernel)


@dataclass(frozen=True, eq=False)
class Source:
    """A channel's pixels."""

    settings: Settings
    axes: str
    index: int
    in_depth: bool
    frames: dict[tuple[int, ...], Frame]
    is_empty: bool  # every pixel is missing
    warning: str | None

    @staticmethod
    def of(
        image: np.ndarray,
        mask: np.ndarray | None,
        axes: str,
        index: int,
        in_depth: bool,
        settings: Settings,
        output: np.dtype,
    ) -> Source:
        pixels = frames_of(image, axes, index, in_depth)
        masks = None if mask is None else frames_of(mask, axes, index, in_depth)
        extremes = Extremes.of(pixels, masks)
        wild, warning = wild_pixels(pixels, masks, extremes.highest - extremes.lowest), None
        if wild is not None and settings.noise_model == "impulse":  # left out now, or they would set the scale
            masks = wild if masks is None else masks | wild
            extremes = Extremes.of(pixels, masks)
        elif wild is not None:
            warning = "lone pixels far outside the picture's range spoil it: noise_model impulse leaves them out"
        warning = units_note(settings, extremes, image.dtype) or warning
        settings = choices.choose_limits(settings, extremes, in_depth)
        levels = Levels.choose(settings, extremes, image.dtype, output)
        ceiling = levels.level(settings.saturation) if isinstance(settings.saturation, float) else math.inf
        frames = {
            place: Frame(pixels[place], None if masks is None else masks[place], levels, ceiling)
            for place in np.ndindex(pixels.shape[: -3 - in_depth])
        }
        return Source(settings, axes, index, in_depth, frames, not extremes.at_highest, warning)

    @property
    def middle(self) -> Frame:
        return with_data(list(self.frames.values()), 1)[0]

    def view(self, array: np.ndarray) -> np.ndarray:
        """This channel's frames in another array of the image's shape."""
        return frames_of(array, self.axes, self.index, self.in_depth)

    def estimate_blur(self, workers: int) -> BlurEstimate:
        from deblur.estimate.blind import estimate_blur

        return estimate_blur(self.middle, parse_spec(self.settings.kernel), self.settings.region, workers)


@dataclass(frozen=True, eq=False)
class Channel:
    source: Source
    kernel: np.ndarray
    settings: Settings  # resolved
    method: Method | None  # None: there is no blur to undo, or nothing to undo it in
    warning: str | None


def prepare(source: Source, kernel: np.ndarray | None, workers: int, one_piece: bool) -> Channel:
    levels = source.middle.levels
    settings = replace(source.settings, full_scale=levels.scale)
    least_noise, warning = 0.0, source.warning
    if source.is_empty:
        warning = "a channel in which every pixel is NaN, infinite or masked was left as it is"
        kernel = np.ones((1, 1)) if kernel is None else kernel
        return Channel(source, kernel, settings, None, warning)
    if kernel is None:
        found = source.estimate_blur(workers)
        kernel, least_noise, warning = found.kernel, found.noise, found.warning or warning
        settings = replace(settings, kernel=found.spec or kernel)
    else:
        settings = replace(settings, kernel=str(parse_spec(settings.kernel)) if is_spec(settings.kernel) else kernel)
    if kernel.size == 1 and settings.sigma is None:
        return Channel(source, kernel, settings, None, warning)

    frames = list(source.frames.values())
    survey = Survey(frames, kernel, settings.noise_model == "impulse")
    settings = choices.resolve(settings, survey, levels, len(frames) * frames[0].pixels.size, least_noise)
    if one_piece or settings.boundary == "periodic":
        settings = replace(settings, tile=0)
    elif settings.tile is None:
        settings = replace(settings, tile=tiles.automatic_tile(kernel))
    impulse_noise = choices.noise_of(settings, survey) if settings.noise_model == "impulse" else None
    method = Method(levels, _recipe(settings, survey, levels), _refinement(settings, survey), impulse_noise)
    return Channel(source, kernel, settings, method, warning)


def _recipe(settings: Any, survey: Survey, levels: Levels) -> Recipe:
    """`settings` are resolved: none of those used here is None."""
    photons = settings.noise_model == "poisson"
    if photons and survey.kernel.min() < 0:
        raise SettingsError("noise_model poisson needs a kernel without negative values")
    floor = levels.level(max(settings.offset, 0)) if photons or settings.nonnegative else -math.inf
    schedule = Schedule(
        settings.iterations,
        settings.alpha,
        settings.alpha_growth,
        settings.alpha_max,
        settings.tolerance,
        settings.epsilon_start,
    )
    return Recipe(
        survey.kernel,
        settings.sigma,
        choices.penalty_of(settings),
        make_y_step(settings.solver, settings.inner_iterations),
        schedule,
        relaxation=settings.relaxation,
        isotropic=settings.tv == "isotropic",
        periodic=settings.boundary == "periodic",
        chroma_weight=settings.chroma_weight,
        z_step=settings.z_step or 1.0,
        ceiling=survey.ceiling,
        floor=floor,
        poisson_level=survey.typical_brightness if photons else 0.0,
        compiled=settings.engine == "numba",
    )


def _refinement(settings: Settings, survey: Survey) -> Refinement | None:
    if not settings.refine:
        return None
    noise = choices.noise_of(settings, survey) * math.sqrt(settings.strength)
    # Error that is not white noise, from JPEG or an inexact kernel, looks like texture. Less of it is let back in.
    distrust = (noise / max(survey.spectrum.white_noise, noise / 4)) ** 2
    stiffness = choices.stiffness_of(settings, survey) * max(distrust, 1)
    return Refinement(noise, stiffness, settings.engine == "numba", settings.quality == "best")
