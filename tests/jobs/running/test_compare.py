import numpy as np
import pytest

from deblur.jobs.running.compare import run_trials, variants_of
from deblur.settings import Settings

IMAGE = np.random.default_rng(0).random((20, 24))
KEYWORDS = {"kernel": "box:size=3", "sigma": 1e-3, "iterations": 2}


def test_solvers_and_exponents_are_crossed_without_repeats():
    variants = variants_of(["direct-admm,ILR_admm"], ["1/2", "0.5,1"], Settings())
    assert variants == [{"solver": solver, "q": q} for solver in ("direct-admm", "ilr-admm") for q in (0.5, 1)]


def test_several_exponents_use_the_configs_solver():
    variants = variants_of([], ["0.5,1"], Settings(solver="direct-admm"))
    assert [variant["solver"] for variant in variants] == ["direct-admm"] * 2


@pytest.mark.parametrize(
    ("keywords", "engine"),
    [
        ({}, "numpy"),  # `restore` chooses this engine for so small an image.
        ({"engine": "numba"}, "numba"),
        ({"penalty": "geman"}, "numpy"),
        ({"precision": "float64"}, "numpy"),
    ],
)
def test_all_solvers_run_on_one_engine(keywords, engine):
    trials = run_trials(IMAGE, None, KEYWORDS | keywords, variants_of([], [], Settings()))
    assert [trial.result.settings["engine"] for trial in trials] == [engine] * 3


def test_all_exponents_run_on_one_engine():
    trials = run_trials(IMAGE, None, KEYWORDS, variants_of([], ["0.5,1"], Settings()))
    assert [trial.result.settings["engine"] for trial in trials] == ["numba"] * 2
