from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from deblur.model.penalties import Power
from deblur.solvers.admm import loop
from deblur.solvers.admm.loop import Monitor
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve

IMAGE = np.random.default_rng(0).random((1, 8, 9))
PARAMETERS = SolverParameters(
    np.ones((1, 1)), 0.05, Power(0.5, 0.5), make_y_step("ilr-admm"), Schedule(5, 1.0), periodic=True
)


def test_the_loop_reports_why_it_stopped():
    short = deconvolve(IMAGE, PARAMETERS)[1]
    assert (short.stop_reason, len(short.history)) == ("iterations", 5)
    fit, converged = deconvolve(IMAGE, replace(PARAMETERS, schedule=Schedule(500, 1.0, tolerance=1e-6)))
    assert converged.stop_reason == "tolerance"
    assert len(converged.history) < 500
    limit = deconvolve(IMAGE, replace(PARAMETERS, schedule=Schedule(500, 1.0)))[0]
    np.testing.assert_allclose(fit.u, limit.u, atol=1e-4)


def test_measuring_gives_the_objective_and_changes_nothing():
    fit, run = deconvolve(IMAGE, PARAMETERS, monitor=Monitor(measure=True))
    u = fit.u[0]
    lengths = np.hypot(np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u)
    assert run.history[-1].objective == pytest.approx(np.sum((u - IMAGE) ** 2 / 2 + 0.05 * np.sqrt(lengths + 0.5)))
    unmeasured, unmeasured_run = deconvolve(IMAGE, PARAMETERS)
    np.testing.assert_array_equal(unmeasured.u, fit.u)
    assert unmeasured_run.history[-1].objective is None


def test_measuring_is_kept_out_of_the_time(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(loop, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def slow_snr(_):
        clock.now += 100
        return 1.0

    run = deconvolve(IMAGE, PARAMETERS, monitor=Monitor(measure=True, snr=slow_snr))[1]
    assert (run.measuring_seconds, run.history[-1].seconds, run.history[-1].snr_db) == (500, 0, 1)


def test_alpha_grows_to_its_limit():
    steps = Schedule(5, 1.0, alpha_growth=2, alpha_max=5).steps(Power(0.1, 0.5))
    assert [alpha for alpha, _ in steps] == [1, 2, 4, 5, 5]


def test_epsilon_falls_to_its_final_value_before_the_loop_may_stop():
    schedule = Schedule(40, 1.0, tolerance=1, epsilon_start=0.9)
    epsilons = [penalty.epsilon for _, penalty in schedule.steps(PARAMETERS.penalty)]
    assert (epsilons[0], epsilons[-1]) == (0.9, 0.5)
    assert epsilons == sorted(epsilons, reverse=True)
    assert epsilons[len(deconvolve(IMAGE, replace(PARAMETERS, schedule=schedule))[1].history) - 1] == 0.5
