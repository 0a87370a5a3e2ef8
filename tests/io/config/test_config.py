import numpy as np
import pytest
import yaml

from deblur.errors import SettingsError
from deblur.io.config.reading import read_config
from deblur.io.config.writing import write_config

CLEAN = "# réglages\nKernel: {Type: gaussian, STD: 1.5}\nq: 1/2\n\nε: 1e-7\nAlpha-Max: 1000\n"
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "c.yaml")

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_spellings_give_the_clean_result(read, encoding, newline):
    config = read(CLEAN.replace("\n", newline), encoding)
    assert config == {"kernel": {"type": "gaussian", "std": 1.5}, "q": "1/2", "epsilon": 1e-7, "alpha_max": 1000}
    assert config.lines == {"kernel": 2, "q": 3, "epsilon": 5, "alpha_max": 6}


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(read):
    assert read("# é\nq: 1", "cp1252") == {"q": 1}
    with pytest.raises(SettingsError, match=r"line 2.*UTF-8"):
        read("q: 1\nkernel: é.csv", "cp1252")


@pytest.mark.parametrize("text", ["010", "1:30", "1_000", "0x10", "no", "2024-01-02", "0,5"])
def test_what_yaml_versions_read_differently_stays_text(read, text):
    assert read(f"a: {text}") == {"a": text}


def test_aliases_merges_and_empty_files(read):
    assert read("a: &k {std: 1, size: 3}\nb: {<<: *k, std: 2}")["b"] == {"std": 2, "size": 3}
    assert read("# nothing\n") == read("---\n") == read("format_version: 1") == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ε: 1\nq: 1\nEpsilon: 2", "line 3: duplicate key 'Epsilon': line 1"),
        ("kernel:\n  std: 1\n  STD: 2", "line 3: duplicate"),
        ("q: 1\nformat_version: 2", "line 2.*upgrade"),
        ("q: !!python/object/apply:os.getcwd []", "not allowed"),
        (ALIAS_BOMB, "aliases"),
        ("a: &a [*a]", "alias"),
        ("a: " + "[" * 100_000, "nest"),
        ("q: 1\n---\nq: 2", "line 3.*second"),
        ("q=0.5", "key: value"),
        ("kernel:\n\tstd: 1", "line 2.*tabs"),
        ("q: [1\n", "not valid YAML"),
        ("q: \x01", "not valid YAML"),
        ("[1]: 2", "plain name"),
        ("#" * (17 << 20), "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_config_gets_one_line_with_the_cause(read, text, message):
    with pytest.raises(SettingsError, match=message) as caught:
        read(text)
    assert "c.yaml" in str(caught.value) and "\n" not in str(caught.value)


def test_a_written_config_reads_back_exactly(tmp_path):
    kernel = np.random.default_rng(0).random((2, 3, 4)) ** 40
    scalars = {"sigma": 1e-7, "q": 1 / 3, "name": "1e5", "word": "é\xa0−", "refine": False, "noise": None}
    path = tmp_path / "c.yaml"
    write_config(path, {"kernel": kernel, "iterations": np.int64(3), **scalars})
    expected = {"kernel": kernel.tolist(), "iterations": 3, **scalars}
    assert read_config(path) == expected
    text = path.read_text("utf-8")
    assert yaml.safe_load(text) == {"format_version": 1, **expected}
    assert text.startswith("format_version: 1\n") and text.count("[") == 6
