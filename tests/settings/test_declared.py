import subprocess
import sys

import pytest

from deblur import SettingsError
from deblur.settings import DECLARATIONS, Settings, check_setting


def test_every_default_passes_its_own_check_and_is_what_auto_means():
    for name, declaration in DECLARATIONS.items():
        assert check_setting(name, declaration.default) == check_setting(name, "Auto") == declaration.default


def test_later_values_win_and_the_rest_stay():
    first = Settings().updated({"q": "1/2", "ε": "1e-7", "sigma": 1})
    second = first.updated({"Q": 0.8, "sigma": "auto"})
    assert (second.q, second.epsilon, second.sigma, first.q) == (0.8, 1e-7, None, 0.5)


def test_as_dict_keeps_zero_and_false_and_reads_back():
    values = Settings().updated({"tolerance": 0, "refine": False, "region": "0,0,8,8"}).as_dict()
    assert (values["tolerance"], values["refine"]) == (0, False)
    assert "q" not in values
    assert Settings().updated(values).as_dict() == values


def test_a_channel_overrides_the_shared_value_until_a_later_update_sets_it():
    settings = Settings().updated({"q": 1, "channels": [{"q": "0.5", "noise": 0.1}, {}]})
    assert [settings.for_channel(index).q for index in (0, 1)] == [0.5, 1]
    first = settings.updated({"q": 0.7}).for_channel(0)
    assert (first.q, first.noise, first.channels) == (0.7, 0.1, None)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"epsilom": 1}, "unknown setting 'epsilom': did you mean 'epsilon'"),
        ({"q": 0}, "q must be a number, above 0 and at most 1, not 0"),
        ({"q": 1.1}, "q must be"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"sigma": -1}, "sigma must be"),
        ({"iterations": 0}, "iterations must be"),
        ({"alpha_growth": 0.9}, "alpha_growth must be"),
        ({"relaxation": 2}, "relaxation must be"),
        ({"solver": "ilr"}, "did you mean 'ilr-admm'"),
        ({"channels": {"q": 1}}, "must be a list"),
        ({"channels": [{"axes": "YX"}]}, "whole image"),
        ({"channels": [{"q": 3}]}, "q must be"),
    ],
)
def test_a_bad_setting_is_refused_by_name(values, cause):
    with pytest.raises(SettingsError, match=cause):
        Settings().updated(values)


def test_the_settings_load_without_numpy():
    script = "import sys, deblur.settings; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
