"""`--same-settings` makes the automatic choices once for all the inputs."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import deblur
from benchmarks.scenes import sample


@pytest.fixture
def frames():
    """Three frames of one scene, with ever more noise."""
    Path("in").mkdir()
    scene = ndimage.convolve(
        sample("grey256/camera")[30:190, 50:210].astype(float), deblur.make_kernel("disk:radius=3")
    )
    images = [scene + np.random.default_rng(noise).normal(0, noise, scene.shape) for noise in (1, 2, 4)]
    images = [each.round().clip(0, 255).astype(np.uint8) for each in images]
    for index, image in enumerate(images):
        Image.fromarray(image).save(f"in/{index}.png")
    return images


def settings_in(result):
    return [json.loads(line)["settings"] for line in result.stdout.splitlines()]


@pytest.mark.parametrize("kernel", ["disk:radius=3", "disk:auto"])
def test_all_get_the_choices_for_the_middle_input(run, frames, kernel):
    middle = deblur.restore(frames[1], kernel)
    used = settings_in(run(f"restore in -o out --json -j 1 --same-settings --kernel {kernel}"))
    assert used[0] == used[1] == used[2]
    assert (used[0]["kernel"], used[0]["sigma"]) == (middle.settings["kernel"], middle.settings["sigma"])
    np.testing.assert_array_equal(Image.open("out/1.png"), middle.image)


def test_without_the_flag_each_gets_its_own(run, frames):
    used = settings_in(run("restore in -o out --json -j 1 --kernel disk:radius=3"))
    assert used[0]["sigma"] < used[2]["sigma"]


def test_a_resumed_batch_makes_the_same_choices(frames):
    options = {"output": "out", "kernel": "disk:radius=3", "same_settings": True, "skip_existing": True}
    deblur.restore_files("in", **options)
    first = Path("out/2.png").read_bytes()
    Path("out/2.png").unlink()
    assert [each["outcome"] for each in deblur.restore_files("in", **options)] == ["skipped", "skipped", "restored"]
    assert Path("out/2.png").read_bytes() == first


def test_a_broken_middle_file_fails_alone(run, frames):
    Path("in/1.png").write_bytes(b"no picture")
    used = settings_in(run("restore in -o out --json -j 1 --same-settings --kernel disk:radius=3", code=1))
    assert used[1] is None
    assert used[0]["sigma"] == used[2]["sigma"]


def test_a_sharp_middle_input_is_named(run, frames):
    Image.fromarray(sample("grey256/camera")).save("in/1.png")
    assert (
        "leaves every input as it is, because it decides by in/1.png" in run("restore in -o out --same-settings").stderr
    )
    np.testing.assert_array_equal(Image.open("out/0.png"), frames[0])


def test_a_blank_middle_frame_does_not_decide(run, frames):
    Image.fromarray(np.zeros_like(frames[1])).save("in/1.png")
    run("restore in -o out -j 1 --same-settings --kernel disk:radius=3")
    np.testing.assert_array_equal(Image.open("out/0.png"), deblur.restore(frames[0], "disk:radius=3").image)


def test_a_file_of_another_depth_is_refused(run, frames):
    Image.fromarray(257 * frames[0].astype(np.uint16)).save("in/0.png")
    result = run("restore in -o out -j 1 --same-settings --kernel disk:radius=3", code=1)
    assert "decided on uint8 in grey, and this is uint16 in grey" in result.stderr
    assert sorted(path.name for path in Path("out").iterdir()) == ["1.png", "2.png"]


def test_a_new_kernel_does_not_inherit_the_saved_width(run, frames):
    Path("saved.yaml").write_text("kernel: disk:radius=6\nkernel_width: 0.5\n")
    assert "kernel_width" not in settings_in(run("restore in/0.png --json -c saved.yaml --kernel disk:radius=3"))[0]


def test_an_unsolved_middle_input_leaves_the_others_unsolved_and_says_why(run, frames, records):
    Image.fromarray(np.indices(frames[1].shape[:2])[1].astype(np.uint8) // 2).save("in/1.png")
    printed = records(run("restore in -o out --same-settings --json").stdout)
    assert [each["outcome"] for each in printed] == ["unsolved"] * len(frames)
    assert all("decides by in/1.png" in each["warnings"][0] for each in printed)
