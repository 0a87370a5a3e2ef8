import io
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import deblur
from benchmarks import camera, folders, large, paper, peers, photographs, scenes, sensors, tiles, timing
from benchmarks.__main__ import main


def rows_of(text):
    return [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")][2:]


def test_the_plain_transcription_gives_the_pixels_of_the_product():
    image, settings = paper.blurred_image(256)[100:164, 150:201], paper.PAPER | {"iterations": 30}
    restored = deblur.restore(image, **settings, precision="float64", full_scale=1).image
    np.testing.assert_allclose(paper.plain_ilr_admm(image, settings), restored, atol=1e-6)
    assert np.abs(restored - image).max() > 0.05


def test_the_blurred_mirrored_scene_is_the_sharp_one_convolved_plus_noise():
    kernel = scenes.shake_kernel()
    mirrored = scenes.MirroredScene(kernel, scenes.sample("grey256/camera")[40:140, 80:170])
    expected = ndimage.convolve(mirrored.sharp((300, 230)) / 255, kernel)
    error = (mirrored.blurred((300, 230)) / 255 - expected)[10:-10, 10:-10]
    assert error.std() == pytest.approx(scenes.NOISE, rel=0.05)


@pytest.mark.parametrize("best", [peers.best_wiener, peers.best_richardson_lucy])
def test_the_peers_undo_an_asymmetric_blur(best):
    sharp, blurred = scenes.sharp_and_blurred(scenes.sample("grey256/camera")[:160, 40:190], scenes.shake_kernel())
    image = scenes.noisy_8_bit(blurred)
    score = best(image, scenes.shake_kernel(), lambda result: scenes.psnr(sharp, result, 21))
    assert score > scenes.psnr(sharp, image, 21) + 3


def test_the_quality_table_takes_a_folder(tmp_path):
    Image.fromarray(scenes.sample("grey256/camera")[20:140, 60:170]).save(tmp_path / "one.png")
    result = CliRunner().invoke(main, ["quality", "--images", str(tmp_path)], catch_exceptions=False)
    rows = rows_of(result.output)
    assert len(rows) == 4
    assert all(float(row[4]) > float(row[1]) + 1 for row in rows)


def test_a_folder_without_images_is_a_clear_error(tmp_path):
    result = CliRunner().invoke(main, ["quality", "--images", str(tmp_path)])
    assert result.exit_code == 1
    assert "holds no images" in result.output


def test_the_sensor_models_each_pay_off(capsys):
    sensors.main(names=("camera",))
    decibels = {name: float(value.split()[0]) for name, value in rows_of(capsys.readouterr().out)}
    assert decibels["Lead over Richardson–Lucy"] >= 0.5
    assert decibels["Loss to salt and pepper"] <= 2
    assert decibels["Gain from the handling of clipping"] > 0


def test_a_third_of_the_phone_folder_is_sharp():
    pictures = [np.asarray(Image.open(io.BytesIO(each))) for each in folders.phone_shots(["coffee"], (301, 520))]
    sharp, defocused, swung = (ndimage.laplace(each.mean(axis=2)).std() for each in pictures)
    assert {each.shape for each in pictures} == {(301, 520, 3)}
    assert sharp > 2 * max(defocused, swung)


def test_three_of_fourteen_small_shots_are_sharp():
    pictures = [np.asarray(Image.open(io.BytesIO(each))) for each in folders.small_shots(["grey256/camera"], rounds=1)]
    sharp = camera.developed(camera.daylight(scenes.sample("grey256/camera")))
    assert (len(pictures), sum(scenes.psnr(sharp, each) > 32 for each in pictures)) == (14, 3)


def test_a_seam_is_measured_only_where_tiles_meet():
    image = np.zeros((8, 8))
    image[:, 4:] += 0.25
    image[6:] += 1
    assert tiles.largest_step(image, [[0, 0], [0, 4], [4, 0], [4, 4]]) == 0.25


def test_each_shot_counts_as_helped_little_changed_left_alone_or_harmed():
    row = photographs.summary_row("a", [1.0, 4.0, 3.0, 0.5, -0.3, None, None, None, None, -2.2])
    assert row == ["a", "10", "30 %", "20 %", "40 %", "10 %", "+0.6", "-2.2"]


def test_peak_memory_is_the_command_s_own():
    ballast = np.ones(200_000_000, np.uint8)
    cost = timing.run_command(sys.executable, "-c", "b'x' * 60_000_000")
    assert 60 < cost.megabytes < 100 < ballast.nbytes / 1e6


def test_the_rolling_kernel_field_blurs_as_the_camera_does():
    scene, path = camera.daylight(scenes.sample("grey256/camera")[:160]), camera.shake_path(1, 5, 4, moments=12)
    expected, kernel_field = camera.shaken(scene, path), large.rolling_kernel_field(path, scene.shape[:2])
    field_error, single_kernel_error = (
        np.std((deblur.blur(scene, each) - expected)[20:-20, 20:-20]) for each in (kernel_field, kernel_field.kernel)
    )
    assert field_error < single_kernel_error / 3
