import subprocess
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage, signal

import deblur
from deblur.errors import SettingsError
from deblur.estimate.blind import estimate_blur
from deblur.estimate.blind.region import best_part, box_of
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import make_kernel
from deblur.model.tone_curves import SRGB, ToneCurve

SAMPLES = Path(__file__).parents[3] / "sample_images" / "grey256"


@dataclass
class ArrayScene:
    pixels: np.ndarray
    ceiling: float = np.inf
    black: float | None = None
    curve: ToneCurve = SRGB
    reads: list = field(default_factory=list)

    @property
    def shape(self):
        return self.pixels.shape[-2:]

    def read(self, window):
        part = self.pixels.reshape(-1, *self.shape)[:, *window]
        self.reads.append(part.size)
        return part


def sample(name="astronaut"):
    return iio.imread(SAMPLES / f"{name}.png") / 255


def hook():
    """No flip or turn maps it onto itself."""
    kernel = np.zeros((11, 11))
    kernel[2, 1:10] = np.linspace(1, 2, 9)
    kernel[3:9, 9] = 1.5
    kernel = ndimage.gaussian_filter(kernel, 0.5)
    return kernel / kernel.sum()


def photograph(kernel, scene=None, noise=0.005):
    light = signal.fftconvolve(sample() if scene is None else scene, kernel, "valid")
    return light + noise * np.random.default_rng(1).standard_normal(light.shape)


def estimate(pixels, spec="auto", region=None, workers=1):
    return estimate_blur(ArrayScene(pixels), parse_spec(spec), region, workers)


def likeness(a, b):
    """The cosine between two kernels, at their best shift, to half a pixel."""
    products = np.pad(signal.correlate(a, b), 4)
    return (
        signal.resample(signal.resample(products, 2 * len(products)), 2 * products.shape[1], axis=1).max()
        / np.linalg.norm(a)
        / np.linalg.norm(b)
    )


@cache
def shaken():
    pixels = photograph(hook())
    return pixels, estimate(pixels)


