"""Every automatic setting gets its value here. docs/method.md gives the reasons for the rules."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from deblur.errors import SettingsError
from deblur.estimate import content, weights
from deblur.estimate.survey import Survey
from deblur.model.kernels import kernel_reach
from deblur.model.penalties import Penalty, make_penalty
from deblur.restoration.levels import Extremes, Levels
from deblur.settings import Settings

_PHOTO_ITERATIONS = 10  # more make a photograph flatter, and no better
_CHROMA_WEIGHT = 3.0  # colour varies about a third as much as brightness
_COLOUR_SHARE = 0.65  # the length of a colour gradient counts chroma too, so each unit of it should cost less

# Samples times iterations from which the compiled engine repays the time it takes to load.
_WORTH_COMPILING = 12_000_000
_NUMPY_COST = {"ilr-admm": 1, "direct-admm": 2, "in-loop-admm": 4}
_REFINEMENT_COST = 4


def _defaults(settings: Settings, **values: Any) -> Settings:
    return replace(settings, **{name: value for name, value in values.items() if getattr(settings, name) is None})


def _is_convex(settings: Settings) -> bool:
    return settings.penalty == "power" and settings.q == 1


def penalty_of(settings: Settings) -> Penalty:
    return make_penalty(settings.penalty, settings.epsilon or 1.0, settings.q or 1.0)


def noise_of(settings: Settings, survey: Survey) -> float:
    """Never zero: float32 has a noise of its own."""
    return max(settings.noise or 0.0, 1e-4 * survey.contrast)


def stiffness_of(settings: Settings, survey: Survey) -> float:
    return weights.stiffness((settings.sigma or 0.0) * weights.typical_slope(penalty_of(settings), survey), survey)


def choose_limits(settings: Settings, extremes: Extremes, in_depth: bool) -> Settings:
    """The choices that the survey itself depends on."""
    automatic = settings.sigma is None
    # A microscope passes some frequencies not at all, and only positivity keeps their absence from showing.
    nonnegative = settings.noise_model == "poisson" or (automatic and in_depth and extremes.lowest >= 0)
    # Many pixels at exactly the highest value mean that a sensor or a file ran out of range.
    clipped = automatic and extremes.at_highest >= 8 and extremes.highest > extremes.lowest
    return _defaults(settings, nonnegative=nonnegative, saturation=extremes.highest if clipped else "off")


def resolve(settings: Settings, survey: Survey, levels: Levels, samples: int, least_noise: float = 0.0) -> Settings:
    """Fill in the settings of one channel, which has `samples` values. Explicit ones stay as they are."""
    automatic = settings.sigma is None
    if not automatic:  # the meaning of a user's σ must not depend on the picture
        settings = _defaults(settings, q=1.0, chroma_weight=1.0)
    content_matters = not _is_convex(settings) and (automatic or settings.alpha is None)
    if automatic or content_matters or settings.refine or settings.noise_model == "impulse":
        settings = _choose_noise(settings, survey, levels, least_noise)
    flat = survey.kernel.ndim == 2
    as_a_photo = _defaults(settings, iterations=_PHOTO_ITERATIONS, refine=automatic)
    compiled = _choose_engine(as_a_photo, samples).engine == "numba"
    graphic = (
        content_matters
        and flat
        and settings.noise_model != "poisson"
        and content.is_graphic(survey, noise_of(settings, survey), compiled)
    )
    settings = _choose_prior(settings, survey, graphic)
    settings = _choose_start(settings, survey, graphic, automatic)
    settings = _choose_pace(settings, survey, graphic, automatic)
    settings = _defaults(settings, refine=automatic and flat and not (graphic or _is_sparse_light(settings, survey)))
    return _choose_engine(settings, samples)


def _is_sparse_light(settings: Settings, survey: Survey) -> bool:
    """Photon counts of points in the dark: no texture to bring back, and evening out their noise would lose light."""
    return settings.noise_model == "poisson" and survey.contrast > 5 * survey.brightness


def _choose_noise(settings: Settings, survey: Survey, levels: Levels, least: float) -> Settings:
    photons = settings.noise_model == "poisson"
    if settings.noise is None and photons and settings.gain:
        return replace(settings, noise=math.sqrt(settings.gain / levels.scale * survey.brightness))
    rounding = 0 if levels.source.kind == "f" else 1 / (math.sqrt(12) * levels.scale)
    if settings.noise == 0:  # none was added, but integers were still rounded
        settings = replace(settings, noise=float(rounding))
    if settings.noise is None:
        settings = replace(settings, noise=max(survey.noise, rounding, survey.kernel_error, least))
    if photons:
        return _defaults(
            settings,
            gain=min(noise_of(settings, survey), survey.spectrum.white_noise or 1) ** 2
            / survey.brightness
            * levels.scale,
        )
    return settings


def _choose_prior(settings: Settings, survey: Survey, graphic: bool) -> Settings:
    settings = _defaults(settings, q=weights.GRAPHIC_Q if graphic else 1.0)
    settings = _defaults(settings, chroma_weight=1.0 if graphic else _CHROMA_WEIGHT)
    if settings.epsilon is None:
        if settings.penalty not in ("power", "logistic"):  # the others are flat beyond ε
            epsilon = 0.3 * survey.contrast
        else:
            epsilon = weights.graphic_epsilon(noise_of(settings, survey)) if graphic else 0.03 * survey.contrast
        settings = replace(settings, epsilon=epsilon)
    if settings.sigma is not None:
        return settings
    noise, penalty = noise_of(settings, survey), penalty_of(settings)
    if graphic:
        sigma = weights.graphic_sigma(penalty, noise)
    else:
        sigma = weights.photo_weight(survey, noise) / weights.typical_slope(penalty, survey)
        if survey.channels == 3 and settings.tv == "isotropic":
            sigma *= _COLOUR_SHARE
    return replace(settings, sigma=settings.strength * sigma)


def _choose_start(settings: Settings, survey: Survey, graphic: bool, automatic: bool) -> Settings:
    """Where α and ε begin."""
    if settings.alpha is not None:  # a user's own schedule gets no extras
        return _defaults(settings, relaxation=1.0, epsilon_start=settings.epsilon)
    noise = noise_of(settings, survey)
    if graphic:
        alpha, start = settings.strength * weights.graphic_alpha(survey, noise), weights.graphic_epsilon_start(survey)
    elif _is_convex(settings):
        alpha, start = stiffness_of(settings, survey), 0.0
    else:
        # A photograph looks best near the convex solution. A stiff, growing α settles in a minimum close to it.
        alpha, start = 2 * stiffness_of(settings, survey), 0.1 * survey.gradient
        if not automatic:
            alpha = max(alpha, 8 * weights.stiffness(weights.photo_weight(survey, noise), survey))
    return _defaults(settings, alpha=alpha, epsilon_start=max(start, settings.epsilon or 0), relaxation=1.7)


def _choose_pace(settings: Settings, survey: Survey, graphic: bool, automatic: bool) -> Settings:
    """How α grows, and when to stop."""
    convex = _is_convex(settings)
    if automatic:  # a fixed count, so that all tiles get the same treatment
        iterations = 150 if graphic else max(_photo_iterations(settings, survey), 0 if convex else 30)
        iterations *= 2 if settings.quality == "best" else 1
        tolerance, growth = 0.0, 1.0 if convex or graphic else 1.05
    else:  # the objective is the user's, so solve it
        iterations, tolerance, growth = 300 if convex else 150, 1e-4, 1.0 if convex else 1.02 if graphic else 1.05
    alpha_max = max(1000.0, settings.alpha or 0)
    return _defaults(settings, iterations=iterations, tolerance=tolerance, alpha_growth=growth, alpha_max=alpha_max)


def _photo_iterations(settings: Settings, survey: Survey) -> int:
    if survey.kernel.ndim == 3 or settings.noise_model == "poisson":
        return 4 * _PHOTO_ITERATIONS
    # The unseen margin settles last, and the more slowly the more resolved cells it is deep, as with camera shake.
    cells = max(kernel_reach(survey.kernel, 0.02)) * survey.spectrum.resolved_share(noise_of(settings, survey)) ** 0.5
    return _PHOTO_ITERATIONS * (2 if cells > 3 else 1)


def _choose_engine(settings: Settings, samples: int) -> Settings:
    possible = settings.precision == "float32" and settings.penalty == "power"
    if settings.engine == "numba" and not possible:
        raise SettingsError("engine numba needs precision float32 and penalty power")
    cost = (settings.iterations or 0) * _NUMPY_COST[settings.solver] + _REFINEMENT_COST * bool(settings.refine)
    loaded_anyway = settings.refine and settings.quality == "best"
    worthwhile = loaded_anyway or samples * cost > _WORTH_COMPILING
    return _defaults(settings, engine="numba" if possible and worthwhile else "numpy")
