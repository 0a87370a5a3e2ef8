"""The loop that runs ADMM iterations until they converge or the schedule ends, and records their history.

Every solver, problem and engine uses this loop. What one iteration does is up to the `AdmmState` that it is given.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from deblur.errors import DeblurError
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.state import AdmmState

Progress = Callable[[int, int], None]  # It is called with the number of steps done, and their total.
StopReason = Literal["tolerance", "iterations"]

_TEST_INTERVAL = 5  # iterations between stopping tests, each of which costs about as much as a compiled iteration


@dataclass(frozen=True)
class Step:
    """The record of one iteration. The objective, the residuals and the SNR are None unless they were requested.

    Attributes:
        iteration: Its number, counted from 1.
        alpha: The ADMM penalty α that it used.
        seconds: The time from the start of the loop to its end, without that spent on measuring.
        objective: The objective's value after it.
        primal_residual: ‖Ax + By − c‖.
        dual_residual: α‖BᵀA(x − previous x)‖.
        snr_db: The signal-to-noise ratio against a reference image, in dB.
    """

    iteration: int
    alpha: float
    seconds: float
    objective: float | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    snr_db: float | None = None


@dataclass(frozen=True)
class RunLog:
    """The record of a whole run.

    Attributes:
        history: One entry for each iteration.
        stop_reason: Whether the run met its tolerance or used up its iterations.
        measuring_seconds: The time spent on measurements and progress reports, which timings should leave out.
    """

    history: tuple[Step, ...]
    stop_reason: StopReason
    measuring_seconds: float


@dataclass(frozen=True)
class Monitor:
    """What to measure and report during a run.

    Attributes:
        measure: Whether to record the objective, the residuals and the SNR after each iteration.
        snr: Gives the SNR of an iterate x, in dB. It is used only with `measure`.
        progress: Is called after each iteration.
    """

    measure: bool = False
    snr: Callable[[np.ndarray], float] | None = None
    progress: Progress | None = None


def run(state: AdmmState, schedule: Schedule, monitor: Monitor | None = None) -> RunLog:
    """Iterate until the variables converge or the schedule ends.

    Args:
        state: The variables, which are advanced in place and hold the solution afterwards.
        schedule: The ADMM penalty α and the prior's smoothing ε for each iteration, and the stopping rule, which is
            tested only in every fifth iteration.
        monitor: What to measure and report. The default is nothing.

    Returns:
        The run's history, and why it stopped.

    Raises:
        DeblurError: If x holds NaN or infinity at the end.
    """
    monitor = monitor or Monitor()
    history: list[Step] = []
    reason: StopReason = "iterations"
    continuation = schedule.continuation_iterations(state.penalty)
    start = time.perf_counter()
    measuring_seconds = 0.0
    with np.errstate(all="ignore"):  # A non-finite result is reported below, as one error.
        for count, (alpha, penalty) in enumerate(schedule.steps(state.penalty), start=1):
            state.advance(alpha, penalty)

            paused = time.perf_counter()
            history.append(Step(count, alpha, paused - start - measuring_seconds, *_measurements(state, monitor)))
            if monitor.progress:
                monitor.progress(count, schedule.iterations)
            measuring_seconds += time.perf_counter() - paused

            if not np.isfinite(state.x.flat[0]):  # One entry is a cheap test, and an FFT spreads a NaN to all.
                break
            # The run may not stop before ε has come down to its final value.
            is_test_due = schedule.tolerance and count > continuation and count % _TEST_INTERVAL == 0
            if is_test_due and state.has_settled(schedule.tolerance):
                reason = "tolerance"
                break
    if not np.isfinite(state.x).all():
        raise DeblurError(f"the solve turned non-finite by iteration {len(history)}: check sigma, epsilon and alpha")
    return RunLog(tuple(history), reason, measuring_seconds)


def _measurements(state: AdmmState, monitor: Monitor) -> tuple[float | None, ...]:
    """The optional fields of a `Step`, in their order, or nothing if they were not requested."""
    if not monitor.measure:
        return ()
    return (
        state.objective(),
        state.primal_residual(),
        state.dual_residual(),
        monitor.snr(state.x) if monitor.snr else None,
    )
