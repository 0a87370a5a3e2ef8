"""Benchmark the paper's solver, as set in configs/paper.yaml, against plain NumPy and against its FFTs alone.

The paper is Sun, Jiang, Cheng and Zhu, "Iteratively Linearized Reweighted Alternating Direction Method of Multipliers
for a Class of Nonconvex Problems". Its ILR-ADMM minimises ½‖f − Ψu‖² + σ Σ(|Tu| + ε)^q, where f is the blurred image, u
the sharp one, Ψ the blur and T the periodic forward differences. Each iteration needs one forward and one inverse FFT,
so their time is a natural yardstick.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from scipy import fft

import deblur
from benchmarks import scenes
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import best_of, seconds_of
from deblur.io.config.reading import read_config
from deblur.parallel import usable_cores

PAPER = dict(read_config(scenes.ROOT / "configs/paper.yaml"))


def plain_ilr_admm(f: np.ndarray, settings: dict) -> np.ndarray:
    """Restore `f` by the paper's Algorithm 1 in float64 NumPy, with real FFTs and all constants computed once.

    v is the split variable for Tu, p is its multiplier, and alpha is the ADMM penalty. Each iteration soft-thresholds v
    with weights from the previous v, solves for u by FFT, and updates p.
    """
    sigma, q, epsilon, alpha = (float(settings[key]) for key in ("sigma", "q", "epsilon", "alpha"))
    kernel = deblur.make_kernel(settings["kernel"])
    padded_kernel = np.zeros(f.shape)
    padded_kernel[: kernel.shape[0], : kernel.shape[1]] = kernel
    otf = np.fft.rfft2(np.roll(padded_kernel, [-(side // 2) for side in kernel.shape], (0, 1)))
    data_spectrum, mtf_squared = otf.conj() * np.fft.rfft2(f), np.abs(otf) ** 2
    rows, columns = np.fft.fftfreq(f.shape[0])[:, None], np.fft.rfftfreq(f.shape[1])
    laplacian_spectrum = 4 * np.sin(np.pi * rows) ** 2 + 4 * np.sin(np.pi * columns) ** 2

    def differences(u: np.ndarray) -> np.ndarray:
        """Return Tu: the periodic forward differences down and across, stacked on a new first axis."""
        return np.stack([np.roll(u, -1, 0) - u, np.roll(u, -1, 1) - u])

    u = f
    v = tu = differences(u)
    p = np.zeros_like(v)
    for _ in range(settings["iterations"]):
        r = alpha + 1e-6
        threshold = (sigma * q / r) * (np.abs(v) + epsilon) ** (q - 1)
        centre = v + (alpha * (tu - v) + p) / r
        v = np.sign(centre) * np.maximum(np.abs(centre) - threshold, 0)
        down, across = alpha * v - p
        adjoint = np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across
        u = np.fft.irfft2((data_spectrum + np.fft.rfft2(adjoint)) / (mtf_squared + alpha * laplacian_spectrum), f.shape)
        tu = differences(u)
        p += alpha * (tu - v)
        alpha = min(alpha * settings["alpha_growth"], settings["alpha_max"])
    return u


def blurred_image(side: int) -> np.ndarray:
    """Return a grey test image of `side` × `side` pixels, with the paper's blur and noise."""
    sharp = scenes.MirroredScene(picture=scenes.sample("camera")).sharp((side, side))
    return deblur.blur(sharp / 255, PAPER["kernel"], noise=scenes.NOISE, seed=0)


def _fft_round_trip(image: np.ndarray, workers: int) -> None:
    """Run a forward and an inverse real 2-D FFT, to be timed."""
    fft.irfft2(fft.rfft2(image, workers=workers), image.shape, overwrite_x=True, workers=workers)


def _fft_round_trip_by_axis(image: np.ndarray, workers: int) -> None:
    """Run the same round trip with the inverse taken one axis at a time, which avoids a copy of the spectrum."""
    rows = fft.ifft(fft.rfft2(image, workers=workers), axis=0, overwrite_x=True, workers=workers)
    fft.irfft(rows, image.shape[1], workers=workers)


def _measure_speed(side: int, repeats: int, settings: dict) -> list[Measurement]:
    """Time deblur, the plain transcription and a bare FFT round trip at one image size, and return the rows."""
    image = blurred_image(side)
    iterations = settings["iterations"]
    image_float32 = image.astype(np.float32)
    deblur.restore(image_float32, **settings)
    plain = seconds_of(partial(plain_ilr_admm, image, settings))

    def seconds_per_fft(round_trip: Callable[[np.ndarray, int], None], workers: int) -> float:
        """Return the mean time of `round_trip` on `workers` threads, called once for each iteration."""
        return seconds_of(lambda: [round_trip(image_float32, workers) for _ in range(iterations)]) / iterations

    ffts = [
        partial(seconds_per_fft, round_trip, workers)
        for round_trip in (_fft_round_trip, _fft_round_trip_by_axis)
        for workers in {1, usable_cores()}
    ]
    fastest = ffts[np.argmin(best_of(2, ffts))]

    def time_solver_and_fft() -> tuple[float, float, float, float]:
        """Return the seconds of a whole restoration, of one iteration and of one FFT, and the last two's ratio."""
        start = perf_counter()
        iteration = deblur.restore(image_float32, **settings).history[-1].seconds / iterations
        total, transform = perf_counter() - start, fastest()
        return total, iteration, transform, iteration / transform

    total, iteration, transform, ratio = np.median([time_solver_and_fft() for _ in range(repeats)], axis=0)
    return [
        duration(f"{side}²: plain NumPy, {iterations} iterations", plain),
        duration(f"{side}²: deblur", total),
        quantity(f"{side}²: speed-up", plain / total, "×"),
        duration(f"{side}²: one iteration", iteration),
        duration(f"{side}²: bare FFT there and back", transform),
        quantity(f"{side}²: iteration over bare FFT", ratio, "×"),
    ]


def main(sides: tuple[int, ...] = (1024,), repeats: int = 9, **changes: object) -> None:
    """Print the timings for square images with these `sides`. `changes` override the paper's settings."""
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then each FFT's output may be
    # fresh pages, whose faults would be timed as if they were the transform.
    np.empty(30_000_000, np.uint8)
    print_table([row for side in sides for row in _measure_speed(side, repeats, PAPER | changes)])
