"""How a channel is treated: every choice, made once for all its tiles."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from deblur.errors import SettingsError
from deblur.estimate.statistics import Survey
from deblur.estimate.tone import is_blur_of_light
from deblur.model.blurs import Blur, Uniform
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.restoration.local_check import LocalCheck
from deblur.restoration.noise import NoiseModel, noise_model_of
from deblur.restoration.noise.camera import Camera
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.presets import Kind, kind_of, photograph
from deblur.restoration.presets.choices import Pace, Resolved, Start, given
from deblur.restoration.refine import Refinement
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling import tiles
from deblur.restoration.tiling.tile_solver import Method
from deblur.settings import Settings
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import Recipe

# Samples times iterations from which the compiled engine repays the time it takes to load.
_WORTH_COMPILING = 12_000_000
_REFINEMENT_COST = 4


@dataclass(frozen=True, eq=False)
class Treatment:
    channel: Channel
    blur: Blur
    settings: dict[str, object]  # a request that gives the same pixels
    warning: str | None
    method: Method | None = None  # None: there is no blur to undo, or nothing to undo it in
    tile: int = 0
    is_sharp: bool = True  # if there is no method: or else no kernel was good enough


def treatment_of(channel: Channel, workers: int, one_piece: bool, stopwatch: Stopwatch) -> Treatment:
    levels, asked, blur = channel.middle.levels, channel.asked, channel.blur
    plain = {"linear_light": False, "noise_model": "gaussian"}
    settings, warning = plain | replace(asked, full_scale=levels.scale).as_dict(), channel.warning
    least_noise, is_checked = 0.0, given(asked.local_check, blur is None and asked.sigma is None)
    if channel.is_empty:
        warning = "a channel in which every pixel is NaN, infinite or masked was left as it is"
        return Treatment(channel, blur or Uniform.none(), settings, warning)
    is_sharp, has_trails = True, False
    if blur is None:
        stopwatch.load_engine(True)
        found = channel.estimate_blur(workers)
        blur, least_noise, warning = found.field or Uniform(found.kernel), found.noise, found.warning or warning
        settings["kernel"], is_sharp = found.spec or found.field or found.kernel, found.is_sharp
        has_trails = found.has_trails
    elif isinstance(blur, Uniform):
        settings["kernel"] = str(parse_spec(asked.kernel)) if is_spec(asked.kernel) else blur.kernel
    elif asked.boundary == "periodic":
        raise SettingsError("a field of kernels needs boundary open: a blur that varies does not wrap around")
    if blur.kernel.size == 1 and isinstance(blur, Uniform) and asked.sigma is None:
        return Treatment(channel, blur, settings, warning, is_sharp=is_sharp)

    model, frames = noise_model_of(asked), list(channel.frames.values())
    noise = model(asked, Survey(frames, blur, model.has_impulses), levels, least_noise)
    samples = len(frames) * frames[0].pixels.size
    compiled = _engine(asked, samples, given(asked.iterations, photograph.ITERATIONS), asked.sigma is None) == "numba"
    stopwatch.load_engine(compiled)
    kind, is_of_light = _kind_and_tone(noise, channel, compiled, has_trails, workers)
    if is_of_light:
        noise = kind.noise = Camera(asked, noise.survey, levels, least_noise)
        settings |= {"linear_light": True, "noise_model": "camera"}
    resolved = _resolved(kind, samples)
    tile = 0 if one_piece or asked.boundary == "periodic" else given(asked.tile, _tile(kind))
    if (method := kind.own_method(resolved)) is None:
        check = LocalCheck.of(noise.survey, noise.level) if is_checked and blur.kernel.ndim == 2 else None
        recipe, refinement = _recipe(kind, resolved), _refinement(kind, resolved)
        method = Method(levels, recipe, refinement, noise.cleaner(), exposure=noise.exposure(), check=check)
    settings |= resolved.as_settings() | noise.found | {"tile": tile, "local_check": method.check is not None}
    return Treatment(channel, blur, settings, warning, method, tile)


def _kind_and_tone(
    noise: NoiseModel, channel: Channel, compiled: bool, has_trails: bool, workers: int
) -> tuple[Kind, bool]:
    """Whether the blur acted on light is asked only of a photograph whose light and noise the user has left open."""
    asked, survey = noise.asked, noise.survey
    is_open = asked.noise_model is None and not asked.nonnegative and asked.boundary == "open" and asked.sigma is None
    if not (is_open and survey.kernel.ndim == 2 and survey.kernel.min() >= 0):
        return kind_of(noise, compiled), False
    probe: Callable[[], bool] = partial(is_blur_of_light, channel.middle, survey.blur, compiled)
    with ThreadPoolExecutor(1) as pool:
        if workers > 1 and compiled and not has_trails:  # most are photographs, so it need not wait for the kind
            probe = pool.submit(probe).result
        kind = kind_of(noise, compiled)
        return kind, type(kind) is photograph.Photograph and (has_trails or probe())


def _tile(kind: Kind) -> int:
    survey = kind.survey
    if survey.is_large and survey.kernel.ndim == 2 and kind.asked.sigma is None:
        return tiles.snug_tile(survey.scenes[0].shape, survey.blur)
    return tiles.automatic_tile(survey.blur)


def _resolved(kind: Kind, samples: int) -> Resolved:
    """What the kind advises, wherever the user left the choice open."""
    asked, prior = kind.asked, kind.prior()
    start = kind.start(prior) if asked.alpha is None else Start(asked.alpha, 0.0, 1.0)  # a user's own gets no extras
    epsilon_start = given(asked.epsilon_start, max(start.epsilon_start, prior.epsilon))
    start = Start(start.alpha, epsilon_start, given(asked.relaxation, start.relaxation))
    pace = Pace(**{name: given(getattr(asked, name), value) for name, value in vars(kind.pace(prior)).items()})
    refine, alpha_max = given(asked.refine, kind.refines()), given(asked.alpha_max, max(1000.0, start.alpha))
    iterations = max(pace.iterations, given(asked.iterations, photograph.ITERATIONS))  # as for the probes' engine
    return Resolved(prior, start, pace, alpha_max, refine, _engine(asked, samples, iterations, refine))


def _engine(asked: Settings, samples: int, iterations: int, refine: bool) -> str:
    """The choice never depends on the solver, so that the times of different solvers can be compared."""
    possible, refine = asked.precision == "float32" and asked.penalty == "power", given(asked.refine, refine)
    if asked.engine == "numba" and not possible:
        raise SettingsError("engine numba needs precision float32 and penalty power")
    cost = iterations + _REFINEMENT_COST * refine
    worthwhile = (refine and asked.quality == "best") or samples * cost > _WORTH_COMPILING
    return given(asked.engine, "numba" if possible and worthwhile else "numpy")


def _recipe(kind: Kind, resolved: Resolved) -> Recipe:
    asked, prior, start, pace = kind.asked, resolved.prior, resolved.start, resolved.pace
    return Recipe(
        kind.survey.kernel,
        prior.sigma,
        prior.g,
        make_y_step(asked.solver, asked.inner_iterations),
        Schedule(**vars(pace), alpha=start.alpha, alpha_max=resolved.alpha_max, epsilon_start=start.epsilon_start),
        relaxation=start.relaxation,
        isotropic=asked.tv == "isotropic",
        periodic=asked.boundary == "periodic",
        chroma_weight=prior.chroma_weight,
        z_step=given(asked.z_step, 1.0),
        ceiling=kind.survey.ceiling,
        floor=kind.noise.levels.floor,
        poisson_level=kind.noise.poisson_level(),
        compiled=resolved.engine == "numba",
    )


def _refinement(kind: Kind, resolved: Resolved) -> Refinement | None:
    if not resolved.refine:
        return None
    noise = kind.noise.level * math.sqrt(kind.asked.strength)
    # Error that is not white noise, from JPEG or an inexact kernel, looks like texture. Less of it is let back in.
    distrust = (noise / max(kind.survey.spectrum.white_noise, noise / 4)) ** 2
    stiffness = kind.stiffness(resolved.prior) * max(distrust, 1)
    return kind.noise.refinement(noise, stiffness, resolved.engine == "numba", kind.asked.quality == "best")
