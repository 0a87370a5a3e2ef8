import csv
import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import deblur

SKEWED = np.array([[0, 1, 2, 0], [1, 9, 3, 1], [0, 2, 0, 0]])


def pixels(source):
    return np.asarray(Image.open(source))


def test_the_output_is_the_librarys_and_lies_beside_the_input(picture, restore):
    blurred = picture("in/a.png")
    result = restore("in/a.png")
    expected = deblur.restore(blurred, "gaussian:std=1", iterations=3).image
    assert np.array_equal(pixels("in/a.deblurred.png"), expected)
    assert not np.array_equal(expected, blurred)
    assert all(words in result.stdout for words in ("SNR needs --reference", "residual", "3 iterations", "sigma"))
    assert result.stderr == ""
    assert restore("in/a.png --quiet").output == ""


@pytest.mark.parametrize("reference", ["sharp.png", "sharp16.png", "sharp.npy"])
def test_scores_agree_with_scikit_image_whatever_the_references_depth(picture, restore, records, reference):
    blurred, sharp = picture("a.png"), picture("sharp.png", blur=0)
    Image.fromarray(sharp.astype(np.uint16) * 257).save("sharp16.png")
    np.save("sharp.npy", sharp / 255)
    (record,) = records(restore(f"a.png -o b.png --json --reference {reference}").stdout)
    restored = pixels("b.png")
    for field, image in (("snr_db", restored), ("input_snr_db", blurred)):
        assert record[field] == pytest.approx(
            10 * np.log10(sharp.var() / np.mean((sharp - 1.0 * image) ** 2)), abs=1e-3
        )
    assert record["psnr_db"] == pytest.approx(peak_signal_noise_ratio(sharp, restored), abs=1e-3)
    assert record["ssim"] == pytest.approx(structural_similarity(sharp, restored), abs=1e-4)
    assert f"SNR {record['snr_db']:.2f} dB" in restore(f"a.png --reference {reference}").stdout


def test_json_has_the_same_fields_for_every_status(picture, restore, records):
    picture("a.png")
    lines = [restore("a.png --json"), restore("a.png --json --skip-existing"), restore("none.png --json", code=1)]
    restored, skipped, failed = records("".join(line.stdout for line in lines))
    assert [each["status"] for each in (restored, skipped, failed)] == ["restored", "skipped", "failed"]
    assert list(restored) == list(skipped) == list(failed)
    assert (restored["output"], restored["snr_db"], restored["iterations"]) == ("a.deblurred.png", None, 3)
    assert restored["settings"]["sigma"] > 0
    assert (failed["output"], "none.png" in failed["error"]) == (None, True)


def test_a_perfect_score_is_still_json(picture, restore, records):
    picture("a.png")
    assert records(restore("a.png --reference a.png --json").stdout)[0]["input_snr_db"] is None


def test_a_flag_overrides_the_config_which_overrides_the_default(picture, run, records):
    picture("a.png")
    Path("c.yaml").write_text("kernel: {type: disk, radius: 1}\nq: 1/2\nsolver: direct-admm\niterations: 2\nrefine: on")
    settings = records(run("restore a.png -c c.yaml --q 0.6 --no-refine --json").stdout)[0]["settings"]
    assert [settings[key] for key in ("q", "refine", "solver", "boundary")] == [0.6, False, "direct-admm", "open"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.png", "missing.png"),
        ("no/such/missing.png", "cannot read"),
        ("empty.png", "empty"),
        ("a.png --max-pixels 100", "--max-pixels"),
        ("a.png -o no/b.png", "no/b.png"),
        ("a.png --history no/h.csv", "no/h.csv"),
        ("a.png --reference other.png", "16×16"),
    ],
)
def test_a_file_that_fails_gets_one_line_and_exit_1(picture, refused, line, message):
    picture("a.png")
    picture("other.png", shape=(16, 16))
    Path("empty.png").touch()
    assert message in refused(f"restore --kernel disk:radius=1 {line}", code=1)


@pytest.mark.parametrize(("depth", "dtype", "white"), [("16", np.uint16, 65535), ("float", np.float32, 1)])
def test_a_deeper_output_is_not_rounded_on_the_way(picture, restore, records, depth, dtype, white):
    picture("a.png")
    picture("sharp.png", blur=0)
    (plain,) = records(restore("a.png -o b.png --reference sharp.png --json").stdout)
    (deep,) = records(restore(f"a.png -o b.tif --reference sharp.png --json --depth {depth}").stdout)
    written = tifffile.imread("b.tif")
    assert written.dtype == dtype
    assert 0.3 < np.abs(written * (255 / white) - pixels("b.png")).max() < 0.51
    error = written / np.float64(white) - pixels("sharp.png") / 255
    assert deep["psnr_db"] == pytest.approx(-10 * np.log10(np.mean(error**2)), abs=0.01)
    assert deep["psnr_db"] > plain["psnr_db"]


def test_a_loss_is_warned_of_even_when_quiet(picture, restore):
    np.save("a.npy", picture("a.png") / 255)
    assert restore("a.npy -o b.jpg --quiet").stderr.startswith("Warning: a.npy: ")


def test_pipes_carry_the_image_alone(picture, restore, records):
    picture("a.bmp")
    restore("a.bmp")
    result = restore("- --json", stdin=Path("a.bmp").read_bytes())
    assert result.stdout_bytes == Path("a.deblurred.bmp").read_bytes()
    assert records(result.stderr)[0]["output"] == "-"
    assert np.array_equal(pixels(io.BytesIO(restore("a.bmp -o -").stdout_bytes)), pixels("a.deblurred.bmp"))
    assert "stdin" in restore("-", stdin=b"words", code=1).stderr


