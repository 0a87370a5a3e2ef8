from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.ndimage import convolve

SKEWED = np.array([[0, 1, 2], [1, 9, 3], [0, 0, 4]]) / 20


@pytest.mark.parametrize(
    ("options", "mode"), [("", "wrap"), ("--boundary open", "reflect"), ("-c open.yaml", "reflect")]
)
def test_blur_is_a_convolution(picture, run, options, mode):
    sharp = picture("a.png", blur=0)
    np.save("k.npy", SKEWED)
    Path("open.yaml").write_text("boundary: open\nq: 0.5")
    run(f"blur a.png -o b.tif --kernel k.npy --depth float {options}")
    assert np.allclose(tifffile.imread("b.tif"), convolve(sharp / 255, SKEWED, mode=mode), atol=1e-6)


def test_the_noise_has_the_requested_level_and_follows_the_seed(picture, run):
    sharp = picture("a.png", shape=(96, 96))
    for name, seed in (("b", 0), ("c", 0), ("d", 1)):
        run(f"blur a.png -o {name}.npy --kernel box:size=1 --noise 0.02 --seed {seed}")
    first, again, other = (np.load(f"{name}.npy") for name in "bcd")
    assert np.std(first - 1.0 * sharp) == pytest.approx(0.02 * 255, rel=0.05)
    assert (np.array_equal(first, again), np.array_equal(first, other)) == (True, False)


def test_a_spec_is_written_out(run):
    run("kernel box:width=3,height=1 -o k.csv")
    assert np.allclose(np.loadtxt("k.csv", delimiter=",", ndmin=2), [[1 / 3] * 3])


def test_an_estimate_is_written_out_and_printed_as_a_spec(picture, run):
    picture("a.png", shape=(128, 160), blur=1.5)
    spec = run("kernel a.png -o k.npy --kernel gaussian:auto --region 8,0,128,128").stdout.split()[-1]
    assert float(spec.removeprefix("gaussian:std=")) == pytest.approx(1.5, rel=0.2)
    run(f"kernel {spec} -o drawn.npy")
    assert np.allclose(np.load("k.npy"), np.load("drawn.npy"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("blur a.png -o b.png", "needs a kernel"),
        ("blur a.png -o b.png --kernel disk:auto", "estimated"),
        ("kernel disk:auto -o k.npy", "estimated"),
        ("kernel disk -o k.npy", "radius"),
        ("kernel disk:radius=2 -o k.doc", "k.doc"),
        ("kernel disk:radius=2 -o k.npy --region 0,0,9,9", "is a spec"),
        ("kernel a.png -o k.npy --kernel disk:radius=2", "auto"),
    ],
)
def test_misuse_gets_one_line_and_exit_2(picture, refused, line, message):
    picture("a.png")
    assert message in refused(line)
