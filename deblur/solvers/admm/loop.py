"""The one loop. Every solver, problem and engine runs through it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from deblur.errors import DeblurError
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.state import AdmmState

Progress = Callable[[int, int], None]  # steps done, and steps in all
StopReason = Literal["tolerance", "iterations"]

_TEST_EVERY = 5  # the stopping test costs about as much as a compiled iteration


@dataclass(frozen=True)
class Step:
    """One iteration. The objective, the residuals and the SNR are measured only on request."""

    iteration: int
    alpha: float
    seconds: float  # since the start, without the time spent on measuring
    objective: float | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    snr_db: float | None = None


@dataclass(frozen=True)
class RunLog:
    history: tuple[Step, ...]
    stop_reason: StopReason
    measuring_seconds: float


@dataclass(frozen=True)
class Monitor:
    """What a caller wants to see of a run."""

    measure: bool = False
    snr: Callable[[np.ndarray], float] | None = None
    progress: Progress | None = None


def run(state: AdmmState, schedule: Schedule, monitor: Monitor | None = None) -> RunLog:
    """Advance `state` until it settles or the schedule ends."""
    monitor = monitor or Monitor()
    history: list[Step] = []
    reason: StopReason = "iterations"
    descent = schedule.descent(state.penalty)
    start, measuring = time.perf_counter(), 0.0
    with np.errstate(all="ignore"):  # what turns non-finite is reported below
        for count, (alpha, penalty) in enumerate(schedule.steps(state.penalty), start=1):
            state.advance(alpha, penalty)
            paused = time.perf_counter()
            history.append(Step(count, alpha, paused - start - measuring, *_measurements(state, monitor)))
            if monitor.progress:
                monitor.progress(count, schedule.iterations)
            measuring += time.perf_counter() - paused
            if not np.isfinite(state.x.flat[0]):
                break
            due = schedule.tolerance and count > descent and count % _TEST_EVERY == 0
            if due and state.has_settled(schedule.tolerance):
                reason = "tolerance"
                break
    if not np.isfinite(state.x).all():
        raise DeblurError(f"the solve turned non-finite by iteration {len(history)}: check sigma, epsilon and alpha")
    return RunLog(tuple(history), reason, measuring)


def _measurements(state: AdmmState, monitor: Monitor) -> tuple[float | None, ...]:
    if not monitor.measure:
        return ()
    return (
        state.objective(),
        state.primal_residual(),
        state.dual_residual(),
        monitor.snr(state.x) if monitor.snr else None,
    )
