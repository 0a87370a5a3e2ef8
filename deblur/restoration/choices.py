"""Every automatic setting gets its value here. docs/method.md gives the reasons for the rules."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.errors import SettingsError
from deblur.estimate import content
from deblur.estimate.survey import Survey
from deblur.model.penalties import Penalty, make_penalty
from deblur.restoration.levels import Extremes, Levels
from deblur.settings import Settings

P=dict(lam=1.7,pd=.6,pn=.17,a=.35,it=12,rel=1.7,git=120,ncs=.3,nca=.2,ncg=1.02,nce=.3,nci=200,floor=.004,reg=.1,reg1=.016,se=.04,mu=1,beta=.2,cw=3)
# Samples times iterations from which the compiled engine repays the time it takes to load.
_WORTH_COMPILING = 12_000_000
_NUMPY_COST = {"ilr-admm": 1, "direct-admm": 2, "in-loop-admm": 4}


def _defaults(settings: Settings, **values: Any) -> Settings:
    return replace(settings, **{name: value for name, value in values.items() if getattr(settings, name) is None})


def penalty_of(settings: Settings) -> Penalty:
    return make_penalty(settings.penalty, settings.epsilon or 1.0, settings.q or 1.0)


def _is_convex(settings: Settings) -> bool:
    return settings.penalty == "power" and settings.q == 1


def choose_saturation(settings: Settings, extremes: Extremes) -> Settings:
    """Many pixels at exactly the highest value mean that a sensor or a file ran out of range."""
    clipped = settings.sigma is None and extremes.at_highest >= 8 and extremes.highest > extremes.lowest
    return _defaults(settings, saturation=extremes.highest if clipped and settings.noise_model != "impulse" else "off")


def resolve(settings: Settings, survey: Survey, levels: Levels, samples: int, least_noise: float = 0.0) -> Settings:
    """Fill in the settings of one channel, which has `samples` values. Explicit ones stay as they are."""
    sigma_is_automatic = settings.sigma is None
    if sigma_is_automatic or settings.refine:
        settings = _choose_noise(settings, survey, levels, least_noise)
    graphic = (
        sigma_is_automatic
        and not _is_convex(settings)
        and survey.kernel.ndim == 2
        and settings.noise_model != "poisson"
        and content.is_graphic(survey, noise_of(settings, survey), samples * P['it'] > _WORTH_COMPILING)
    )
    settings = _choose_prior(settings, survey, graphic)
    settings = _choose_schedule(settings, survey, graphic, sigma_is_automatic)
    refine = sigma_is_automatic and not graphic and survey.kernel.ndim == 2 and settings.noise_model != "poisson"
    return _choose_engine(_defaults(settings, refine=refine, full_scale=levels.scale), samples)


def _choose_noise(settings: Settings, survey: Survey, levels: Levels, least: float) -> Settings:
    photons = settings.noise_model == "poisson"
    if settings.noise is None and photons and settings.gain:
        return replace(settings, noise=math.sqrt(settings.gain / levels.scale * survey.brightness))
    if settings.noise is None:
        rounding = 0 if levels.source.kind == "f" or settings.linear_light else 1 / (math.sqrt(12) * levels.scale)
        # No kernel is exact, and what it gets wrong grows with the scene's gradients.
        settings = replace(settings, noise=max(survey.noise, rounding, least, P['floor'] * survey.gradient))
    return _defaults(settings, gain=noise_of(settings, survey) ** 2 / survey.brightness * levels.scale if photons else None)


def noise_of(settings: Settings, survey: Survey) -> float:
    """Never zero: float32 has a noise of its own."""
    return max(settings.noise or 0.0, 1e-4 * survey.contrast)


def _choose_prior(settings: Settings, survey: Survey, graphic: bool) -> Settings:
    settings = _defaults(settings, q=content.GRAPHIC_Q if graphic else 1.0)
    if settings.epsilon is None:
        bends_early = settings.penalty in ("power", "logistic")  # the others are flat beyond ε
        settings = replace(settings, epsilon=(content.GRAPHIC_EPSILON if bends_early else 0.3) * survey.contrast)
    if settings.sigma is not None:
        return _defaults(settings, chroma_weight=1.0)
    noise, penalty = noise_of(settings, survey), penalty_of(settings)
    if graphic:
        sigma = content.graphic_sigma(penalty, noise, survey.contrast)
    else:
        sigma = _tv_weight(survey, noise) / _typical_slope(penalty, survey)
    return _defaults(settings, sigma=settings.strength * sigma, chroma_weight=1.0 if graphic else P['cw'])


def _tv_weight(survey: Survey, noise: float) -> float:
    """λ for convex TV: noise² over the scale of the scene's gradients, at the resolution that the data reach."""
    resolved = max(survey.spectrum.resolved_share(noise), 1e-4)
    weight = P['lam'] * 2.3*noise * resolved ** P['pd'] * (noise / survey.gradient) ** (1 - P['pn'])
    return min(weight, 2 * noise)


def _typical_slope(penalty: Penalty, survey: Survey) -> float:
    """g′ at a typical difference, which makes σ g′ comparable with convex TV's λ."""
    typical = min(P['ncs'] * survey.gradient, 10 * max(getattr(penalty, "epsilon", 0), 0)) if not hasattr(penalty, "q") else P['ncs'] * survey.gradient
    return float(penalty.slope(np.array(typical)))


def stiffness(settings: Settings, survey: Survey) -> float:
    """The weight of a quadratic prior that pulls as hard as ours does on a typical difference."""
    return (settings.sigma or 0.0) * _typical_slope(penalty_of(settings), survey) / (P['a'] * survey.gradient)


def _choose_schedule(settings: Settings, survey: Survey, graphic: bool, sigma_is_automatic: bool) -> Settings:
    convex = _is_convex(settings)
    if settings.alpha is not None:  # a user's own schedule gets no extras
        settings = _defaults(settings, relaxation=1.0, epsilon_start=settings.epsilon)
    elif graphic:
        alpha = settings.strength * content.graphic_alpha(noise_of(settings, survey), survey.contrast)
        start = content.GRAPHIC_EPSILON_START * survey.contrast
        settings = _defaults(settings, alpha=alpha, alpha_growth=1.0, epsilon_start=start)
    elif convex:
        settings = _defaults(settings, alpha=stiffness(settings, survey), epsilon_start=settings.epsilon)
    else:
        start = P['nce'] * survey.gradient
        settings = _defaults(settings, alpha=P['nca'] * stiffness(settings, survey), epsilon_start=start)
    if not sigma_is_automatic:  # the objective is the user's, so solve it
        settings = _defaults(settings, iterations=P['nci'], tolerance=1e-4)
    iterations = P['git'] if graphic else P['it'] if convex else 40
    growth = 1.0 if convex else P['ncg']
    settings = _defaults(settings, iterations=iterations, tolerance=0.0, alpha_growth=growth, relaxation=P['rel'])
    return _defaults(settings, alpha_max=max(1000.0, settings.alpha or 0))


def _choose_engine(settings: Settings, samples: int) -> Settings:
    possible = settings.precision == "float32" and settings.penalty == "power"
    if settings.engine == "numba" and not possible:
        raise SettingsError("engine numba needs precision float32 and penalty power")
    work = samples * ((settings.iterations or 0) * _NUMPY_COST[settings.solver] + 4 * bool(settings.refine))
    return _defaults(settings, engine="numba" if possible and work > _WORTH_COMPILING else "numpy")
