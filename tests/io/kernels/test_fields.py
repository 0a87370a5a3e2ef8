from pathlib import Path

import numpy as np
import pytest
import tifffile

from deblur import KernelField, SettingsError
from deblur.io.kernels.fields import read_blur_file, write_blur
from deblur.io.kernels.files import KernelFile, read_kernel_file

STORED = Path(__file__).parents[2] / "stored"


def read_blur(path):
    return blur.table if isinstance(blur := read_blur_file(path), KernelFile) else blur


def kernels_of(shape):
    weights = np.arange(1.0, 1 + np.prod(shape)).reshape(shape) ** 2
    return weights / weights.sum(axis=(2, 3), keepdims=True)


KERNELS = kernels_of((2, 3, 4, 5))


@pytest.mark.parametrize("suffix", [".npz", ".tif", ".TIFF"])
@pytest.mark.parametrize("shape", [(2, 3, 4, 5), (1, 1, 3, 3), (3, 4, 3, 4), (1, 5, 1, 7), (4, 1, 5, 1)])
def test_a_kernel_field_comes_back_exactly(tmp_path, suffix, shape):
    field, path = KernelField(kernels_of(shape), (300, 451)), tmp_path / f"f{suffix}"
    assert write_blur(path, field) == []
    back = read_blur(path)
    np.testing.assert_array_equal(back.kernels, field.kernels, strict=True)
    assert back.shape == (300, 451)


@pytest.mark.parametrize("name", ["field-1.npz", "field-1.tif"])
def test_a_kernel_field_saved_in_format_1_opens_whole(name):
    field = read_blur(STORED / name)
    np.testing.assert_allclose(field.kernels, KERNELS, rtol=1e-14)
    assert field.shape == (40, 60)


def test_numpy_and_tifffile_read_ours_and_we_read_theirs(tmp_path):
    for name in ("ours.npz", "ours.tif"):
        write_blur(tmp_path / name, KernelField(KERNELS, (40, 60)))
    with np.load(tmp_path / "ours.npz") as ours:
        assert (ours["deblur_field"], ours["frame"].tolist()) == (1, [40, 60])
        np.testing.assert_allclose(ours["kernels"], KERNELS)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "ours.tif"), KERNELS)

    counts = np.random.default_rng(0).integers(1, 999, (2, 3, 5, 3), np.uint16)
    np.savez_compressed(
        tmp_path / "a.npz", kernels=np.asfortranarray(counts), frame=(40.0, 60.0), deblur_field=1, by="me"
    )
    tifffile.imwrite(tmp_path / "b.tif", counts, photometric="rgb", metadata={"deblur_field": 1, "frame": (40, 60)})
    for name in ("a.npz", "b.tif"):
        np.testing.assert_allclose(read_blur(tmp_path / name).kernels, counts / counts.sum(axis=(2, 3), keepdims=True))


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".png"])
def test_a_format_without_kernel_fields_gets_the_central_kernel_and_a_warning(tmp_path, suffix):
    kernels = kernels_of((3, 3, 4, 5))
    (warning,) = write_blur(tmp_path / f"k{suffix}", KernelField(kernels, (30, 30)))
    assert ".npz or .tif" in warning
    kernel = read_kernel_file(tmp_path / f"k{suffix}").table
    np.testing.assert_allclose(kernel / kernel.sum(), kernels[1, 1], atol=1e-5)


@pytest.mark.parametrize("suffix", [".npz", ".tif", ".csv"])
@pytest.mark.parametrize("kernel", [KERNELS[0, 0], KERNELS[0]])
def test_one_kernel_stays_one_kernel(tmp_path, suffix, kernel):
    assert write_blur(tmp_path / f"k{suffix}", kernel) == []
    np.testing.assert_array_equal(read_blur(tmp_path / f"k{suffix}"), kernel, strict=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deblur_field": 2}, "deblur_field is 2, and this deblur reads only 1; upgrade"),
        ({"deblur_field": None}, "lacks deblur_field"),
        ({"frame": None}, "lacks frame"),
        ({"kernels": None}, "lacks kernels"),
        ({"frame": (40, 60, 3)}, r"\(height, width\)"),
        ({"frame": (40.5, 60)}, r"\(height, width\)"),
        ({"frame": (0, 60)}, r"\(height, width\)"),
        ({"frame": (np.nan, 60)}, r"\(height, width\)"),
        ({"kernels": KERNELS[0]}, r"\(rows, columns, height, width\), not \(3, 4, 5\)"),
        ({"kernels": KERNELS * np.nan}, "NaN"),
        ({"kernels": KERNELS * 0}, "zero"),
        ({"kernels": KERNELS.astype(object)}, "not real numbers"),
        ({"kernels": KERNELS.astype(complex)}, "not real numbers"),
    ],
)
def test_a_wrong_kernel_field_is_refused_with_the_cause(tmp_path, change, message):
    parts = {"deblur_field": 1, "frame": (40, 60), "kernels": KERNELS} | change
    np.savez(tmp_path / "f.npz", **{name: part for name, part in parts.items() if part is not None})
    with pytest.raises(SettingsError, match=rf"f\.npz: .*{message}"):
        read_blur(tmp_path / "f.npz")


@pytest.mark.parametrize("name", ["field-1.npz", "field-1.tif"])
def test_a_kernel_field_above_the_limit_is_refused(monkeypatch, name):
    monkeypatch.setattr("deblur.io.kernels.fields.MAX_KERNEL_VALUES", 100)
    with pytest.raises(SettingsError, match="at most 100 values"):
        read_blur(STORED / name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["field-1.npz", "field-1.tif"])
def test_a_damaged_file_gives_a_valid_blur_or_a_one_line_error(tmp_path, name, capsys):
    original, random, path = (STORED / name).read_bytes(), np.random.default_rng(0), tmp_path / name
    refusals = 0
    for trial in range(300):
        data = bytearray(original if trial % 4 else original[: random.integers(len(original))])
        for place in random.integers(len(data), size=trial % 4) if data else ():
            data[place] = random.integers(256)
        path.write_bytes(data)
        try:
            blur = read_blur(path)
        except SettingsError as error:
            assert name in str(error)
            assert "\n" not in str(error)
            refusals += 1
        else:
            if name.endswith(".npz"):  # A ZIP file's checksums catch any damage to the weights.
                np.testing.assert_allclose(blur.kernels, KERNELS, rtol=1e-14)
            elif isinstance(blur, KernelField):
                np.testing.assert_allclose(blur.kernels.sum(axis=(2, 3)), 1)
    assert 50 < refusals < 300
    assert capsys.readouterr().err == ""
