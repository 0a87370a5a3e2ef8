"""The plan for restoring one channel: its blur, a value for every setting, and the solver for its tiles.

The choices are made once for the whole channel, so that all its frames and tiles are treated alike. `plan_channel`
takes these steps:

1. It takes the given kernel, or estimates the blur.
2. It sets up the noise model, which measures the noise when that is first needed.
3. It chooses a preset (emission, stated objective, graphic or photograph), which supplies the defaults.
4. It lays the user's settings over those defaults.
5. It builds the tile solver from the outcome.

The paper's config sets σ, the weight of the prior, so it gets the preset `StatedObjective` and the tile solver
`TvSolver`, with the config's own values in its `SolverParameters`.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from deblur.errors import SettingsError
from deblur.estimate.statistics import ImageStatistics
from deblur.estimate.tone import is_blur_of_light
from deblur.model.blurs import Blur, UniformBlur
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.restoration.local_check import LocalCheck
from deblur.restoration.noise import NoiseModel, noise_model_of
from deblur.restoration.noise.camera import CameraNoise
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.presets import Preset, choose_preset, photograph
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

# Above this much work, in pixel values times iterations, the compiled engine saves more time than it takes to load.
_MIN_WORK_TO_COMPILE = 12_000_000
# In that measure of work, the refinement counts as this many iterations.
_REFINEMENT_COST = 4


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    """Everything that was decided about one channel before its tiles are solved.

    Attributes:
        channel: The channel's pixels, and the settings that the user requested for it.
        blur: The given or estimated blur.
        settings: The settings with the automatic choices filled in. Requesting them gives the same pixels again.
        warning: A message for the user about this channel, if there is one.
        tile_solver: What restores each tile. It is None if the channel is only copied, as it has no blur or no data.
        tile_side: The side of a tile in pixels, without its overlap, or 0 for no tiling.
        is_sharp: Why a channel has no tile solver: True if there is no blur to remove, and False if the blind estimate
            found no kernel that was good enough.
    """

    channel: Channel
    blur: Blur
    settings: dict[str, object]
    warning: str | None
    tile_solver: TileSolver | None = None
    tile_side: int = 0
    is_sharp: bool = True


def plan_channel(channel: Channel, workers: int, untiled: bool, stopwatch: Stopwatch) -> ChannelPlan:
    """Decide how to restore a channel, estimating its blur and its noise where they are not given.

    Args:
        channel: The channel, with the user's settings for it.
        workers: The number of threads that the estimates may use.
        untiled: Whether to solve each frame whole, whatever the setting `tile` is.
        stopwatch: The restoration's clock, from which the time to load compiled code is excluded.

    Returns:
        The plan. It has no tile solver if there is nothing to solve.

    Raises:
        SettingsError: The settings contradict each other or do not suit the kernel.
    """
    requested = channel.requested
    levels = channel.middle_frame.levels
    warning = channel.warning
    # Each choice is recorded in `settings` as it is made, so that the run can be repeated.
    defaults = {"linear_light": False, "noise_model": "gaussian"}
    settings = defaults | replace(requested, full_scale=levels.scale).as_dict()
    if channel.is_empty:
        warning = "a channel in which every pixel is NaN, infinite or masked was left as it is"
        return ChannelPlan(channel, channel.blur or UniformBlur.none(), settings, warning)

    # 1. Take the given blur, or estimate it.
    blur = channel.blur
    min_noise, is_sharp, has_trails = 0.0, True, False
    if blur is None:
        stopwatch.load_engine(channel.compiles_blur_estimate)
        estimate = channel.estimate_blur(workers)
        blur = estimate.field or UniformBlur(estimate.kernel)
        min_noise, is_sharp, has_trails = estimate.noise, estimate.is_sharp, estimate.has_trails
        warning = estimate.warning or warning
        settings["kernel"] = estimate.spec or estimate.field or estimate.kernel
    elif isinstance(blur, UniformBlur):
        settings["kernel"] = str(parse_spec(requested.kernel)) if is_spec(requested.kernel) else blur.kernel
    elif requested.boundary == "periodic":
        raise SettingsError("a field of kernels needs boundary open: a blur that varies does not wrap around")
    # A 1×1 kernel leaves nothing to deblur. A stated objective (σ is set) is solved all the same, and only denoises.
    if blur.kernel.size == 1 and isinstance(blur, UniformBlur) and not requested.states_objective:
        return ChannelPlan(channel, blur, settings, warning, is_sharp=is_sharp)

    # 2. Set up the noise model.
    frames = list(channel.frames.values())
    noise_type = noise_model_of(requested)
    statistics = ImageStatistics(frames, blur, noise_type.has_impulses)
    noise = noise_type(requested, statistics, levels, min_noise)

    # 3. Choose the preset. That may take trial solves, which run on the engine that a photograph would get.
    value_count = len(frames) * frames[0].pixels.size
    trial_iterations = or_default(requested.iterations, photograph.ITERATIONS)
    compiled = _choose_engine(requested, value_count, trial_iterations, refine=True) == "numba"
    stopwatch.load_engine(compiled)
    preset, needs_camera_model = _choose_preset_and_camera_model(noise, channel, compiled, has_trails, workers)
    if needs_camera_model:
        noise = preset.noise = CameraNoise(requested, statistics, levels, min_noise)
        settings |= {"linear_light": True, "noise_model": "camera"}

    # 4. Lay the user's settings over the preset's defaults.
    choices = _solver_choices(preset, value_count)
    is_tiled = not untiled and requested.boundary != "periodic"
    tile_side = or_default(requested.tile, _default_tile_side(preset)) if is_tiled else 0

    # 5. Build the tile solver. Every preset but emission uses total variation (TV).
    local_check = None
    tile_solver = preset.special_tile_solver(choices)
    if tile_solver is None:
        # An estimated kernel may fit only part of the frame, so by default it is checked in each tile.
        if or_default(requested.local_check, channel.blur is None) and blur.kernel.ndim == 2:
            local_check = LocalCheck.of(statistics, noise.std)
        tile_solver = TvSolver(
            levels,
            _solver_parameters(preset, choices),
            _refinement(preset, choices),
            noise.outlier_masker(),
            forward_model=noise.forward_model(),
            local_check=local_check,
        )
    settings |= choices.as_settings() | noise.measured_settings
    settings |= {"tile": tile_side, "local_check": local_check is not None}
    return ChannelPlan(channel, blur, settings, warning, tile_solver, tile_side)


def _choose_preset_and_camera_model(
    noise: NoiseModel, channel: Channel, compiled: bool, has_trails: bool, workers: int
) -> tuple[Preset, bool]:
    """Return the channel's preset, and whether to switch to the camera model (`CameraNoise`).

    In that model the blur and the photon noise act on linear intensity, before clipping and the tone curve. The
    evidence for it is either the trails of point lights that the blind estimate found (`has_trails`) or a test on the
    image. Only a photograph with a 2-D, non-negative kernel is switched, and only if the user has not chosen a noise
    model, a lower bound or periodic borders.

    `linear_light=False` prevents the switch too, though it is not tested here. It makes the frame's `black` None, and
    for such a frame no trails are sought and the test returns False.
    """
    requested, statistics = noise.requested, noise.statistics
    is_automatic = requested.noise_model is None and not requested.nonnegative and requested.boundary == "open"
    if not (is_automatic and statistics.kernel.ndim == 2 and statistics.kernel.min() >= 0):
        return choose_preset(noise, compiled), False
    blur_precedes_curve: Callable[[], bool] = partial(is_blur_of_light, channel.middle_frame, statistics.blur, compiled)
    with ThreadPoolExecutor(1) as pool:
        # Most images are photographs, so the test starts on another thread before the preset is known.
        if workers > 1 and compiled and not has_trails:
            blur_precedes_curve = pool.submit(blur_precedes_curve).result
        preset = choose_preset(noise, compiled)
        return preset, type(preset) is photograph.Photograph and (has_trails or blur_precedes_curve())


def _default_tile_side(preset: Preset) -> int:
    """Return the automatic side of a tile, in pixels. For a large 2-D frame it is adjusted to fast FFT lengths."""
    statistics = preset.statistics
    if statistics.is_large and statistics.kernel.ndim == 2 and not preset.requested.states_objective:
        return tiles.fft_friendly_tile_side(statistics.readers[0].shape, statistics.blur)
    return tiles.automatic_tile_side(statistics.blur)


def _solver_choices(preset: Preset, value_count: int) -> SolverChoices:
    """Give each setting of the solve the user's value or, where there is none, the preset's default.

    `value_count` is the number of pixel values in the channel, on which the choice of engine depends.
    """
    requested = preset.requested
    prior = preset.prior()

    if requested.alpha is None:
        default_start = preset.schedule_start(prior)
    else:
        # A user who sets the ADMM penalty α gets the plain algorithm: ε is constant, and there is no over-relaxation.
        default_start = ScheduleStart(requested.alpha, epsilon_start=0.0, relaxation=1.0)
    start = ScheduleStart(
        alpha=default_start.alpha,
        epsilon_start=or_default(requested.epsilon_start, max(default_start.epsilon_start, prior.epsilon)),
        relaxation=or_default(requested.relaxation, default_start.relaxation),
    )

    default_steps = preset.schedule_steps(prior)
    steps = ScheduleSteps(
        iterations=or_default(requested.iterations, default_steps.iterations),
        alpha_growth=or_default(requested.alpha_growth, default_steps.alpha_growth),
        tolerance=or_default(requested.tolerance, default_steps.tolerance),
    )

    alpha_max = or_default(requested.alpha_max, max(1000.0, start.alpha))
    refine = or_default(requested.refine, preset.refines())
    # The work counts at least as many iterations as it did when the engine for the trial solves was chosen.
    iterations = max(steps.iterations, or_default(requested.iterations, photograph.ITERATIONS))
    engine = _choose_engine(requested, value_count, iterations, refine)
    return SolverChoices(prior, start, steps, alpha_max, refine, engine)


def _choose_engine(requested: Settings, value_count: int, iterations: int, refine: bool) -> str:
    """Return the requested engine, or else "numba" if it can do the job and is worth loading, and "numpy" if not.

    The choice never depends on the setting `solver`, so that the times of different solvers can be compared.
    """
    can_compile = requested.precision == "float32" and requested.penalty == "power"
    if requested.engine == "numba" and not can_compile:
        raise SettingsError("engine numba needs precision float32 and penalty power")
    refine = or_default(requested.refine, refine)
    work = value_count * (iterations + _REFINEMENT_COST * refine)
    # The best refinement is block matching, which loads Numba in any case.
    is_worthwhile = (refine and requested.quality == "best") or work > _MIN_WORK_TO_COMPILE
    return or_default(requested.engine, "numba" if can_compile and is_worthwhile else "numpy")


def _solver_parameters(preset: Preset, choices: SolverChoices) -> SolverParameters:
    """Gather what the TV solve needs besides the pixels: the kernel, the objective, the y-step and the schedule."""
    requested, prior, start = preset.requested, choices.prior, choices.start
    schedule = Schedule(
        **vars(choices.steps), alpha=start.alpha, alpha_max=choices.alpha_max, epsilon_start=start.epsilon_start
    )
    return SolverParameters(
        kernel=preset.statistics.kernel,
        sigma=prior.sigma,
        penalty=prior.penalty_function,
        y_step=make_y_step(requested.solver, requested.inner_iterations),
        schedule=schedule,
        relaxation=start.relaxation,
        isotropic=requested.tv == "isotropic",
        periodic=requested.boundary == "periodic",
        chroma_weight=prior.chroma_weight,
        z_step=or_default(requested.z_step, 1.0),
        ceiling=preset.statistics.ceiling,
        floor=preset.noise.levels.floor,
        poisson_level=preset.noise.poisson_level(),
        compiled=choices.engine == "numba",
    )


def _refinement(preset: Preset, choices: SolverChoices) -> Refinement | None:
    """Set up the step that brings back texture after the TV solve, or return None if it is turned off."""
    if not choices.refine:
        return None
    noise_std = preset.noise.std * math.sqrt(preset.requested.strength)
    # Error that is not white noise, from JPEG or an inexact kernel, looks like texture. So the refinement is
    # regularised more, by the ratio of the whole variance to its white part, up to a factor of 16.
    variance_ratio = (noise_std / max(preset.statistics.spectrum.white_noise, noise_std / 4)) ** 2
    return preset.noise.refinement_type(
        noise_std=noise_std,
        quadratic_weight=preset.quadratic_weight(choices.prior) * max(variance_ratio, 1),
        compiled=choices.engine == "numba",
        block_matching=preset.requested.quality == "best",
    )
