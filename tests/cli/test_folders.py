import csv
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def photos(picture):
    for seed, name in enumerate(["a.png", "b.tif", "deep/c.png"]):
        picture(f"photos/{name}", seed)
    Path("photos/notes.txt").write_text("not an image")
    Path("photos/._a.png").write_text("a resource fork")


def test_names_and_subfolders_are_kept(photos, restore, contents):
    restore("photos -o new/flat")
    assert set(contents("new/flat")) == {"a.png", "b.tif"}
    assert restore("photos -o all --recursive").stderr.startswith("3 restored in ")
    assert set(contents("all")) == {"a.png", "b.tif", "deep/c.png"}


@pytest.mark.parametrize("line", ["photos/deep -o out", "photos/deep/c.png -o out/", "photos/deep/c.png -o there"])
def test_one_image_can_go_into_a_folder(photos, restore, contents, line):
    Path("there").mkdir()
    restore(line)
    assert set(contents(line.split()[-1])) == {"c.png"}


@pytest.mark.parametrize("line", ["photos -r", "photos -r -o photos/out", "photos -r --preview photos/look.png"])
def test_a_second_run_does_not_take_outputs_for_inputs(photos, restore, contents, line):
    restore(line)
    first = contents("photos")
    assert restore(line).stderr.startswith("3 restored")
    assert contents("photos") == first


def test_a_second_run_on_a_wildcard_does_not_take_outputs_for_inputs(picture, restore, contents):
    picture("a.png")
    restore("a.png")
    restore("a.deblurred.png a.png")
    assert set(contents(".")) == {"a.png", "a.deblurred.png"}


def test_a_kernel_among_the_images_is_not_restored(photos, run, contents):
    np.save("photos/psf.npy", np.ones((2, 3)))
    run("restore photos -o out --kernel photos/psf.npy --iterations 1")
    assert set(contents("out")) == {"a.png", "b.tif"}


def test_results_do_not_depend_on_jobs(photos, restore, records, contents):
    printed = [records(restore(f"photos -r -o out{jobs} --json --jobs {jobs}").stdout) for jobs in (1, 2, 7)]
    assert contents("out1") == contents("out2") == contents("out7")
    summaries = [[(record["input"], record["settings"]) for record in each] for each in printed]
    assert summaries[0] == summaries[1] == summaries[2]


@pytest.mark.parametrize("jobs", [1, 2])
def test_bad_files_are_named_and_counted_and_the_rest_go_on(photos, restore, contents, jobs):
    Path("photos/0.png").write_bytes(Path("photos/a.png").read_bytes()[:90])
    Image.new("RGB", (9, 9)).save("photos/1.png")  # --axes YX does not suit a colour image.
    result = restore(f"photos missing.png -o out --axes YX --quiet --jobs {jobs}", code=1)
    *errors, summary = result.stderr.splitlines()
    assert all(name in line for name, line in zip(["0.png", "1.png", "missing.png"], errors, strict=True))
    assert summary.startswith("2 restored, 3 failed")
    assert set(contents("out")) == {"a.png", "b.tif"}


def test_an_existing_output_is_replaced_unless_skipped(photos, restore):
    Path("out").mkdir()
    Path("out/a.png").write_text("old")
    assert restore("photos -o out --skip-existing").stderr.startswith("1 restored, 1 skipped")
    assert Path("out/a.png").read_text() == "old"
    restore("photos -o out")
    assert Image.open("out/a.png").size == (40, 32)


def test_references_are_matched_by_name_or_else_by_stem(photos, picture, restore, records):
    for seed, name in enumerate(["a.png", "b.png", "deep/c.bmp"]):
        picture(f"sharp/{name}", seed, blur=0)
    printed = records(restore("photos -r --reference sharp --json").stdout)
    assert [record["input_snr_db"] > 5 for record in printed] == [True] * 3  # A wrong match gives less than 0.


def test_each_image_gets_its_own_side_files(photos, restore, contents):
    restore("photos -r -o out --history logs/h.csv --save-config logs/c.yaml")
    images = ["a.png", "b.tif", "deep/c.png"]
    assert set(contents("logs")) == {f"{image}.{ending}" for image in images for ending in ("h.csv", "c.yaml")}


def test_the_report_keeps_names_as_text(picture, restore):
    picture("=1+1.png")
    Path("@bad.png").touch()
    restore(". -o out --report out/report.csv", code=1)
    rows = list(csv.DictReader(Path("out/report.csv").read_text().splitlines()))
    assert [(row["input"], row["status"], row["iterations"]) for row in rows] == [
        ("'=1+1.png", "restored", "3"),
        ("'@bad.png", "failed", ""),
    ]


def test_odd_names_take_one_line_each(picture, restore, records):
    names = [os.fsdecode(b"caf\xe9.png"), "two\nlines.png"]
    for name in names:
        picture(name)
    assert len(restore(". --report r.csv").stdout.splitlines()) == 2
    assert [record["input"] for record in records(restore(". --json").stdout)] == names


def test_a_folder_without_images_is_an_error(picture, refused):
    picture("photos/deep/a.png")
    assert "--recursive" in refused("restore photos", code=1)