@pytest.mark.parametrize("line", ["a.png -o -", ". --json"])
def test_a_closed_pipe_ends_the_command_quietly(picture, start, line):
    picture("a.png")
    process = start(f"deblur restore {line} --kernel disk:radius=1", stdout=subprocess.PIPE)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 1)


def test_the_history_ends_at_the_reported_snr(picture, restore, records):
    np.save("a.npy", picture("a.png") / 255)
    picture("sharp.png", blur=0)
    (record,) = records(restore("a.npy --no-refine --reference sharp.png --history h.csv --json").stdout)
    rows = list(csv.DictReader(Path("h.csv").read_text().splitlines()))
    assert [row["iteration"] for row in rows] == ["1", "2", "3"]
    assert float(rows[-1]["snr_db"]) == pytest.approx(record["snr_db"], abs=0.01)
    assert float(rows[-1]["objective"]) > 0


def test_the_saved_kernel_is_normalised_and_not_flipped(picture, run):
    picture("a.png")
    np.savetxt("k.csv", SKEWED, delimiter=",")
    run("restore a.png --kernel k.csv --iterations 1 --save-kernel saved.npy")
    assert np.allclose(np.load("saved.npy"), SKEWED / SKEWED.sum())


@pytest.mark.parametrize(
    "line",
    [
        "a.npy --kernel motion:length=3.3,angle=20",
        "a.npy --kernel files/k.npy --mask files/mask.png",
        "a.npy --kernel disk:radius=1.5 --depth 16 --strength 2",
        "a.npy --kernel disk:radius=1.5 --sigma 1e-4 --q 0.5",
        "a.npy --kernel gaussian:auto",
        "a.npy --kernel auto:size=9",
        "channels.npy --axes CYX --kernel files/k.npy --kernel gaussian:std=1",
        "channels.npy --axes CYX --kernel auto:size=9",
    ],
)
def test_a_saved_config_gives_the_same_pixels_after_a_move(picture, run, line):
    planes = [picture("files/a.png", seed, (64, 72), blur=1.5) / 255 for seed in (0, 1)]
    np.save("a.npy", planes[0])
    np.save("channels.npy", planes)
    np.save("files/k.npy", SKEWED)
    Image.fromarray(planes[0] > 0.8).save("files/mask.png")
    Path("files/configs").mkdir()
    run(f"restore {line} --iterations 4 -o first.npy --save-config files/configs/saved.yaml")
    saved = yaml.safe_load(Path("files/configs/saved.yaml").read_text())
    assert saved["format_version"] == 1
    assert all("auto" not in str(channel.get("kernel")) for channel in saved.get("channels", [saved]))
    Path("files").rename("moved")
    run(f"restore {line.split()[0]} -o second.npy -c moved/configs/saved.yaml")
    assert Path("first.npy").read_bytes() == Path("second.npy").read_bytes()


def test_a_fitted_kernel_is_printed_as_a_flag_to_use_again(picture, run):
    picture("a.png", shape=(96, 96), blur=1.5)
    flag = run("restore a.png --kernel gaussian:auto --iterations 3").stdout.partition("fitted: ")[2]
    assert flag.startswith("--kernel gaussian:std=")
    assert "fitted" not in run(f"restore a.png --iterations 3 {flag}").stdout


def test_each_channel_gets_its_own_kernel(picture, run):
    stack = np.stack([picture("a.png", seed) for seed in (0, 1)])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "CYX"})
    kernels = ["disk:radius=2", "gaussian:std=1"]
    run(f"restore a.tif -o b.tif --iterations 3 --kernel {' --kernel '.join(kernels)}")
    expected = deblur.restore(stack, axes="CYX", iterations=3, channels=[{"kernel": each} for each in kernels])
    assert np.array_equal(tifffile.imread("b.tif"), expected.image)


@pytest.mark.parametrize(
    ("flag", "ignored_with", "used_with"),
    [
        ("--strength 2", "--sigma 1e-3", "--sigma auto"),
        ("--quality best", "--sigma 1e-3", "--no-refine"),
        ("--gain 2", "", "--noise-model poisson"),
        ("--no-nonnegative", "--noise-model poisson", ""),
        ("--q 0.5", "--penalty geman", ""),
        ("--inner-iterations 2", "", "--solver in-loop-admm"),
        ("--alpha 20", "--alpha-max 10", ""),
    ],
)
def test_a_flag_without_effect_is_warned_of(restore, picture, flag, ignored_with, used_with):
    picture("a.png")
    assert restore(f"a.png {flag} {ignored_with}").stderr.startswith(f"Warning: {flag.split()[0]} ")
    assert restore(f"a.png {flag} {used_with}").stderr == ""


def test_a_saved_config_warns_only_of_flags_laid_over_it(restore, picture):
    picture("a.png")
    assert "does not crop" in restore("a.png --strength 2 --region 0,0,16,16 --save-config a.yaml").stderr
    assert restore("a.png -c a.yaml").stderr == ""
    assert "--sigma auto" in restore("a.png -c a.yaml --strength 3").stderr


def test_an_unchanged_image_reports_no_estimate(run, picture):
    picture("a.png", shape=(8, 8))
    assert re.fullmatch(r"a\.png -> a\.deblurred\.png: unchanged \([a-z ]+\)\n", run("restore a.png").stdout)
