"""From a preset and the user's settings to a solver: every setting of the solve gets a value, and the engine is chosen.

A channel's own solve and the trial solves that compare candidates are both set up here, so that they behave alike.
"""

import math

from deblur.errors import SettingsError
from deblur.restoration.presets import Preset, photograph
from deblur.restoration.presets.choices import ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.refine import Refinement
from deblur.restoration.tiling.tile_solver import TvSolver
from deblur.settings import Settings
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters

# Above this much work, in pixel values times iterations, the compiled engine saves more time than it takes to load.
_MIN_WORK_TO_COMPILE = 12_000_000
# In that measure of work, the refinement counts as this many iterations.
_REFINEMENT_COST = 4


def solver_choices(preset: Preset, value_count: float) -> SolverChoices:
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
    engine = choose_engine(requested, value_count, iterations, refine)
    return SolverChoices(prior, start, steps, alpha_max, refine, engine)


def choose_engine(requested: Settings, value_count: float, iterations: int, refine: bool) -> str:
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


def tv_solver(preset: Preset, choices: SolverChoices) -> TvSolver:
    """Build the solver that restores a tile by total variation (TV), for a `preset` and the `choices` made from it."""
    noise = preset.noise
    return TvSolver(
        noise.levels,
        _solver_parameters(preset, choices),
        _refinement(preset, choices),
        noise.outlier_masker(),
        forward_model=noise.forward_model(),
    )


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
        coloured_noise=preset.noise.coloured_noise(),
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
