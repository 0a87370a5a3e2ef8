import numpy as np
import pytest

from deblur.settings.parsers import Axes, Choice, LevelOrOff, Number, Region, Switch, canonical_key


@pytest.mark.parametrize(
    ("parse", "given", "expected"),
    [
        (Number(), "1e-7", 1e-7),
        (Number(), "2/3", 2 / 3),
        (Number(), "−2", -2.0),
        (Number(), np.float32(0.5), 0.5),
        (Number(least=1, most=1), 1, 1.0),
        (Number(whole=True), "1e3", 1000),
        (Choice(("ilr-admm",)), " ILR_admm", "ilr-admm"),
        (Switch(), "Yes", True),
        (Switch(), False, False),
        (LevelOrOff(), False, "off"),
        (LevelOrOff(), "0", 0.0),
        (Axes(), "qqzyx", "QQZYX"),
        (Region(), "1, 2,30,40", (1, 2, 30, 40)),
        (Region(), [1, 2, 30, 40], (1, 2, 30, 40)),
    ],
)
def test_values_are_read(parse, given, expected):
    assert parse(given) == expected
    assert type(parse(given)) is type(expected)


@pytest.mark.parametrize(
    ("parse", "given", "cause"),
    [
        *[(Number(), bad, "must be a number") for bad in ("nan", np.inf, True, [1], "1/0", "", 10**400, 1j)],
        (Number(), "0,5", "decimal point"),
        (Number(above=0), 0, "above 0"),
        (Number(most=1), 1.01, "at most 1"),
        (Number(whole=True), 2.5, "whole"),
        (Choice(("open", "periodic")), "periodc", "did you mean 'periodic'"),
        (Choice(("open", "periodic")), 7, "choose from open, periodic"),
        (Switch(), "maybe", "true or false"),
        (LevelOrOff(), "high", "or off"),
        *[(Axes(), bad, "with Y and X") for bad in ("ZY", "YXX", "AYX")],
        *[(Region(), bad, "WIDTH") for bad in ("1,2,3", "1,2,3,-4", 5)],
    ],
)
def test_bad_values_are_refused_with_their_cause(parse, given, cause):
    with pytest.raises(ValueError, match=cause):
        parse(given)


def test_a_huge_value_gets_one_short_line():
    with pytest.raises(ValueError, match=r"\A[^\n]{20,80}\Z"):
        Number()(np.zeros((30, 30)))


def test_keys_are_folded():
    assert {canonical_key(key) for key in ("Alpha-Max", "α_max", " alpha max ")} == {"alpha_max"}
    assert canonical_key("ϵ") == canonical_key("ε") == "epsilon"
