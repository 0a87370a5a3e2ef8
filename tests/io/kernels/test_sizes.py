"""Large kernels and kernel fields can be written and read back, and bad ones are refused in little memory."""

import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

from deblur import KernelField, SettingsError
from deblur.io.config.reading import read_config
from deblur.io.config.writing import write_config
from deblur.io.kernels.fields import read_blur_file, write_blur
from deblur.model.field_parts import field_to_config, kernel_from_config, packed

MEMORY_LIMIT = 40 << 20
FIELD = {"deblur_field": 1, "frame": (400, 600), "kernels": np.ones((2, 2, 3, 3))}


def weights(*shape):
    return np.random.default_rng(0).random(shape)


def zeros(*shape):
    return np.broadcast_to(np.uint8(0), shape)


def peak_memory_of_refusal(read, path, message):
    tracemalloc.start()
    try:
        with pytest.raises(SettingsError, match=message) as caught:
            read(path)
        assert len(str(caught.value)) < 400
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def kernel_of_config(path):
    return kernel_from_config(read_config(path)["kernel"])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (FIELD | {"frame": zeros(20_000_000)}, r"frame must be \(height, width\)"),
        (FIELD | {"deblur_field": zeros(20_000_000)}, "deblur_field must be one number"),
        (FIELD | {"kernels": zeros(4000, 5000)}, "rows, columns"),
        (FIELD | {"kernels": zeros(2, 2, 2000, 2000)}, "sums to zero"),
        (FIELD | {"kernels": zeros(2, 2, 2000, 2000), "frame": (0, 0)}, "frame must be"),
        ({"kernel": zeros(4000, 5000)}, "too large"),
        ({"kernel": np.broadcast_to(np.float16("nan"), (4, 2000, 2000))}, "NaN"),
    ],
)
def test_a_bad_npz_is_refused_before_it_is_loaded(tmp_path, parts, message):
    np.savez_compressed(tmp_path / "f.npz", **parts)
    assert peak_memory_of_refusal(read_blur_file, tmp_path / "f.npz", message) < MEMORY_LIMIT


def test_an_npz_header_that_claims_a_huge_length_is_not_loaded(tmp_path):
    with zipfile.ZipFile(tmp_path / "f.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(
            "frame.npy", b"\x93NUMPY\x02\x00" + (2 * MEMORY_LIMIT).to_bytes(4, "little") + bytes(2 * MEMORY_LIMIT)
        )
    assert peak_memory_of_refusal(read_blur_file, tmp_path / "f.npz", "damaged") < MEMORY_LIMIT


@pytest.mark.parametrize("order", "CF")
def test_each_kernel_of_a_large_field_is_checked_in_either_order(tmp_path, order):
    kernels = np.ones((2, 3, 500, 400), np.uint8, order=order)
    kernels[:, :, 1:] = 0
    np.savez(tmp_path / "f.npz", **FIELD | {"kernels": kernels})
    np.testing.assert_allclose(read_blur_file(tmp_path / "f.npz").kernels, kernels / 400)
    kernels[1, 1] = 0
    np.savez(tmp_path / "f.npz", **FIELD | {"kernels": kernels})
    with pytest.raises(SettingsError, match="holds a kernel that sums to zero"):
        read_blur_file(tmp_path / "f.npz")


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 2, 2000, 2000), {"metadata": {"deblur_field": 1, "frame": (40, 60)}}, "sums to zero"),
        ((2, 2, 2000, 2000), {"metadata": {"deblur_field": 2, "frame": (40, 60)}}, "upgrade"),
        ((2, 2, 3, 3), {"metadata": {"deblur_field": 1, "frame": [1] * 1_000_000}}, "too long"),
        ((7000, 7000), {}, "2049 a side"),
        ((9, 9), {"tile": (8192, 8192)}, "tiles"),
    ],
)
def test_a_bad_tiff_is_refused_before_it_is_loaded(tmp_path, shape, options, message):
    tifffile.imwrite(tmp_path / "f.tif", zeros(*shape), photometric="minisblack", compression="zstd", **options)
    assert peak_memory_of_refusal(read_blur_file, tmp_path / "f.tif", message) < MEMORY_LIMIT


def test_a_picture_with_too_long_a_side_is_refused_from_its_header(tmp_path):
    Image.new("L", (7000, 7000)).save(tmp_path / "k.png", compress_level=1)
    assert peak_memory_of_refusal(read_blur_file, tmp_path / "k.png", "2049 a side") < MEMORY_LIMIT


