"""Benchmark the time that deblur takes to reach the best PSNR of SPORCO's total-variation deconvolution.

SPORCO's regularisation weight λ and ADMM penalty ρ are tuned against the sharp image, and the tuning is not timed.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from time import perf_counter

import numpy as np
from sporco import fft as sporco_fft
from sporco.admm.tvl2 import TVL2Deconv

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import best_of, seconds_of
from deblur.parallel import usable_cores

# These are the values of λ to try, and below them the ratios ρ/λ.
_WEIGHTS = tuple(scenes.NOISE**2 * factor for factor in (2, 3, 4.5, 7, 10, 15))
_PENALTIES = (4, 8, 16, 32, 64)
_MAX_ITERATIONS = 60
# The target PSNR lies this many dB below SPORCO's best.
_PSNR_MARGIN = 0.05


class Sporco:
    """SPORCO's `TVL2Deconv`, set up for one 8-bit grey image, which is padded because the solver is periodic."""

    def __init__(self, image: np.ndarray, kernel: np.ndarray):
        self.shape, self.kernel = image.shape, kernel.astype(np.float32)
        # SPORCO takes a kernel's corner for its centre. Moving the data makes up for that.
        grid = peers.padded(image.astype(np.float32) / 255, kernel)
        self.grid = np.roll(grid, [side // 2 for side in kernel.shape], (0, 1))

    def solve(self, weight: float, penalty: float, iterations: int, callback: Callable | None = None) -> None:
        """Run the solver with λ = `weight` and ρ = `penalty` × λ. `callback` can end it after any iteration."""
        options = {"MaxMainIter": iterations, "rho": penalty * weight, "AutoRho": {"Enabled": False}}
        # FastSolve skips computing the objective and the residuals.
        options |= {"FastSolve": True, "Callback": callback}
        TVL2Deconv(self.kernel, self.grid, weight, TVL2Deconv.Options(options)).solve()

    def solve_untuned(self, weight: float) -> tuple[np.ndarray, int]:
        """Solve with SPORCO's own ρ and stopping rule, and return the image and the number of iterations."""
        solver = TVL2Deconv(self.kernel, self.grid, weight)
        return self._crop(solver.solve()), solver.k

    def _crop(self, grid: np.ndarray) -> np.ndarray:
        """Remove the padding from a solution."""
        return grid[: self.shape[0], : self.shape[1]]

    def psnr_curve(self, weight: float, penalty: float, score: peers.Score) -> list[float]:
        """Return the PSNR after each iteration, until it has stopped rising."""
        scores = []

        def has_peaked(solver: TVL2Deconv) -> bool:
            """Record this iteration's PSNR, and return whether the last three gained less than 0.002 dB."""
            scores.append(score(self._crop(solver.X)))
            return len(scores) > 5 and max(scores[-3:]) < max(scores[:-3]) + 0.002

        self.solve(weight, penalty, _MAX_ITERATIONS, has_peaked)
        return scores


def _seconds_on(threads: int, solve: Callable[[], None]) -> float:
    """Time `solve` with SPORCO's FFTs on this many threads."""
    sporco_fft.pyfftw_threads = threads
    return seconds_of(solve)


def _cheapest_settings(restore: Callable, score: peers.Score, target: float, max_iterations: int) -> list[dict]:
    """Return the settings with the fewest iterations that reach the PSNR `target`, with and without refinement."""
    cheapest = []
    for extra in ({}, {"refine": False}):
        candidates = ({"iterations": count, **extra} for count in range(1, max_iterations + 1))
        if enough := next((each for each in candidates if score(restore(**each).image) >= target), None):
            cheapest.append(enough)
    return cheapest


def main(shape: tuple[int, int] = (1000, 1000), repeats: int = 5) -> None:
    """Tune SPORCO on an image of size `shape`, and print both tools' times to reach the target PSNR."""
    mirrored, kernel = scenes.MirroredScene(picture=scenes.sample("camera")), deblur.make_kernel(scenes.GAUSSIAN)
    image = mirrored.blurred(shape)
    score = partial(scenes.psnr, mirrored.sharp(shape), border=len(kernel))
    sporco = Sporco(image, kernel)
    sporco_fft.pyfftw_threads = 1
    curves = {pair: sporco.psnr_curve(*pair, score) for pair in product(_WEIGHTS, _PENALTIES)}
    best = max(map(max, curves.values()))
    target = best - _PSNR_MARGIN
    count, weight, penalty = min(
        (count, *pair) for pair, curve in curves.items() for count, psnr in enumerate(curve, 1) if psnr >= target
    )

    restore = partial(deblur.restore, image, kernel)
    default = restore()
    # Every run uses the default run's engine. A shorter job would avoid Numba only to save the time of loading it,
    # which is not measured here.
    restore = partial(restore, engine=default.settings["engine"])
    choices = [{}, *_cheapest_settings(restore, score, target, default.iterations)]
    solve = partial(sporco.solve, weight, penalty, count)
    measures = [partial(_seconds_on, threads, solve) for threads in (1, usable_cores())]
    measures += [partial(seconds_of, partial(restore, **each)) for each in choices]
    single, threaded, *deblur_seconds = best_of(repeats, measures)
    sporco_seconds, sporco_fft.pyfftw_threads = min((single, 1), (threaded, usable_cores()))

    start = perf_counter()
    untuned, untuned_count = sporco.solve_untuned(weight)
    untuned_seconds = perf_counter() - start

    rows = [
        Measurement(
            f"{scenes.megapixel_label(shape)}: SPORCO's best PSNR, and the target", f"{best:.2f}, {target:.2f} dB"
        ),
        duration(f"SPORCO, λ = {weight:.2g}, ρ = {penalty}λ, {count} iterations", sporco_seconds),
        duration(f"SPORCO, that λ, its own ρ, {untuned_count} iterations: {score(untuned):.2f} dB", untuned_seconds),
    ]
    for settings, seconds in zip(choices, deblur_seconds, strict=True):
        psnr = score(restore(**settings).image)
        name = ", ".join(f"`{key}={value}`" for key, value in settings.items()) or "defaults"
        rows.append(duration(f"deblur, {name}: {psnr:.2f} dB, {sporco_seconds / seconds:.1f}× as fast", seconds))
    rows.append(
        Measurement(
            "deblur's defaults against SPORCO with its own ρ", f"{untuned_seconds / deblur_seconds[0]:.0f}× as fast"
        )
    )
    name = "Speed-up to the target, with the defaults"
    missed = Measurement(name, "not reached")
    print_table(
        [
            *rows,
            quantity(name, sporco_seconds / deblur_seconds[0], "×") if score(default.image) >= target else missed,
        ]
    )
