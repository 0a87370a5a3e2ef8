"""How a channel is treated: every choice, made once for all its tiles."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from deblur.errors import SettingsError
from deblur.estimate.statistics import ImageStatistics
from deblur.estimate.tone import is_blur_of_light
from deblur.model.blurs import Blur, Uniform
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.restoration.local_check import LocalCheck
from deblur.restoration.noise import NoiseModel, noise_model_of
from deblur.restoration.noise.camera import CameraNoise
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.presets import Kind, kind_of, photograph
from deblur.restoration.presets.choices import ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.refine import Refinement
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling import tiles
from deblur.restoration.tiling.task import TileSolver
from deblur.restoration.tiling.tile_solver import TvSolver
from deblur.settings import Settings
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters

# Samples times iterations from which the compiled engine repays the time it takes to load.
_WORTH_COMPILING = 12_000_000
_REFINEMENT_COST = 4


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    channel: Channel
    blur: Blur
    settings: dict[str, object]  # a request that gives the same pixels
    warning: str | None
    method: TileSolver | None = None  # None: there is no blur to undo, or nothing to undo it in
    tile: int = 0
    is_sharp: bool = True  # if there is no method: or else no kernel was good enough


def plan_channel(channel: Channel, workers: int, one_piece: bool, stopwatch: Stopwatch) -> ChannelPlan:
    levels, requested, blur = channel.middle.levels, channel.requested, channel.blur
    plain = {"linear_light": False, "noise_model": "gaussian"}
    settings, warning = plain | replace(requested, full_scale=levels.scale).as_dict(), channel.warning
    least_noise, is_checked = 0.0, or_default(requested.local_check, blur is None)
    if channel.is_empty:
        warning = "a channel in which every pixel is NaN, infinite or masked was left as it is"
        return ChannelPlan(channel, blur or Uniform.none(), settings, warning)
    is_sharp, has_trails = True, False
    if blur is None:
        stopwatch.load_engine(channel.estimates_compiled)
        found = channel.estimate_blur(workers)
        blur, least_noise, warning = found.field or Uniform(found.kernel), found.noise, found.warning or warning
        settings["kernel"], is_sharp = found.spec or found.field or found.kernel, found.is_sharp
        has_trails = found.has_trails
    elif isinstance(blur, Uniform):
        settings["kernel"] = str(parse_spec(requested.kernel)) if is_spec(requested.kernel) else blur.kernel
    elif requested.boundary == "periodic":
        raise SettingsError("a field of kernels needs boundary open: a blur that varies does not wrap around")
    if blur.kernel.size == 1 and isinstance(blur, Uniform) and not requested.states_objective:
        return ChannelPlan(channel, blur, settings, warning, is_sharp=is_sharp)

    model, frames = noise_model_of(requested), list(channel.frames.values())
    noise = model(requested, ImageStatistics(frames, blur, model.has_impulses), levels, least_noise)
    samples = len(frames) * frames[0].pixels.size
    compiled = _engine(requested, samples, or_default(requested.iterations, photograph.ITERATIONS), True) == "numba"
    stopwatch.load_engine(compiled)
    kind, is_of_light = _kind_and_tone(noise, channel, compiled, has_trails, workers)
    if is_of_light:
        noise = kind.noise = CameraNoise(requested, noise.statistics, levels, least_noise)
        settings |= {"linear_light": True, "noise_model": "camera"}
    resolved = _resolved(kind, samples)
    tile = 0 if one_piece or requested.boundary == "periodic" else or_default(requested.tile, _tile(kind))
    check = None
    if (method := kind.own_method(resolved)) is None:
        check = LocalCheck.of(noise.statistics, noise.level) if is_checked and blur.kernel.ndim == 2 else None
        parameters, refinement = _recipe(kind, resolved), _refinement(kind, resolved)
        method = TvSolver(
            levels, parameters, refinement, noise.cleaner(), forward_model=noise.forward_model(), check=check
        )
    settings |= resolved.as_settings() | noise.found | {"tile": tile, "local_check": check is not None}
    return ChannelPlan(channel, blur, settings, warning, method, tile)


def _kind_and_tone(
    noise: NoiseModel, channel: Channel, compiled: bool, has_trails: bool, workers: int
) -> tuple[Kind, bool]:
    """Whether the blur acted on light is asked only of a photograph whose light and noise the user has left open."""
    requested, statistics = noise.requested, noise.statistics
    is_open = requested.noise_model is None and not requested.nonnegative and requested.boundary == "open"
    if not (is_open and statistics.kernel.ndim == 2 and statistics.kernel.min() >= 0):
        return kind_of(noise, compiled), False
    probe: Callable[[], bool] = partial(is_blur_of_light, channel.middle, statistics.blur, compiled)
    with ThreadPoolExecutor(1) as pool:
        if workers > 1 and compiled and not has_trails:  # most are photographs, so it need not wait for the kind
            probe = pool.submit(probe).result
        kind = kind_of(noise, compiled)
        return kind, type(kind) is photograph.Photograph and (has_trails or probe())


def _tile(kind: Kind) -> int:
    statistics = kind.statistics
    if statistics.is_large and statistics.kernel.ndim == 2 and not kind.requested.states_objective:
        return tiles.snug_tile(statistics.readers[0].shape, statistics.blur)
    return tiles.automatic_tile(statistics.blur)


def _resolved(kind: Kind, samples: int) -> SolverChoices:
    """What the kind advises, wherever the user left the choice open."""
    requested, prior = kind.requested, kind.prior()
    start = (
        kind.start(prior) if requested.alpha is None else ScheduleStart(requested.alpha, 0.0, 1.0)
    )  # a user's own gets no extras
    epsilon_start = or_default(requested.epsilon_start, max(start.epsilon_start, prior.epsilon))
    start = ScheduleStart(start.alpha, epsilon_start, or_default(requested.relaxation, start.relaxation))
    pace = ScheduleSteps(
        **{name: or_default(getattr(requested, name), value) for name, value in vars(kind.pace(prior)).items()}
    )
    refine, alpha_max = (
        or_default(requested.refine, kind.refines()),
        or_default(requested.alpha_max, max(1000.0, start.alpha)),
    )
    iterations = max(
        pace.iterations, or_default(requested.iterations, photograph.ITERATIONS)
    )  # as for the probes' engine
    return SolverChoices(prior, start, pace, alpha_max, refine, _engine(requested, samples, iterations, refine))


def _engine(requested: Settings, samples: int, iterations: int, refine: bool) -> str:
    """The choice never depends on the solver, so that the times of different solvers can be compared."""
    possible, refine = (
        requested.precision == "float32" and requested.penalty == "power",
        or_default(requested.refine, refine),
    )
    if requested.engine == "numba" and not possible:
        raise SettingsError("engine numba needs precision float32 and penalty power")
    cost = iterations + _REFINEMENT_COST * refine
    worthwhile = (refine and requested.quality == "best") or samples * cost > _WORTH_COMPILING
    return or_default(requested.engine, "numba" if possible and worthwhile else "numpy")


def _recipe(kind: Kind, resolved: SolverChoices) -> SolverParameters:
    requested, prior, start, pace = kind.requested, resolved.prior, resolved.start, resolved.pace
    return SolverParameters(
        kind.statistics.kernel,
        prior.sigma,
        prior.g,
        make_y_step(requested.solver, requested.inner_iterations),
        Schedule(**vars(pace), alpha=start.alpha, alpha_max=resolved.alpha_max, epsilon_start=start.epsilon_start),
        relaxation=start.relaxation,
        isotropic=requested.tv == "isotropic",
        periodic=requested.boundary == "periodic",
        chroma_weight=prior.chroma_weight,
        z_step=or_default(requested.z_step, 1.0),
        ceiling=kind.statistics.ceiling,
        floor=kind.noise.levels.floor,
        poisson_level=kind.noise.poisson_level(),
        compiled=resolved.engine == "numba",
    )


def _refinement(kind: Kind, resolved: SolverChoices) -> Refinement | None:
    if not resolved.refine:
        return None
    noise = kind.noise.level * math.sqrt(kind.requested.strength)
    # Error that is not white noise, from JPEG or an inexact kernel, looks like texture. Less of it is let back in.
    distrust = (noise / max(kind.statistics.spectrum.white_noise, noise / 4)) ** 2
    stiffness = kind.stiffness(resolved.prior) * max(distrust, 1)
    return kind.noise.refinement(noise, stiffness, resolved.engine == "numba", kind.requested.quality == "best")
