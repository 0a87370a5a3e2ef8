import numpy as np
import pytest
from PIL import Image

from deblur.errors import SettingsError
from deblur.io.kernels.files import read_kernel_file, write_kernel


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,2\n3,4.25,-0.001\n",
        "0.5, 1, 2\r\n\r\n3, 4.25, -1E-3",
        "0,5;1;2\n;;\n3;4,25;-1,0e-3\n",
        "0,5\t1\t2\n3\t4,25\t−0,001\n",
        "0,5 1 2\n3 4,25 -0,001\n",
        '"0,5",1,2\n3,"4,25","-0,001"\n',
        "  .5   1.   +2\n\t3 4.25\t-.001  # measured\n",
        "PSF of lens 2, 2024-01-02\na,b,c\n0.5,1,2\n3,4.25,-0.001\n",
        "Kernel 3\n0.5 1 2\n3 4.25 -0.001\n",
        "2x3 kernel;;\n0,5;1;2\n3;4,25;-0,001\n",
        "```csv\n０．５,1,2\n3,4.25,-0.001\n```\n",
        "size: 2 3\n0.5 1 2\n3 4.25 -0.001\n",
        "sep=;\n;0.5;1;2;\n;3;4.25;-0.001;\n",
        "# 1 2 3\n[[0.5, 1, 2],\n [3, 4.25, -0.001]]\n",
        "[0.5 1 2;\n 3 4.25 -0.001];\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "k.csv").write_bytes(text.encode(encoding))
    assert read_kernel_file(tmp_path / "k.csv").table.tolist() == [[0.5, 1, 2], [3, 4.25, -0.001]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("a,b\nc,d", "no table"),
        ("1,2,3\n\n4,5", "line 3.*2 numbers.*line 1 has 3"),
        ("1,2,3\n4,,6", "line 2: column 2 is empty"),
        ("O,2,3\n4,5,6", "line 1: 'O' is not a number"),
        ("1 2 x\n4 5 6", "line 1: 'x'"),
        ("l 2 3\n4 5 6", "line 1: 'l'"),
        ("#N/A,2,3\n4,5,6", "line 1: '#N/A'"),
        ("#DIV/0!,#DIV/0!\n4,5", "line 1: '#DIV/0!'"),
        ("1%,2%\n4,5", "line 1: '1%'"),
        ("1;1,234\n2;3", "line 1.*decimals or thousands"),
        ("1;1.500\n2;3", "line 1.*decimals or thousands"),
        ("n/a n/a\n4 5", "line 1: 'n/a'"),
        ("1.5;2\n2,5;3", "line 2.*decimal points"),
        ("0,1,2\n0.1,0.2,0.1\n0.1,0.2,0.1", "line 1.*column numbers"),
        (",0,1,2\n0,1,2,1\n1,1,2,1", "line 1"),
        ("0,25\n0,50\n0,25", "line 1.*decimal"),
        ("# plane 0\n1 2\n# plane 1\n1 2\n3 4", "planes"),
    ],
)
def test_an_ambiguous_or_broken_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(SettingsError, match=rf"k\.csv.*{message}"):
        read_kernel_file(tmp_path / "k.csv")


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".txt", ".tif", ".fits"])
@pytest.mark.parametrize("shape", [(4, 5), (1, 5), (5, 1), (3, 4, 3), (2, 3, 4), (3, 1, 1)])
def test_kernels_come_back_exactly(tmp_path, suffix, shape):
    kernel = np.random.default_rng(0).normal(size=shape)
    write_kernel(tmp_path / f"k{suffix}", kernel)
    np.testing.assert_array_equal(read_kernel_file(tmp_path / f"k{suffix}").table, kernel, strict=True)


def test_a_picture_of_a_kernel_has_its_peak_white(tmp_path):
    write_kernel(tmp_path / "k.png", np.array([[0, 0.1, 0.5]]))
    assert np.asarray(Image.open(tmp_path / "k.png")).tolist() == [[0, 13107, 65535]]
    with pytest.raises(SettingsError, match="negative"):
        write_kernel(tmp_path / "k.png", np.array([[-1, 2]]))


def test_colour_becomes_grey_and_transparency_no_weight(tmp_path):
    Image.fromarray(np.uint8([[[30, 60, 90, 255], [255, 255, 255, 0]]])).save(tmp_path / "k.png")
    assert read_kernel_file(tmp_path / "k.png").table.tolist() == [[60, 0]]


def test_bad_kernel_files_are_settings_errors(tmp_path):
    np.save(tmp_path / "deep.npy", np.ones((2, 2, 2, 2)))
    np.save(tmp_path / "objects.npy", np.array([[None]]))
    (tmp_path / "empty.png").touch()
    with (tmp_path / "huge.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    causes = {
        "deep.npy": "dimensions",
        "objects.npy": "real",
        "empty.png": "is empty",
        "huge.npy": "at most",
        "no": "No such",
    }
    for name, cause in causes.items():
        with pytest.raises(SettingsError, match=cause):
            read_kernel_file(tmp_path / name)
