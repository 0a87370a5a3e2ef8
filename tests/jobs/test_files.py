from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import deblur

PIXELS = np.random.default_rng(0).integers(0, 255, (24, 31), np.uint8)


@pytest.fixture(autouse=True)
def _in_a_folder_of_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    iio.imwrite("in/a.png", PIXELS)
    Path("in/b.png").write_bytes(b"no picture")


def test_a_folder_gives_the_library_s_pixels_a_record_for_each_file_and_the_page():
    np.save("kernel.npy", kernel := np.array([[1.0, 2, 0], [0, 4, 1]]))
    records = deblur.restore_files("in", output="out", report="page.html", kernel=Path("kernel.npy"), iterations=3)
    assert [record["outcome"] for record in records] == ["restored", "failed"]
    np.testing.assert_array_equal(iio.imread("out/a.png"), deblur.restore(PIXELS, kernel, iterations=3).image)
    assert "--kernel kernel.npy --iterations 3" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"output": "in/a.png"}, "is an input"), ({"kernel": np.ones((3, 3))}, "takes arrays"), ({"psf": "x"}, "kernel")],
)
def test_a_mistake_is_named_and_nothing_written(keywords, cause):
    with pytest.raises(deblur.SettingsError, match=cause):
        deblur.restore_files("in/a.png", **keywords)
    assert sorted(path.name for path in Path("in").iterdir()) == ["a.png", "b.png"]
    np.testing.assert_array_equal(iio.imread("in/a.png"), PIXELS)
