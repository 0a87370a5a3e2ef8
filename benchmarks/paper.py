"""configs/paper.yaml beside a plain transcription of the paper, and beside the FFTs that it cannot do without."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from scipy import fft

import deblur
from benchmarks import scenes
from benchmarks.tables import Figure, at_least, at_most, duration, print_table
from benchmarks.timing import best_of, seconds_of
from deblur.io.config.reading import read_config
from deblur.parallel import usable_cores

PAPER = dict(read_config(scenes.ROOT / "configs/paper.yaml"))
_SIDE_WITH_BARS = 1024


def plain_ilr_admm(f: np.ndarray, settings: dict) -> np.ndarray:
    """Algorithm 1 in float64 NumPy, with real FFTs and all that is constant computed once."""
    sigma, q, epsilon, alpha = (float(settings[key]) for key in ("sigma", "q", "epsilon", "alpha"))
    kernel = deblur.make_kernel(settings["kernel"])
    spread = np.zeros(f.shape)
    spread[: kernel.shape[0], : kernel.shape[1]] = kernel
    psi = np.fft.rfft2(np.roll(spread, [-(side // 2) for side in kernel.shape], (0, 1)))
    psi_f, psi_psi = psi.conj() * np.fft.rfft2(f), np.abs(psi) ** 2
    rows, columns = np.fft.fftfreq(f.shape[0])[:, None], np.fft.rfftfreq(f.shape[1])
    t_t = 4 * np.sin(np.pi * rows) ** 2 + 4 * np.sin(np.pi * columns) ** 2

    def differences(u: np.ndarray) -> np.ndarray:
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
        pulled = np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across
        u = np.fft.irfft2((psi_f + np.fft.rfft2(pulled)) / (psi_psi + alpha * t_t), f.shape)
        tu = differences(u)
        p += alpha * (tu - v)
        alpha = min(alpha * settings["alpha_growth"], settings["alpha_max"])
    return u


def blurred(side: int) -> np.ndarray:
    sharp = scenes.Wallpaper(picture=scenes.sample("camera")).sharp((side, side))
    return deblur.blur(sharp / 255, PAPER["kernel"], noise=scenes.NOISE, seed=0)


def _in_two_calls(image: np.ndarray, workers: int) -> None:
    fft.irfft2(fft.rfft2(image, workers=workers), image.shape, overwrite_x=True, workers=workers)


def _without_a_copy(image: np.ndarray, workers: int) -> None:
    rows = fft.ifft(fft.rfft2(image, workers=workers), axis=0, overwrite_x=True, workers=workers)
    fft.irfft(rows, image.shape[1], workers=workers)


def _figures(side: int, repeats: int, settings: dict) -> list[Figure]:
    image, count = blurred(side), settings["iterations"]
    single = image.astype(np.float32)
    deblur.restore(single, **settings)
    plain = seconds_of(partial(plain_ilr_admm, image, settings))

    def bare(there_and_back: Callable[[np.ndarray, int], None], workers: int) -> float:
        return seconds_of(lambda: [there_and_back(single, workers) for _ in range(count)]) / count

    ffts = [partial(bare, way, workers) for way in (_in_two_calls, _without_a_copy) for workers in {1, usable_cores()}]
    fastest = ffts[np.argmin(best_of(2, ffts))]

    def pair() -> tuple[float, float, float, float]:
        start = perf_counter()
        iteration = deblur.restore(single, **settings).history[-1].seconds / count
        whole, transform = perf_counter() - start, fastest()
        return whole, iteration, transform, iteration / transform

    whole, iteration, transform, ratio = np.median([pair() for _ in range(repeats)], axis=0)
    ratios = [
        at_least(f"{side}²: speed-up", plain / whole, 8, "×"),
        at_most(f"{side}²: iteration over bare FFT", ratio, 1.6, "×"),
    ]
    speed_up, overhead = ratios if side == _SIDE_WITH_BARS else (Figure(*ratio[:2]) for ratio in ratios)
    return [
        duration(f"{side}²: plain NumPy, {count} iterations", plain),
        duration(f"{side}²: deblur", whole),
        speed_up,
        duration(f"{side}²: one iteration", iteration),
        duration(f"{side}²: bare FFT there and back", transform),
        overhead,
    ]


def main(sides: tuple[int, ...] = (_SIDE_WITH_BARS, 256), repeats: int = 9, **changes: object) -> None:
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then each FFT's output may be
    # fresh pages, whose faults would be timed as if they were the transform.
    np.empty(30_000_000, np.uint8)
    print_table([figure for side in sides for figure in _figures(side, repeats, PAPER | changes)])
