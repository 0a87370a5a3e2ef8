from pathlib import Path

import numpy as np
import pytest

from deblur import SettingsError
from deblur.jobs.request.loading import load_request


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("set").mkdir()
    np.save("set/k.npy", [[1, 2]])
    np.save("k.npy", [[3, 4]])
    np.save("set/zero.npy", [[1, -1]])

    def config(text):
        Path("set/c.yaml").write_text(text, encoding="utf-8")
        return Path("set/c.yaml")

    return config


def test_a_path_starts_from_where_it_was_written(config):
    path = config("kernel: k.npy")
    assert load_request(path, {}).settings.kernel.tolist() == [[1, 2]]
    assert load_request(path, {"kernel": ("k.npy",)}).settings.kernel.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sigam: 1", "did you mean 'sigma'"),
        ("σ: -1", "sigma must be"),
        ("depth: 12", "depth"),
        ("kernel: none.npy", "none.npy"),
        ("kernel: zero.npy", "zero.npy: the kernel sums to zero"),
        ("kernel: {type: disk}", "needs radius"),
        ("kernel: 5", "kernel must be"),
        ("mask: none.png", "none.png"),
        ("mask: [1]", "mask must be"),
        ("channels: [{q: 7}]", "q must be"),
    ],
)
def test_an_error_names_the_config_and_its_line(config, line, message):
    with pytest.raises(SettingsError, match=rf"^set.c\.yaml, line 3: .*{message}"):
        load_request(config(f"# a comment\nq: 1\n{line}"), {})


def test_flags_override_each_channels_settings_and_keep_the_others(config):
    path = config("channels:\n- {kernel: k.npy, q: 0.5, strength: 2}\n- {kernel: 'disk:radius=1'}")
    first = load_request(path, {"q": "1"}).settings.for_channel(0)
    assert (first.kernel.tolist(), first.q, first.strength) == ([[1, 2]], 1, 2)
    first = load_request(path, {"kernel": ("box:size=2", "box:size=3")}).settings.for_channel(0)
    assert (first.kernel, first.q) == ("box:size=2", 0.5)
    with pytest.raises(SettingsError, match="3 times"):
        load_request(path, {"kernel": ("box:size=2",) * 3})


def test_auto_as_a_flag_undoes_the_config(config):
    settings = load_request(config("kernel: gone.npy\nq: 0.5"), {"kernel": ("auto",), "q": "auto"}).settings
    assert (settings.kernel, settings.q) == (None, None)
