"""A side file never takes the place of a picture, and one that fails leaves its picture unfinished."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import deblur
from deblur.io.images import write_picture
from deblur.io.kernels.fields import write_blur
from deblur.io.picture import Picture
from deblur.jobs.planning.saved_kernels import is_saved_kernel
from deblur.jobs.running import cluster, restore_file

TEXT_FLAGS = ["--report", "--history", "--save-config"]
FORMATS = ["png", "jpg", "webp", "avif", "bmp", "tif", "ome.tif", "npy", "fits"]
SOLVE = "--kernel gaussian:std=1 --iterations 3"


@pytest.mark.parametrize("flag", [*TEXT_FLAGS, "--preview", "--save-kernel"])
@pytest.mark.parametrize("names", ["a.png b.png", "a.png b.png c.png", "IMG_1.JPG IMG_2.JPG", "a.tif b.tif"])
def test_a_forgotten_name_overwrites_no_picture(picture, refused, flag, names):
    for seed, name in enumerate(names.split()):
        picture(name, seed)
    assert "forgotten" in refused(f"restore {flag} {names} {SOLVE}")


@pytest.mark.parametrize("line", ["kernel -o a.png b.png", "kernel disk:radius=2 -o a.png"])
def test_a_forgotten_name_overwrites_no_picture_in_the_other_commands(picture, refused, line):
    picture("a.png")
    picture("b.png", 1)
    assert "forgotten" in refused(line)


@pytest.mark.parametrize("name", ["r.PNG", "r.ome.tif", "r.fits.gz", "r.CR2", "r.heic", "r.gif", "r.psd"])
def test_text_never_takes_the_suffix_of_an_image(picture, refused, name):
    picture("a.png")
    for flag in TEXT_FLAGS:
        assert "names an image" in refused(f"restore a.png {flag} {name}")
        with pytest.raises(deblur.SettingsError, match="names an image"):
            deblur.restore_files("a.png", **{flag[2:].replace("-", "_"): name})


@pytest.mark.parametrize(
    "content",
    [
        b"\x89PNG\r\n\x1a\n",
        b"GIF89a\x10\0\x10\0",
        b"8BPS\0\1",
        b"P2\n2 1\n255\n70 80\n",
        b"SIMPLE  =                    T",
        b'<?xml version="1.0"?>\n<!-- a > b -->\n<svg></svg>',
        bytes(range(130, 250)),
    ],
)
def test_text_replaces_only_text(picture, refused, content):
    picture("a.png")
    Path("scan").write_bytes(content)
    Path("soft.csv").symlink_to("scan")
    Path("table.csv").hardlink_to("scan")
    lines = [f"restore a.png {flag} {name}" for flag in TEXT_FLAGS for name in ("scan", "soft.csv", "table.csv")]
    lines += ["restore a.png --save-kernel soft.csv", "kernel disk:radius=1 -o table.csv", "compare a.png -o ."]
    for line in lines:
        assert "not text" in refused(line)


def test_the_names_that_a_batch_makes_are_checked_too(picture, refused):
    picture("in/a.png")
    picture("a.png.p.png")
    assert "a.png.p.png" in refused("restore in --preview p.png")


def test_compare_replaces_only_its_own_figures(picture, run, refused, monkeypatch):
    monkeypatch.setattr("deblur.jobs.figures.plots._DPI", 30)
    picture("a.png")
    line = f"compare a.png -o . --solver ilr-admm --engine numpy {SOLVE}"
    run(line)
    run(line)
    picture("pictures.png")
    assert "pictures.png is not an earlier figure" in refused(line)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_preview_and_a_kernel_replace_their_own_kind_only(picture, restore, refused, contents, suffix):
    pixels = picture("a.png", shape=(48, 64))
    line = f"a.png --preview p.{suffix} --save-kernel k.{suffix} --history h.csv --save-config c.yaml"
    restore(line)
    first = contents(".")
    restore(line, "--noise", "0.05")
    assert contents(".")[f"p.{suffix}"] != first[f"p.{suffix}"]
    pixels[20:24, 30:34] = 255
    framed = np.pad(np.dstack([pixels] * 3).repeat(4, axis=1), [(12, 12), (12, 12), (0, 0)], constant_values=32)
    for users_picture in (Picture(pixels, "YX"), Picture(pixels / 255, "YX"), Picture(framed, "YXS")):
        write_picture(users_picture, Path(f"mine.{suffix}"))
        for flag in ("--preview", "--save-kernel"):
            assert "forgotten" in refused(f"restore a.png {flag} mine.{suffix}")


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "avif", "bmp", "tif", "npz"])
def test_every_kind_of_kernel_is_recognised(suffix):
    path = Path(f"k.{suffix}")
    shake = np.zeros((41, 41))
    shake[np.arange(12, 29), 14 + np.arange(-8, 9) ** 2 // 4] = np.linspace(1, 2, 17)
    specs = "disk:radius=12", "box:size=20", "motion:length=31,angle=20", "gaussian:std=9,size=21", "airy:radius=6"
    for kernel in (*map(deblur.make_kernel, specs), gaussian_filter(shake, 0.6), np.array([[1.0, 2, 0], [0, 4, 1]])):
        write_blur(path, kernel / kernel.sum())
        assert is_saved_kernel(path)
    slope = np.add.outer(np.arange(20.0), np.arange(24.0))
    write_blur(path, slope / slope.sum())
    assert is_saved_kernel(path, [slope])


def test_a_star_field_and_other_arrays_are_not_kernels():
    sky = np.random.default_rng(0).integers(500, 700, (65, 65), np.uint16)
    sky[32, 32] = 65535
    Image.fromarray(sky).save("sky.png")
    np.savez("sky.npz", sky=sky)
    assert (is_saved_kernel(Path("sky.png")), is_saved_kernel(Path("sky.npz"))) == (False, False)


@pytest.mark.parametrize("command", ["restore", "blur"])
@pytest.mark.parametrize("names", ["a.png b.png", "IMG_1.JPG IMG_2.JPG", "IMG_1.jpg IMG_1.tif"])
def test_an_output_that_a_wildcard_may_have_given_is_copied_once(picture, run, contents, command, names):
    first, second = names.split()
    picture(second), picture(first)
    original = Path(first).read_bytes()
    assert "forgotten" in run(f"{command} -o {names} --kernel gaussian:std=1").stderr
    assert run(f"{command} -o {names} --kernel gaussian:std=2").stderr == ""
    assert set(contents(".")) == {first, second, f"{first}.bak"}
    assert Path(f"{first}.bak").read_bytes() == original != Path(first).read_bytes()


def test_an_output_after_its_input_is_simply_replaced(picture, restore, refused, contents):
    picture("a.png"), picture("b.png", 1)
    assert restore("b.png -o a.png").stderr == ""
    assert set(contents(".")) == {"a.png", "b.png"}
    picture("c.png")
    assert "forgotten" in refused(f"restore -o a.png b.png c.png {SOLVE}")


@pytest.mark.parametrize("where", ["here", "on a worker", "on receipt"])
def test_a_picture_whose_side_file_failed_is_kept_but_not_skipped(
    picture, restore, records, contents, monkeypatch, where
):
    def fail_as_disk_full(path, *_):
        raise deblur.DeblurError(f"cannot write {path}: the disk is full")

    picture("in/a.png")
    line = "in -o out --history h.csv --skip-existing --json" + " --scheduler stand-in" * (where != "here")
    Path("a.png.h.csv").write_text("from an earlier run")
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(cluster, "connect", lambda _: nullcontext((executor, 1)))
        with monkeypatch.context() as fault:
            write = cluster.write_bytes
            if where == "on receipt":
                fault.setattr(
                    cluster,
                    "write_bytes",
                    lambda to, data: (fail_as_disk_full if to.suffix == ".csv" else write)(to, data),
                )
            else:
                fault.setattr(restore_file, "write_table", fail_as_disk_full)
            assert "disk is full" in restore(line, code=1).stderr
        assert Image.open("out/a.png").size == (40, 32)
        assert [records(restore(line).stdout)[0]["status"] for _ in range(2)] == ["restored", "skipped"]
    assert Path("a.png.h.csv").read_text().startswith("iteration,")
    assert set(contents("out")) == {"a.png"}