def test_shake_is_found_the_right_way_round_and_centred():
    _, found = shaken()
    assert (found.spec, found.warning) == (None, None)
    assert likeness(found.kernel, hook()) > 0.9 > 0.7 > likeness(found.kernel, hook()[::-1, ::-1])
    assert found.kernel.dtype == np.float64
    assert found.kernel.min() >= 0
    assert found.kernel.sum() == pytest.approx(1, abs=1e-12)
    assert ndimage.center_of_mass(found.kernel) == pytest.approx(np.array(found.kernel.shape) // 2, abs=0.51)


def test_scale_and_offset_change_only_the_allowance():
    pixels, found = shaken()
    other = estimate(1e-3 * pixels + 5)
    assert likeness(other.kernel, found.kernel) > 0.995
    assert other.noise == pytest.approx(1e-3 * found.noise, rel=0.1)


def test_missing_pixels_are_left_out():
    pixels = shaken()[0].copy()
    pixels[100:130, 40:90] = np.nan
    pixels[np.random.default_rng(2).random(pixels.shape) < 0.01] = np.nan
    assert likeness(estimate(pixels).kernel, hook()) > 0.88


def test_a_given_size_is_the_size_of_the_kernel():
    found = estimate(shaken()[0], "auto:size=21")
    assert found.kernel.shape == (21, 21)
    assert likeness(found.kernel, hook()) > 0.9


def test_print_is_read_alike_by_any_number_of_workers():
    rng = np.random.default_rng(3)
    page = np.ones((200, 200))
    for y, x, length, upright in zip(
        *rng.integers(5, 190, (2, 220)), rng.integers(4, 10, 220), [0, 1] * 110, strict=True
    ):
        page[y : y + (length if upright else 2), x : x + (2 if upright else length)] = 0.2
    pixels = photograph(hook(), page)
    alone, shared = estimate(pixels), estimate(pixels, workers=3)
    assert likeness(alone.kernel, hook()) > 0.9
    np.testing.assert_array_equal(alone.kernel, shared.kernel)


@pytest.mark.parametrize(
    ("truth", "requested"),
    [
        ("gaussian:std=2", "gaussian:auto"),
        ("disk:radius=4.5", "auto"),
        ("motion:length=13,angle=155", "motion:auto"),
    ],
)
def test_parameters_are_fitted(truth, requested):
    found = estimate(photograph(make_kernel(truth)), requested)
    fitted, truth = parse_spec(found.spec), parse_spec(truth)
    assert fitted.family == truth.family
    for name, value in truth.parameters.items():
        assert fitted.parameters[name] == pytest.approx(value, abs=3 if name == "angle" else 0.1 * value)
    np.testing.assert_array_equal(found.kernel, make_kernel(found.spec))


def test_a_family_that_cannot_fit_is_refused():
    found = estimate(photograph(make_kernel("motion:length=17,angle=20")), "disk:auto")
    assert found.kernel.tolist() == [[1.0]]
    assert "no disk kernel fits" in found.warning


def through_jpeg(pixels):
    return iio.imread(iio.imwrite("<bytes>", (255 * pixels).astype(np.uint8), extension=".jpg", quality=40)) / 255


def with_soft_background(pixels):
    soft = ndimage.gaussian_filter(pixels, 3)
    soft[30:150, 60:170] = pixels[30:150, 60:170]
    return soft


@pytest.mark.parametrize("spoil", [np.asarray, through_jpeg, with_soft_background])
def test_a_sharp_picture_gets_no_kernel(spoil):
    found = estimate(spoil(sample())[:192, :192])
    assert found.kernel.tolist() == [[1.0]]
    assert found.warning.startswith("no blur found")


def test_noise_gets_no_kernel():
    assert estimate(np.random.default_rng(4).random((96, 96))).kernel.tolist() == [[1.0]]


ROWS, COLUMNS = np.indices((120, 120)) / 120


@pytest.mark.parametrize(
    "pixels",
    [
        np.ones((1, 1)),
        np.arange(1.1e6)[None] % 7,
        sample()[:20, :300],
        np.full((3, 100, 100), 0.3),
        np.full((100, 100), np.nan),
        ROWS + COLUMNS**2,
        np.tanh(30 * (ROWS - 0.5)),
        np.exp(-30 * ((ROWS - 0.5) ** 2 + (COLUMNS - 0.5) ** 2)),
    ],
    ids=["pixel", "row", "strip", "flat", "missing", "ramp", "one edge", "blob"],
)
def test_too_little_structure_is_said(pixels):
    found = estimate(pixels)
    assert found.kernel.tolist() == [[1.0]]
    assert found.warning.startswith("too little structure")


def test_the_region_decides_between_two_blurs():
    scene = sample()[:160, 40:200]
    halves = [photograph(make_kernel(f"motion:length=11,angle={angle}"), scene) for angle in (45, 135)]
    height, width = halves[0].shape
    found = estimate(np.hstack(halves), "motion:auto", region=(width, 0, width, height))
    assert parse_spec(found.spec).parameters["angle"] == pytest.approx(135, abs=3)


@pytest.mark.parametrize("region", [(60, 0, 50, 10), (0, 30, 10, 21), (-1, 0, 5, 5), (0, 0, 0, 5)])
def test_a_region_outside_the_picture_is_refused(region):
    with pytest.raises(SettingsError, match=r"not inside the picture of 100×50" if min(region) >= 0 else "region must"):
        deblur.estimate_kernel(np.zeros((50, 100)), region=region)


def test_a_large_picture_is_read_only_where_its_unclipped_detail_is():
    pixels = np.full((2000, 3000), 0.5, np.float32)
    pixels[1400:1656, 300:556] = 0.9 * sample()
    pixels[200:456, 2000:2256] = np.minimum(4 * sample(), 1)
    pixels[800:1100, 1200:1500] = 0.9 * (np.arange(300) // 8 % 2)  # strong edges, of one direction
    scene = ArrayScene(pixels, ceiling=1.0)
    part = pixels[best_part(scene, box_of(None, scene.shape), 256)]
    assert np.isin(part, pixels[1400:1656, 300:556]).mean() > 0.8
    assert sum(scene.reads) < pixels.size / 5


def test_restore_sharpens_a_colour_picture_without_moving_it():
    scene = iio.imread(SAMPLES.parent / "coffee.png")[40:260, 180:420] / 255
    kernel = make_kernel("disk:radius=3.5")
    blurred = np.dstack([photograph(kernel, plane) for plane in np.moveaxis(scene, -1, 0)])
    sharp = scene[3:-3, 3:-3]
    assert np.std(deblur.restore(blurred).image - sharp) < 0.65 * np.std(blurred - sharp)


def test_engine_numpy_estimates_without_loading_numba(tmp_path):
    np.save(tmp_path / "a.npy", deblur.blur(sample()[:260, :260], "motion:length=9,angle=20", noise=0.005, seed=0))
    script = (
        "import sys, numpy, deblur; result = deblur.restore(numpy.load('a.npy'), engine='numpy');"
        "print(result.kernel.size > 9, 'numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "False"]
