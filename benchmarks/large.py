"""Camera files and huge ones: time, memory, and the share of the FFTs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from unittest import mock

import numpy as np
import tifffile
from scipy import fft

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import Figure, above, at_least, at_most, duration, print_table
from benchmarks.timing import run_restore, seconds_of
from deblur.parallel import usable_cores

_LUCY_ITERATIONS = 30


def fft_share(image: np.ndarray) -> float:
    """Of a restoration on one thread, where the times of the calls add up."""
    spent = []

    def timed(transform: Callable, *arguments: object, **options: object) -> np.ndarray:
        start = perf_counter()
        answer = transform(*arguments, **options)
        spent.append(perf_counter() - start)
        return answer

    names = [kind + axes for kind in ("fft", "ifft", "rfft", "irfft") for axes in ("", "2", "n")]
    with mock.patch.multiple(fft, **{name: partial(timed, getattr(fft, name)) for name in names}):
        seconds = deblur.restore(image, scenes.GAUSSIAN, workers=1).seconds
    return sum(spent) / seconds


def main(shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS, huge_shape: tuple[int, int] = (10_000, 12_000)) -> None:
    wallpaper, kernel = scenes.Wallpaper(), deblur.make_kernel(scenes.GAUSSIAN)
    with TemporaryDirectory() as name:
        folder = Path(name)
        source, output = wallpaper.save(folder / "camera.tif", shape), folder / "restored.tif"
        command = partial(run_restore, source, output, scenes.GAUSSIAN)
        command()  # fills Numba's cache
        costs, image = [command()], tifffile.imread(source)
        start = perf_counter()
        lucy = peers.richardson_lucy(image, kernel, _LUCY_ITERATIONS)
        lucy_seconds = perf_counter() - start
        costs.append(command())
        huge = run_restore(wallpaper.save(folder / "huge.tif", huge_shape), output, scenes.GAUSSIAN)
        costs.append(command())
        restored = tifffile.imread(output)
    with fft.set_workers(usable_cores()):
        threaded = 3 * seconds_of(partial(peers.richardson_lucy, image[..., 1], kernel, _LUCY_ITERATIONS))

    # The median, since the peer and the huge file get no best of several.
    seconds, megabytes = float(np.median([cost.seconds for cost in costs])), max(cost.megabytes for cost in costs)
    sharp, size, huge_size = wallpaper.sharp(shape), scenes.size_of(shape), scenes.size_of(huge_shape)
    before, theirs, ours = (scenes.psnr(sharp, each, border=len(kernel)) for each in (image, lucy, restored))
    print_table(
        [
            duration(f"{size}: deblur, whole command", seconds),
            duration(f"{size}: Richardson–Lucy", lucy_seconds),
            at_least("Speed-up", lucy_seconds / seconds, 6, "×"),
            Figure("Speed-up if Richardson–Lucy's FFTs get every core", f"{threaded / seconds:.2f}×"),
            Figure("PSNR of the input, Richardson–Lucy and deblur", f"{before:.2f}, {theirs:.2f}, {ours:.2f} dB"),
            above("Lead over Richardson–Lucy", ours - theirs, 0, " dB"),
            at_most(f"{size}: peak memory", megabytes, 700, " MB", digits=0),
            Figure(f"{size}: share of the time in FFTs", f"{100 * fft_share(image):.0f} %"),
            duration(f"{huge_size}: deblur, whole command", huge.seconds),
            at_most(f"Time of {huge_size} over {size}", huge.seconds / seconds, 11, "×"),
            at_most(f"{huge_size}: peak memory", huge.megabytes, 1500, " MB", digits=0),
        ]
    )