@pytest.mark.parametrize("cell", ["1\n", "1,"])
def test_a_table_with_too_many_rows_or_columns_is_refused_while_it_is_read(tmp_path, cell):
    (tmp_path / "k.csv").write_text(cell * 10_000_000)
    assert peak_memory_of_refusal(read_blur_file, tmp_path / "k.csv", "too large") < MEMORY_LIMIT


def test_a_table_that_could_not_be_read_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("deblur.io.kernels.table._MAX_CHARACTERS", 1000)
    with pytest.raises(SettingsError, match=r"too large.*use \.npy"):
        write_blur(tmp_path / "k.csv", weights(9, 9))
    assert not (tmp_path / "k.csv").exists()


ROW = " ".join(["1"] * 2000)
REPEATED = f"kernels: [[&k [&r {ROW}{', *r' * 1999}]{', *k' * 9}]]"
PACKED = json.dumps(packed(np.ones((500, 500))))  # JSON is YAML too, and is much quicker to write.


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (f"{{deblur_field: 1, frame: [9, 9], {REPEATED}}}", "aliases"),
        (f"{{deblur_field: 1, frame: {'1 ' * 2_000_000}, kernels: [[[1]]]}}", "too large"),
        (f"[&p {PACKED.strip()}{', *p' * 40}]", "aliases"),
        ("{shape: [2000, 2000], float64_base64: [AAAA]}", "does not hold the 4,000,000 weights"),
        ("{shape: [1], float64_base64: ['!!!!!!!!!!!!']}", "does not hold"),
        ("{shape: [1], float64_base64: [AAAAAAAA8D8=, AAAA]}", "no more than its shape needs"),
        ("{shape: [9000, 9000], float64_base64: [AAAA]}", "too large"),
        ("{shape: 9, float64_base64: [AAAA]}", "needs a shape"),
    ],
    ids=range(8),
)
def test_a_bad_config_is_refused_before_it_is_expanded(tmp_path, kernel, message):
    (tmp_path / "c.yaml").write_text(f"kernel: {kernel}")
    assert peak_memory_of_refusal(kernel_of_config, tmp_path / "c.yaml", message) < MEMORY_LIMIT


@pytest.mark.parametrize("shape", [(2, 3, 9, 9), (4, 4, 175, 175), (8, 8, 190, 190), (410, 410, 1, 1)])
def test_a_field_of_any_size_comes_back_from_a_config(tmp_path, shape):
    field = KernelField(weights(*shape), (4000, 6000))
    write_config(tmp_path / "c.yaml", {"kernel": field_to_config(field), "sigma": 0.5})
    back = kernel_of_config(tmp_path / "c.yaml")
    np.testing.assert_array_equal(back.kernels, field.kernels, strict=True)
    assert back.shape == (4000, 6000)


@pytest.mark.parametrize("shape", [(801, 801), (65, 101, 101), (500, 500, 1)])
def test_a_table_of_any_size_comes_back_from_a_config(tmp_path, shape):
    write_config(tmp_path / "c.yaml", {"kernel": weights(*shape)})
    np.testing.assert_array_equal(kernel_of_config(tmp_path / "c.yaml"), weights(*shape), strict=True)


def test_the_kernels_of_all_channels_count_together(tmp_path):
    tables, field = weights(6, 301, 301), KernelField(weights(2, 2, 9, 9), (40, 60))
    write_config(tmp_path / "c.yaml", {"channels": [{"kernel": each} for each in (field_to_config(field), *tables)]})
    first, *rest = (kernel_from_config(each["kernel"]) for each in read_config(tmp_path / "c.yaml")["channels"])
    np.testing.assert_array_equal(first.kernels, field.kernels)
    np.testing.assert_array_equal(rest, tables)


def test_a_packed_config_survives_an_editor_and_other_yaml_readers(tmp_path):
    path = tmp_path / "c.yaml"
    write_config(path, {"kernel": weights(801, 801)})
    text = path.read_text()
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    np.testing.assert_array_equal(kernel_of_config(path), weights(801, 801))
    other = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    np.testing.assert_array_equal(kernel_from_config(other["kernel"]), weights(801, 801))


def test_a_large_field_that_an_earlier_release_wrote_as_rows_is_read(tmp_path):
    row = weights(300)
    kernel = f"[{', '.join([' '.join(map(repr, row.tolist()))] * 300)}]"
    kernels = f"  - - {kernel}\n" * 11
    (tmp_path / "c.yaml").write_text(f"kernel:\n  deblur_field: 1\n  frame: [400, 600]\n  kernels:\n{kernels}")
    assert (tmp_path / "c.yaml").stat().st_size > 1 << 24
    np.testing.assert_allclose(kernel_of_config(tmp_path / "c.yaml").kernels[10, 0, 299], row / row.sum() / 300)
