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
from deblur.estimate.blind.window_selection import best_window_in_frame
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import make_kernel
from deblur.model.tone_curves import SRGB, ToneCurve
from deblur.restoration.api import estimate_blur_of

SAMPLES = Path(__file__).parents[3] / "sample_images" / "grey256"


@dataclass
class ArrayReader:
    pixels: np.ndarray
    ceiling: float = np.inf
    black: float | None = None
    curve: ToneCurve = SRGB
    read_sizes: list = field(default_factory=list)

    @property
    def shape(self):
        return self.pixels.shape[-2:]

    def read(self, window):
        part = self.pixels.reshape(-1, *self.shape)[:, *window]
        self.read_sizes.append(part.size)
        return part


def sample(name="astronaut"):
    return iio.imread(SAMPLES / f"{name}.png") / 255


def hook_kernel():
    """Return a shake kernel that no flip or rotation maps onto itself."""
    kernel = np.zeros((11, 11))
    kernel[2, 1:10] = np.linspace(1, 2, 9)
    kernel[3:9, 9] = 1.5
    kernel = ndimage.gaussian_filter(kernel, 0.5)
    return kernel / kernel.sum()


def blurred_photograph(kernel, scene=None, noise=0.005):
    blurred = signal.fftconvolve(sample() if scene is None else scene, kernel, "valid")
    return blurred + noise * np.random.default_rng(1).standard_normal(blurred.shape)


def run_estimator(pixels, spec="auto", region=None):
    return estimate_blur_of(pixels, spec, region=region)


def similarity(a, b):
    """Return the peak of two kernels' normalised cross-correlation, over shifts of half a pixel."""
    correlation = np.pad(signal.correlate(a, b), 4)
    upsampled = signal.resample(signal.resample(correlation, 2 * len(correlation)), 2 * correlation.shape[1], axis=1)
    return upsampled.max() / np.linalg.norm(a) / np.linalg.norm(b)


@cache
def shaken_pixels_and_estimate():
    pixels = blurred_photograph(hook_kernel())
    return pixels, run_estimator(pixels)


