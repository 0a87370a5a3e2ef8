import csv

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import deblur
from deblur.cli import main
from deblur.settings import SOLVERS

KERNEL = "gaussian:std=1,size=5"
SETTINGS = {"kernel": KERNEL, "sigma": 1e-3, "epsilon": 0.01, "iterations": 4, "tolerance": 0, "engine": "numpy"}
FLAGS = [word for key, value in SETTINGS.items() for word in (f"--{key}", str(value))]


@pytest.fixture(autouse=True)
def sharp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("deblur.jobs.figures.plots._DPI", 30)
    sharp = np.kron(np.random.default_rng(0).integers(0, 256, (4, 5), np.uint8), np.ones((8, 8), np.uint8))
    Image.fromarray(sharp).save("sharp.png")
    tifffile.imwrite("blurred.tif", deblur.blur(sharp / 255, KERNEL, noise=0.01, seed=0))
    return sharp / 255


def compare(*arguments):
    return CliRunner().invoke(main, ["compare", *FLAGS, *arguments])


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_each_solver_gets_the_snr_of_its_own_restoration(tmp_path, sharp):
    result = compare("blurred.tif", "--reference", "sharp.png", "--q", "0.5")
    assert result.exit_code == 0, result.output
    folder = tmp_path / "blurred.compared"
    table, history = rows_of(folder / "table.csv"), rows_of(folder / "history.csv")
    assert tuple(row["solver"] for row in table) == SOLVERS
    for row in table:
        restored = deblur.restore(tifffile.imread("blurred.tif"), solver=row["solver"], q=0.5, **SETTINGS).image
        expected = 10 * np.log10(sharp.var() / np.mean((restored - sharp) ** 2))
        steps = [step for step in history if step["solver"] == row["solver"]]
        assert [step["iteration"] for step in steps] == ["1", "2", "3", "4"]
        assert [float(row["snr_db"]), float(steps[-1]["snr_db"])] == pytest.approx([expected] * 2, abs=1e-3)
        assert f"{expected:.2f}" in result.stdout
    assert sorted(path.name for path in folder.glob("*.png")) == ["curves.png", "pictures.png"]


def test_several_q_without_a_reference_under_an_odd_name(tmp_path):
    name = r"=$\x^$ 写真.tif"
    (tmp_path / "blurred.tif").rename(name)
    result = compare(name, "--q", "0.3,1", "--q", "1/2", "-o", "a/b")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "SNR needs --reference" in result.stdout
    table = rows_of(tmp_path / "a/b/table.csv")
    assert [(row["solver"], row["q"], row["snr_db"]) for row in table] == [
        ("ilr-admm", q, "") for q in ("0.3", "1.0", "0.5")
    ]
    assert table[0]["input"] == f"'{name}"


def test_an_input_is_not_overwritten(tmp_path):
    before = (tmp_path / "sharp.png").rename("pictures.png").read_bytes()
    result = compare("blurred.tif", "--reference", "pictures.png", "-o", ".")
    assert result.exit_code == 2
    assert "will not be overwritten" in result.stderr
    assert (tmp_path / "pictures.png").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["blurred.tif", "--q", "0.5,2"], 2, "q must be"),
        (["blurred.tif", "--solver", "direct"], 2, "did you mean 'direct-admm'"),
        (["blurred.tif", "--q", "0.5,1", "--penalty", "geman"], 2, "no effect"),
        (["blurred.tif", "--axes", "ZYX"], 2, "do not fit"),
        (["absent.png"], 1, "absent.png"),
        (["blurred.tif", "-o", "sharp.png"], 1, "a file has that name"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, arguments, code, cause):
    result = compare(*arguments)
    assert (result.exit_code, len(result.stderr.splitlines())) == (code, 1)
    assert cause in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["blurred.tif", "sharp.png"]
