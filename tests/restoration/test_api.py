"""`restore` minimises a stated objective, gives the same pixels again, and reports its run correctly."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize

import deblur
from deblur.model.blurs import UniformBlur
from deblur.restoration.tiling import tiles

PAPER = yaml.safe_load((Path(__file__).parents[2] / "configs" / "paper.yaml").read_text())
del PAPER["format_version"]


def differences(u):
    return np.stack([np.roll(u, -1, axis) - u for axis in (0, 1)])


def differences_adjoint(y):
    return sum(np.roll(y[axis], 1, axis) - y[axis] for axis in (0, 1))


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-8), ("float32", 2e-3)])
def test_the_papers_config_is_the_papers_algorithm(grey, precision, error):
    gaussian = np.exp(-(np.arange(-4, 5) ** 2) / 50)
    kernel = np.outer(gaussian, gaussian) / gaussian.sum() ** 2
    impulse = np.zeros((40, 45))
    impulse[0, 0] = 1
    f = ndimage.convolve(grey[:40, :45], kernel, mode="wrap") + np.random.default_rng(0).normal(0, 0.01, impulse.shape)
    blur = np.fft.fft2(ndimage.convolve(impulse, kernel, mode="wrap"))
    laplacian = np.fft.fft2(differences_adjoint(differences(impulse)))
    u, y, p, alpha = f, differences(f), 0, 0.1
    for _ in range(200):
        r = alpha + 1e-6
        centre = y + (alpha * (differences(u) - y) + p) / r
        y = np.sign(centre) * np.maximum(np.abs(centre) - 1e-4 * 0.5 * (np.abs(y) + 1e-7) ** -0.5 / r, 0)
        right = blur.conj() * np.fft.fft2(f) + np.fft.fft2(differences_adjoint(alpha * y - p))
        u = np.fft.ifft2(right / (np.abs(blur) ** 2 + alpha * laplacian)).real
        p = p + alpha * (differences(u) - y)
        alpha = min(1.05 * alpha, 1000)
    result = deblur.restore(f, **PAPER, precision=precision)
    assert result.iterations == 200
    assert np.sqrt(np.mean((result.image - u) ** 2)) < error


def test_an_explicit_sigma_gives_the_minimum_of_the_stated_objective(grey, kernel, observe):
    # The image looks clipped, but with an explicit sigma that must not change the data term.
    f = observe(grey[30:46, 30:47], mode="wrap").clip(max=0.5)
    sigma = 2e-3

    def objective(flat, rounding=0.0):
        u = flat.reshape(f.shape)
        misfit, steps = ndimage.convolve(u, kernel, mode="wrap") - f, differences(u)
        length = np.sqrt(np.sum(steps**2, axis=0) + rounding**2)
        slope = ndimage.correlate(misfit, kernel, mode="wrap") + sigma * differences_adjoint(steps / (length + 1e-30))
        return np.sum(misfit**2) / 2 + sigma * length.sum(), slope.ravel()

    best = optimize.minimize(objective, f.ravel(), (1e-4,), "L-BFGS-B", jac=True, tol=1e-12).x
    result = deblur.restore(f, kernel, sigma=sigma, boundary="periodic", full_scale=1)
    assert objective(result.image)[0] == pytest.approx(objective(best)[0], rel=2e-3)
    assert_allclose(result.image.ravel(), best, atol=0.01)
    assert result.residual == pytest.approx(np.std(ndimage.convolve(result.image, kernel, mode="wrap") - f), rel=1e-3)


@pytest.mark.parametrize(
    ("scene", "settings"),
    [
        ("graphic", {}),
        ("colour", {"linear_light": True, "strength": 2}),
        ("grey", {"noise_model": "poisson", "offset": 3}),
        ("grey", {"noise_model": "impulse", "tile": 32}),
        ("grey", {"q": 0.5, "sigma": 1e-3, "refine": True}),
        ("grey", {"kernel": "gaussian:auto"}),
        ("grey", {"history": True, "tile": 32}),
    ],
    ids=str,
)
def test_the_reported_settings_give_the_same_pixels(request, kernel, observe, scene, settings):
    image = (observe(request.getfixturevalue(scene)).clip(0, 1) * 255).astype(np.uint8)
    result = deblur.restore(image, **{"kernel": kernel, **settings})
    assert not np.array_equal(result.image, image)
    assert_array_equal(deblur.restore(image, **result.settings).image, result.image)


def test_the_pixels_do_not_depend_on_the_workers_or_the_executor(blurred, kernel):
    alone = deblur.restore(blurred, kernel, tile=40, workers=1).image
    assert_array_equal(deblur.restore(blurred, kernel, tile=40, workers=3).image, alone)
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with executor:
            assert_array_equal(deblur.restore(blurred, kernel, tile=40, executor=executor).image, alone)


def test_threads_within_one_tile_change_no_pixel(photo, kernel, observe):
    image = observe(np.pad(photo, 250, "symmetric"))
    assert_array_equal(*(deblur.restore(image, kernel, tile=0, iterations=2, workers=n).image for n in (1, 2)))


def test_tiles_are_invisible(photo, kernel, observe, gain):
    image = observe(photo)
    whole, tiled = (deblur.restore(image, kernel, tile=tile).image for tile in (0, 90))
    assert abs(gain(photo, whole, tiled)) < 0.05
    sky = (whole - tiled)[:25]
    assert 0 < np.abs(np.diff(sky)).max() < 1 / 255  # A seam would be a step between two columns.


def test_blending_reproduces_any_image_and_a_tiles_weights_sum_to_its_size():
    rng = np.random.default_rng(0)
    for dimensions in [2, 2, 3] * 20:
        shape, kernel = tuple(rng.integers(1, 70, dimensions)), np.ones(rng.integers(1, 6, dimensions))
        frame_tiles = tiles.cut_into_tiles(shape, UniformBlur(kernel), rng.integers(9, 40) if dimensions == 2 else 25)
        image, blended, middle_weights = (
            rng.random((1, *shape)),
            np.full((1, *shape), np.nan),
            np.full((1, *shape), np.nan),
        )
        for tile in frame_tiles:
            tile.blend_into(image[:, *tile.read][:, *tile.kept_in_tile], blended)
            tile.blend_into(
                np.full_like(image[:, *tile.kept], tile is frame_tiles[len(frame_tiles) // 2]), middle_weights
            )
        np.testing.assert_allclose(blended, image)
        assert middle_weights.sum() == pytest.approx(frame_tiles[len(frame_tiles) // 2].size)
        assert sum(tile.size for tile in frame_tiles) == image.size


@pytest.mark.parametrize(("tile", "total"), [(0, 7), (48, 4)])
def test_progress_counts_iterations_or_tiles(blurred, kernel, tile, total):
    calls = []
    deblur.restore(blurred, kernel, tile=tile, iterations=7, progress=lambda *call: calls.append(call))
    assert calls == [(done, total) for done in range(1, total + 1)]


def test_history_and_seconds(grey, blurred, kernel):
    start = time.perf_counter()
    result = deblur.restore(blurred, kernel, reference=grey, history=True, sigma=1e-3, iterations=8)
    assert 0 < result.history[-1].seconds < result.seconds < time.perf_counter() - start
    assert [step.iteration for step in result.history] == list(range(1, 9))
    snr = 10 * np.log10(grey.var() / np.mean((result.image - grey) ** 2))
    assert result.history[-1].snr_db == pytest.approx(snr, abs=1e-4)


def test_a_config_can_be_passed_as_yaml_reads_it(grey):
    config = {"format_version": 1, "Kernel": "disk:radius=2", "iterations": 2}
    assert deblur.restore(grey, **config).settings["kernel"] == "disk:radius=2"


def test_a_masked_arrays_mask_is_used(grey):
    mask = np.zeros(grey.shape, bool)
    mask[5:9, 7:12] = True
    holed = np.ma.array(np.where(mask, 0, grey), mask=mask)
    expected = deblur.restore(holed.data, "disk:radius=2", mask=mask, workers=np.int64(1))
    assert_array_equal(deblur.restore(holed, "disk:radius=2").image, expected.image)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"image": Path("a.png")}, "not files: read a.png"),
        ({"kernel": "psf.tif"}, "not files: read the kernel psf.tif"),
        ({"kernel": {"type": "disk", "radius": "auto"}}, "write disk:auto"),
        ({"format_version": 2}, "reads only 1"),
        ({"depth": 16}, "depth is for files"),
        ({"dtype": "float32"}, "unknown setting 'dtype'"),
        ({"max_iter": 5}, "did you mean 'iterations'"),
        ({"lambda": 5}, "did you mean 'sigma'"),
        ({"image": np.ones((8, 8, 3)), "channels": [{}, {}, {}]}, "axes YXC solves its colours apart"),
    ],
)
def test_the_error_for_a_likely_mistake_names_its_remedy(arguments, cause):
    with pytest.raises(deblur.DeblurError, match=cause):
        deblur.restore(**{"image": np.ones((8, 8)), "kernel": "box:size=3"} | arguments)
