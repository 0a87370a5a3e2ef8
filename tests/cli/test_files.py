"""What a file says of itself reaches the restoration, and its output."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from astropy.io import fits
from PIL import Image
from skimage import data

import deblur
from tests.io.formats.builders import BUILDERS, STACK, dng_bytes, lif_bytes

SOFT = deblur.blur(data.camera()[200:264, 200:280], "gaussian:std=1")


def test_what_hides_under_transparency_does_not_matter(restore):
    alpha = np.full_like(SOFT, 255)
    alpha[20:40, 30:50] = 0
    for name, hidden in (("a", 0), ("b", 255)):
        Image.fromarray(np.dstack([np.where(alpha, SOFT, np.uint8(hidden)), alpha])).save(f"{name}.png")
        assert "transparency" in restore(f"{name}.png --save-config c.yaml").stderr
    a, b = (np.array(Image.open(f"{name}.deblurred.png"))[..., 0] for name in "ab")
    assert (a == b)[alpha > 0].all() and (b[alpha == 0] == 255).all() and (a != SOFT)[alpha > 0].any()
    assert yaml.safe_load(Path("c.yaml").read_text())["skip_padding"] is True


@pytest.mark.parametrize("depth", ["auto", "counts", "float"])
def test_nodata_comes_from_the_file(restore, depth):
    hole = np.indices(SOFT.shape).sum(axis=0) % 37 == 0
    tifffile.imwrite("a.tif", np.where(hole, -9999, SOFT.astype("i2")), extratags=[(42113, "s", 0, "-9999")])
    restore(f"a.tif -o b.tif --depth {depth}")
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.asarray() == float(file.pages[0].tags[42113].value), hole)
    assert "nodata" not in restore("a.tif -o b.tif --sigma 0.001").stderr


def test_bayerpat_is_heeded_unless_sigma_is_stated(restore, records):
    fits.writeto("a.fits", SOFT.astype("u2"), fits.Header({"BAYERPAT": "RGGB"}))
    assert records(restore("a.fits --json").stdout)[0]["settings"]["bayer"] is True
    assert "bayer" not in records(restore("a.fits --json --sigma 0.001").stdout)[0]["settings"]


def test_a_picture_that_is_left_alone_is_copied(run):
    Image.fromarray(data.astronaut()[:256, 128:384]).save("a.jpg", quality=85)
    original = Path("a.jpg").read_bytes()
    run("restore a.jpg -o b.jpeg --save-config c.yaml")
    run("restore a.jpg -o c.jpg -c c.yaml")
    assert Path("b.jpeg").read_bytes() == Path("c.jpg").read_bytes() == original
    assert run("restore - -c c.yaml", stdin=original).stdout_bytes == original


def test_an_integer_output_says_how_much_light_it_lost(run):
    scene = np.full((48, 48), 100.0)
    scene[24, 24] = 7e5
    fits.writeto("a.fits", np.random.default_rng(0).poisson(deblur.blur(scene, "gaussian:std=1.5")).astype("u2"))
    said = run("restore a.fits -o b.fits --kernel gaussian:std=1.5").stderr
    run("restore a.fits -o c.fits --kernel gaussian:std=1.5 --depth float")
    whole = fits.getdata("c.fits").astype(float)
    lost = np.maximum(whole - 65535, 0).sum() / np.maximum(whole, 0).sum()
    assert f"lost {100 * lost:.2g}% of the light" in said and np.median(whole) == pytest.approx(100, abs=5)


def test_a_folder_of_new_formats_goes_on_past_truncated_files(restore):
    Path("in").mkdir()
    for name, suffix in {"raw": "dng", "avif": "avif", "lif": "lif", "czi": "czi", "nd2": "nd2"}.items():
        whole = BUILDERS[name]()
        Path(f"in/{name}.{suffix}").write_bytes(whole)
        Path(f"in/cut-{name}.{suffix}").write_bytes(whole[: len(whole) // 2])
    fits.writeto("a.fits", SOFT)
    Path("in/sky.fits.gz").write_bytes(gzip.compress(Path("a.fits").read_bytes()))
    for _ in range(2):  # The second run passes over the first one's outputs.
        assert restore("in -j 1", code=1).stderr.count("truncated") == 5
    made = "avif.*.avif czi.*.ome.tif lif.*.ome.tif nd2.*.ome.tif raw.*.tif sky.*.fits.gz".replace("*", "deblurred")
    assert sorted(path.name for path in Path("in").glob("*deblurred*")) == made.split()


def test_raw_is_restored_in_linear_light(restore, records):
    Path("a.dng").write_bytes(dng_bytes(SOFT / 2000))
    settings = records(restore("a.dng --json").stdout)[0]["settings"]
    assert (settings["linear_light"], settings["full_scale"]) == (True, 65535) and settings["saturation"] > 64000


def test_every_series_is_restored(restore):
    Path("a.lif").write_bytes(lif_bytes(STACK, STACK[:2]))
    restore("a.lif -o all.tif")
    restore("a.lif -o one.tif --series 2")
    np.testing.assert_array_equal(tifffile.imread("all.tif", series=1), tifffile.imread("one.tif"))
    assert (tifffile.imread("one.tif") != STACK[:2].swapaxes(0, 1)).any()


def test_a_config_that_took_four_bands_for_a_colour_picture_still_does(restore):
    tifffile.imwrite("a.tif", np.dstack([SOFT] * 4), photometric="rgb", extrasamples=[0])
    restore("a.tif -o old.tif --axes YXS")
    restore("a.tif -o new.tif")
    assert (tifffile.imread("old.tif")[..., 3] == SOFT).all() and (tifffile.imread("new.tif")[..., 3] != SOFT).any()


def test_an_implied_spacing_does_not_change_an_earlier_config(restore, records):
    fields = {"axes": "ZYX", "unit": "micron"}
    tifffile.imwrite("a.tif", np.stack([SOFT] * 2), imagej=True, resolution=(10, 10), metadata=fields)
    assert records(restore("a.tif --json --sigma 0.001").stdout)[0]["settings"]["z_step"] == 10
    assert records(restore("a.tif --json --sigma 0.001 --axes ZYX").stdout)[0]["settings"].get("z_step", 1) == 1


def test_a_name_that_the_code_page_lacks():
    Image.fromarray(SOFT).save("写真.png")
    command = [sys.executable, "-m", "deblur", "restore", "写真.png", "--kernel", "gaussian:std=1"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert rb"\u5199" in done.stdout + done.stderr


def test_windows_gets_at_most_61_processes(monkeypatch):
    from deblur.jobs.running import batch

    sizes = []
    monkeypatch.setattr(sys, "platform", "win32")

    def pool(waiting, size, *_):
        sizes.append(size)
        waiting.clear()
        yield from ()
        return []

    monkeypatch.setattr(batch, "_run_until_a_worker_dies", pool)
    list(batch._run_in_processes([None] * 200, 128))
    assert sizes == [61]


def test_one_worker_without_the_package_fails_the_cluster_check(monkeypatch):
    from deblur.jobs.running import cluster

    distributed = pytest.importorskip("distributed")

    def version(dask_worker=None):
        if dask_worker is not None and dask_worker.name == 1:
            raise ModuleNotFoundError("No module named 'deblur'")
        return deblur.__version__

    monkeypatch.setattr(cluster, "_version", version)
    options = {"n_workers": 2, "processes": False, "dashboard_address": None, "set_as_default": False}
    with distributed.Client(**options) as client, pytest.raises(deblur.DeblurError, match="need tvq-deblur"):
        cluster._check_workers(client, "here")
