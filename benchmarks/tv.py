"""The time to reach the PSNR of SPORCO's total-variation deconvolution."""

from collections.abc import Callable
from functools import partial
from itertools import product
from time import perf_counter

import numpy as np
from sporco import fft as sporco_fft
from sporco.admm.tvl2 import TVL2Deconv

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import Figure, at_least, duration, print_table, verdict
from benchmarks.timing import best_of, seconds_of
from deblur.parallel import usable_cores

_WEIGHTS = tuple(scenes.NOISE**2 * factor for factor in (2, 3, 4.5, 7, 10, 15))  # λ
_PENALTIES = (4, 8, 16, 32, 64)  # ρ/λ
_MOST_ITERATIONS = 60
_NEAR = 0.05  # dB
_BAR = 3


class Sporco:
    def __init__(self, image: np.ndarray, kernel: np.ndarray):
        self.shape, self.kernel = image.shape, kernel.astype(np.float32)
        # SPORCO takes a kernel's corner for its centre. Moving the data makes up for that.
        grid = peers.padded(image.astype(np.float32) / 255, kernel)
        self.grid = np.roll(grid, [side // 2 for side in kernel.shape], (0, 1))

    def solve(self, weight: float, penalty: float, iterations: int, callback: Callable | None = None) -> None:
        options = {"MaxMainIter": iterations, "rho": penalty * weight, "AutoRho": {"Enabled": False}}
        options |= {"FastSolve": True, "Callback": callback}  # no objective and no residuals
        TVL2Deconv(self.kernel, self.grid, weight, TVL2Deconv.Options(options)).solve()

    def solve_untuned(self, weight: float) -> tuple[np.ndarray, int]:
        """With SPORCO's own ρ and stopping rule."""
        solver = TVL2Deconv(self.kernel, self.grid, weight)
        return self._framed(solver.solve()), solver.k

    def _framed(self, grid: np.ndarray) -> np.ndarray:
        return grid[: self.shape[0], : self.shape[1]]

    def curve(self, weight: float, penalty: float, score: peers.Score) -> list[float]:
        """The PSNR of each iteration, until it has stopped rising."""
        scores = []

        def has_peaked(solver: TVL2Deconv) -> bool:
            scores.append(score(self._framed(solver.X)))
            return len(scores) > 5 and max(scores[-3:]) < max(scores[:-3]) + 0.002

        self.solve(weight, penalty, _MOST_ITERATIONS, has_peaked)
        return scores


def _seconds_on(threads: int, solve: Callable[[], None]) -> float:
    sporco_fft.pyfftw_threads = threads
    return seconds_of(solve)


def _lightest(restore: Callable, score: peers.Score, target: float, most: int) -> list[dict]:
    """The fewest iterations that reach `target`, with the refinement and without it."""
    found = []
    for extra in ({}, {"refine": False}):
        ladder = ({"iterations": count, **extra} for count in range(1, most + 1))
        if enough := next((each for each in ladder if score(restore(**each).image) >= target), None):
            found.append(enough)
    return found


def main(shape: tuple[int, int] = (1000, 1000), repeats: int = 5) -> None:
    wallpaper, kernel = scenes.Wallpaper(picture=scenes.sample("camera")), deblur.make_kernel(scenes.GAUSSIAN)
    image, score = wallpaper.blurred(shape), partial(scenes.psnr, wallpaper.sharp(shape), border=len(kernel))
    sporco = Sporco(image, kernel)
    sporco_fft.pyfftw_threads = 1
    curves = {pair: sporco.curve(*pair, score) for pair in product(_WEIGHTS, _PENALTIES)}
    best = max(map(max, curves.values()))
    target = best - _NEAR
    count, weight, penalty = min(
        (count, *pair) for pair, curve in curves.items() for count, psnr in enumerate(curve, 1) if psnr >= target
    )

    restore = partial(deblur.restore, image, kernel)
    default = restore()
    # The defaults' engine throughout: a short job would avoid Numba only to save loading it, which is not timed.
    restore = partial(restore, engine=default.settings["engine"])
    choices = [{}, *_lightest(restore, score, target, default.iterations)]
    solve = partial(sporco.solve, weight, penalty, count)
    measures = [partial(_seconds_on, threads, solve) for threads in (1, usable_cores())]
    measures += [partial(seconds_of, partial(restore, **each)) for each in choices]
    single, threaded, *ours = best_of(repeats, measures)
    theirs, sporco_fft.pyfftw_threads = min((single, 1), (threaded, usable_cores()))

    start = perf_counter()
    untuned, untuned_count = sporco.solve_untuned(weight)
    untuned_seconds = perf_counter() - start

    rows = [
        Figure(f"{scenes.size_of(shape)}: SPORCO's best PSNR, and the target", f"{best:.2f}, {target:.2f} dB"),
        duration(f"SPORCO, λ = {weight:.2g}, ρ = {penalty}λ, {count} iterations", theirs),
        duration(f"SPORCO, that λ, its own ρ, {untuned_count} iterations: {score(untuned):.2f} dB", untuned_seconds),
    ]
    for settings, seconds in zip(choices, ours, strict=True):
        psnr = score(restore(**settings).image)
        name = ", ".join(f"`{key}={value}`" for key, value in settings.items()) or "defaults"
        rows.append(duration(f"deblur, {name}: {psnr:.2f} dB, {theirs / seconds:.1f}× as fast", seconds))
    rows.append(Figure("deblur's defaults against SPORCO with its own ρ", f"{untuned_seconds / ours[0]:.0f}× as fast"))
    name = "Speed-up to the target, with the defaults"
    missed = Figure(name, "not reached", f"≥ {_BAR}×", verdict(False))
    print_table([*rows, at_least(name, theirs / ours[0], _BAR, "×") if score(default.image) >= target else missed])
