"""Benchmark the time to estimate an unknown kernel, against that of the restoration that follows."""

from functools import partial

import deblur
from benchmarks import scenes
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import best_of, seconds_of


def main(shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS, repeats: int = 2) -> None:
    """Print both times for a shaken image of size `shape`, and the PSNR gained with the estimated kernel."""
    mirrored = scenes.MirroredScene(scenes.shake_kernel())
    image, sharp = mirrored.blurred(shape), mirrored.sharp(shape)
    # These first two calls are not timed, because they load the compiled code.
    kernel = deblur.estimate_kernel(image)
    before, after = (scenes.psnr(sharp, each) for each in (image, deblur.restore(image, kernel).image))
    calls = partial(deblur.estimate_kernel, image), partial(deblur.restore, image, kernel)
    estimating, restoring = best_of(repeats, [partial(seconds_of, call) for call in calls])
    print_table(
        [
            duration(f"{scenes.megapixel_label(shape)}: estimating", estimating),
            duration("Restoring", restoring),
            quantity("Estimating over restoring", estimating / restoring, "×"),
            Measurement("PSNR of the input and the result", f"{before:.2f}, {after:.2f} dB"),
            quantity("Gain with the estimated kernel", after - before, " dB"),
        ]
    )
