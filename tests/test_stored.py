"""Files that earlier releases saved still open, and give the same pictures. Never regenerate those files."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import deblur
from deblur.cli import main
from deblur.io.images import is_image, read_picture
from deblur.jobs.request.loading import load_request

STORED = Path(__file__).parent / "stored"
CONFIGS = sorted(STORED.glob("*/*.yaml"))
# A result must reach this PSNR, in dB, against the picture that each release made.
MIN_PSNR = {"0.1": 38, "0.2": 55, "0.3": 55}
# The local check is an automatic choice, which may keep the result in other places than it did.
MIN_PSNR_WITH_LOCAL_CHECK = 40


def source_and_result(config):
    (result,) = config.parent.glob(f"{config.stem}.restored.*")
    (source,) = (path for path in config.parent.glob(f"{config.stem}.*") if is_image(path) and path != result)
    return source, result


def psnr(image, expected):
    expected = expected.astype(float)
    return 10 * np.log10(np.ptp(expected) ** 2 / max(np.mean((image - expected) ** 2), 1e-9))


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_config_gives_its_picture_again(config, tmp_path):
    source, result = source_and_result(config)
    output = tmp_path / result.name
    invocation = CliRunner().invoke(main, ["restore", str(source), "-c", str(config), "-o", str(output)])
    assert invocation.exit_code == 0, invocation.output
    expected = read_picture(result).pixels
    min_psnr = MIN_PSNR[config.parent.name]
    if "local_check: true" in config.read_text():
        min_psnr = MIN_PSNR_WITH_LOCAL_CHECK
    # The input must be clearly below the threshold, or doing nothing would pass.
    assert psnr(read_picture(source).pixels, expected) < min_psnr - 3
    assert psnr(read_picture(output).pixels, expected) >= min_psnr


def test_no_automatic_default_acts_under_an_explicit_sigma():
    """The picture has black bars and clipped highlights, and was blurred in linear light."""
    image = read_picture(CONFIGS[0].with_name("known.png")).pixels
    explicit = yaml.safe_load(CONFIGS[0].with_name("known.yaml").read_text())
    explicit |= {"sigma": 0.002, "iterations": 40, "saturation": "off", "refine": False, "chroma_weight": 1}
    minimal = {key: explicit[key] for key in ("kernel", "sigma", "iterations", "alpha", "relaxation", "tolerance")}
    np.testing.assert_array_equal(deblur.restore(image, **minimal).image, deblur.restore(image, **explicit).image)


def test_a_saved_kernel_field_has_the_kernels_of_its_config():
    in_file = load_request(None, {"kernel": str(STORED / "0.2" / "field.npz")}).settings.kernel
    in_config = load_request(STORED / "0.2" / "field.yaml", {}).settings.kernel
    assert in_file.shape == in_config.shape == (400, 600)
    np.testing.assert_array_equal(in_file.kernels, np.load(STORED / "0.2" / "field.npz")["kernels"])
    np.testing.assert_array_equal(in_file.kernels, in_config.kernels)


def entries_of(report):
    """Return each CSV row's filled cells, or each HTML card's outcome, input, pictures, figures and command."""
    text = Path(report).read_text("utf-8")
    if report.endswith(".csv"):
        return [[cell for cell in row.values() if cell] for row in csv.DictReader(text.splitlines())]
    parts = r'(?:data-outcome="|h2 title="|src="|<dd>|<code>)([^"<]+)'
    return [re.findall(parts, card) for card in re.findall("<article.*?</article>", text, re.DOTALL)]


@pytest.mark.parametrize("start", [".", "in"])
@pytest.mark.parametrize(("report", "output"), [("table.csv", "out2"), ("review.html", "out")])
def test_a_saved_report_is_resumed(report, output, start, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "0.2" / "folder", tmp_path / "folder", copy_function=shutil.copyfile)
    before = entries_of(str(folder / report))
    (folder / output / "2.png").unlink()
    monkeypatch.chdir(folder / start)
    line = "restore {0}in -o {0}{1} --kernel gaussian:std=1.1 --report {0}{2} --skip-existing"
    invocation = CliRunner().invoke(main, line.format("" if start == "." else "../", output, report).split())
    assert invocation.exit_code == 0, invocation.output
    after = entries_of(str(folder / report))
    assert (len(after), after[:2]) == (3, before[:2])
    assert all({"restored", f"in/{number}.png"} <= set(entry) for number, entry in enumerate(after))
    assert ("0.04 s" if output == "out" else "0.03883317800003283") in after[1]
    assert "std=1.1" in str(after[2])
    assert all((folder / name).exists() for entry in after for name in entry if name.startswith("review_files/"))


@pytest.mark.parametrize(("report", "output"), [("table.csv", "out2"), ("review.html", "out")])
def test_a_report_of_release_0_3_keeps_all_that_its_entries_had(report, output, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "0.3" / "folder", tmp_path / "folder", copy_function=shutil.copyfile))

    def stored():
        return entries_of(report)[:2], re.findall(
            "data-(?:tiles|parts)='.*?'|--x:\\d+", Path(report).read_text("utf-8")
        )[:6]

    before = stored()
    deblur.restore_files("in/2.png", output=f"{output}/", report=report, kernel="gaussian:std=1.1")
    assert stored() == before
    assert "std=1.1" in str(entries_of(report)[2])