def test_shake_is_found_the_right_way_round_and_centred():
    _, estimate = shaken_pixels_and_estimate()
    assert (estimate.spec, estimate.warning) == (None, None)
    assert similarity(estimate.kernel, hook_kernel()) > 0.9
    assert similarity(estimate.kernel, hook_kernel()[::-1, ::-1]) < 0.7
    assert estimate.kernel.dtype == np.float64
    assert estimate.kernel.min() >= 0
    assert estimate.kernel.sum() == pytest.approx(1, abs=1e-12)
    assert ndimage.center_of_mass(estimate.kernel) == pytest.approx(np.array(estimate.kernel.shape) // 2, abs=0.51)


def test_scale_and_offset_do_not_change_the_kernel():
    pixels, estimate = shaken_pixels_and_estimate()
    rescaled = run_estimator(1e-3 * pixels + 5)
    assert similarity(rescaled.kernel, estimate.kernel) > 0.995
    assert rescaled.noise == pytest.approx(estimate.noise, rel=0.1)


def test_missing_pixels_are_left_out():
    pixels = shaken_pixels_and_estimate()[0].copy()
    pixels[100:130, 40:90] = np.nan
    pixels[np.random.default_rng(2).random(pixels.shape) < 0.01] = np.nan
    assert similarity(run_estimator(pixels).kernel, hook_kernel()) > 0.88


def test_a_given_size_is_the_size_of_the_kernel():
    estimate = run_estimator(shaken_pixels_and_estimate()[0], "auto:size=21")
    assert estimate.kernel.shape == (21, 21)
    assert similarity(estimate.kernel, hook_kernel()) > 0.9


def test_print_gives_the_same_pixels_with_any_number_of_workers():
    rng = np.random.default_rng(3)
    page = np.ones((200, 200))
    for y, x, length, upright in zip(
        *rng.integers(5, 190, (2, 220)), rng.integers(4, 10, 220), [0, 1] * 110, strict=True
    ):
        page[y : y + (length if upright else 2), x : x + (2 if upright else length)] = 0.2
    pixels = blurred_photograph(hook_kernel(), page)
    serial, parallel = (deblur.restore(pixels, workers=workers) for workers in (1, 3))
    assert similarity(serial.kernel, hook_kernel()) > 0.9
    np.testing.assert_array_equal(serial.image, parallel.image)


@pytest.mark.parametrize(
    ("truth", "requested"),
    [
        ("gaussian:std=2", "gaussian:auto"),
        ("disk:radius=4.5", "auto"),
        ("motion:length=13,angle=155", "motion:auto"),
    ],
)
def test_parameters_are_fitted(truth, requested):
    estimate = run_estimator(blurred_photograph(make_kernel(truth)), requested)
    fitted, truth = parse_spec(estimate.spec), parse_spec(truth)
    assert fitted.family == truth.family
    for name, value in truth.parameters.items():
        assert fitted.parameters[name] == pytest.approx(value, abs=3 if name == "angle" else 0.1 * value)
    np.testing.assert_array_equal(estimate.kernel, make_kernel(estimate.spec))


def test_a_family_that_cannot_fit_is_refused():
    estimate = run_estimator(blurred_photograph(make_kernel("motion:length=17,angle=20")), "disk:auto")
    assert estimate.kernel.tolist() == [[1.0]]
    assert "no disk kernel fits" in estimate.warning


def through_jpeg(pixels):
    return iio.imread(iio.imwrite("<bytes>", (255 * pixels).astype(np.uint8), extension=".jpg", quality=40)) / 255


def with_soft_background(pixels):
    soft = ndimage.gaussian_filter(pixels, 3)
    soft[30:150, 60:170] = pixels[30:150, 60:170]
    return soft


@pytest.mark.parametrize("degrade", [np.asarray, through_jpeg, with_soft_background])
def test_a_sharp_picture_gets_no_kernel(degrade):
    estimate = run_estimator(degrade(sample())[:192, :192])
    assert estimate.kernel.tolist() == [[1.0]]
    assert estimate.warning.startswith("no blur found")


def test_noise_gets_no_kernel():
    assert run_estimator(np.random.default_rng(4).random((96, 96))).kernel.tolist() == [[1.0]]


ROWS, COLUMNS = np.indices((120, 120)) / 120


@pytest.mark.parametrize(
    "pixels",
    [
        np.ones((1, 1)),
        np.arange(1.1e6)[None] % 7,
        sample()[:20, :300],
        np.full((3, 100, 100), 0.3),
        ROWS + COLUMNS**2,
        np.tanh(30 * (ROWS - 0.5)),
        np.exp(-30 * ((ROWS - 0.5) ** 2 + (COLUMNS - 0.5) ** 2)),
    ],
    ids=["pixel", "row", "strip", "flat", "ramp", "one edge", "blob"],
)
def test_too_little_structure_is_reported(pixels):
    estimate = run_estimator(pixels)
    assert estimate.kernel.tolist() == [[1.0]]
    assert estimate.warning.startswith("too little structure")


def test_the_region_decides_between_two_blurs():
    scene = sample()[:160, 40:200]
    halves = [blurred_photograph(make_kernel(f"motion:length=11,angle={angle}"), scene) for angle in (45, 135)]
    height, width = halves[0].shape
    estimate = run_estimator(np.hstack(halves), "motion:auto", region=(width, 0, width, height))
    assert parse_spec(estimate.spec).parameters["angle"] == pytest.approx(135, abs=3)


@pytest.mark.parametrize("region", [(60, 0, 50, 10), (0, 30, 10, 21), (-1, 0, 5, 5), (0, 0, 0, 5)])
def test_a_region_outside_the_picture_is_refused(region):
    with pytest.raises(SettingsError, match=r"not inside the picture of 100×50" if min(region) >= 0 else "region must"):
        deblur.estimate_kernel(np.zeros((50, 100)), region=region)


def test_a_large_picture_is_read_only_where_its_unclipped_detail_is():
    pixels = np.full((2000, 3000), 0.5, np.float32)
    pixels[1400:1656, 300:556] = 0.9 * sample()
    pixels[200:456, 2000:2256] = np.minimum(4 * sample(), 1)
    pixels[800:1100, 1200:1500] = 0.9 * (np.arange(300) // 8 % 2)  # These strong edges all run one way.
    reader = ArrayReader(pixels, ceiling=1.0)
    part = pixels[best_window_in_frame(reader, 256)]
    assert np.isin(part, pixels[1400:1656, 300:556]).mean() > 0.8
    assert sum(reader.read_sizes) < pixels.size / 5


def test_restore_sharpens_a_colour_picture_without_moving_it():
    scene = iio.imread(SAMPLES.parent / "coffee.png")[40:260, 180:420] / 255
    kernel = make_kernel("disk:radius=3.5")
    blurred = np.dstack([blurred_photograph(kernel, plane) for plane in np.moveaxis(scene, -1, 0)])
    sharp = scene[3:-3, 3:-3]
    assert np.std(deblur.restore(blurred).image - sharp) < 0.65 * np.std(blurred - sharp)


def test_engine_numpy_estimates_without_loading_numba(tmp_path):
    np.save(tmp_path / "a.npy", deblur.blur(sample()[:190, :190], "motion:length=9,angle=20", noise=0.005, seed=0))
    script = (
        "import sys, numpy, deblur; result = deblur.restore(numpy.load('a.npy'), engine='numpy');"
        "print(result.kernel.size > 9, 'numba' in sys.modules)"
    )
    process = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert process.stdout.split() == ["True", "False"]


def test_a_sharp_picture_is_known_without_loading_numba(tmp_path):
    np.save(tmp_path / "a.npy", sample())
    script = "import sys, numpy, deblur; print(deblur.restore(numpy.load('a.npy')).outcome, 'numba' in sys.modules)"
    process = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert process.stdout.split() == ["sharp", "False"]
