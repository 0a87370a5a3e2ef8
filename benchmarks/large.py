"""Benchmark whole commands on camera-sized and huge images, against one run of scikit-image's Richardson–Lucy."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from unittest import mock

import numpy as np
import tifffile
from PIL import Image

import deblur
from benchmarks import camera, peers, scenes
from benchmarks.blind import aligned_psnr
from benchmarks.tables import Measurement, duration, print_table, quantity
from benchmarks.timing import run_restore
from deblur.io.kernels.fields import write_blur
from deblur.solvers.compiled.convolution import CompiledConvolution

_LUCY_ITERATIONS = 30
# A shake path of this many pixels fills a kernel of 41 pixels.
SHAKE_LENGTH = 37
_ROLL_DEGREES = 0.4
# The night scene is made at this size in pixels, and then mirrored to fill the frame.
_NIGHT_TILE_SHAPE = 1000, 1000


def fft_share(image: np.ndarray) -> float:
    """Return the share of a restoration's time in FFTs and the division between them, on one thread."""
    fft_seconds = []
    run = CompiledConvolution.run_in_threads

    def timed(*arguments: object) -> None:
        """Run a real pass of the transform, and record how long it took."""
        start = perf_counter()
        run(*arguments)
        fft_seconds.append(perf_counter() - start)

    with mock.patch.object(CompiledConvolution, "run_in_threads", timed):
        seconds = deblur.restore(image, scenes.GAUSSIAN, workers=1).seconds
    return sum(fft_seconds) / seconds


def rolling_path() -> np.ndarray:
    """Return the path of the camera that turns."""
    return camera.shake_path(1, SHAKE_LENGTH * 2 / 3, _ROLL_DEGREES)


def rolling_kernel_field(
    path: np.ndarray, shape: tuple[int, int], nodes: tuple[int, int] = (5, 7)
) -> deblur.KernelField:
    """Return a grid of `nodes` kernels that approximates `camera.shaken` along `path`, for a small roll angle."""
    centres = (np.moveaxis(np.indices(nodes), 0, -1).reshape(-1, 2) + 0.5) / nodes * shape - np.divide(shape, 2)
    kernels = [camera.path_kernel(path[:, :2] + np.radians(path[:, 2:]) * [x, -y]) for y, x in centres]
    side = max(map(len, kernels))
    padded = [np.pad(kernel, (side - len(kernel)) // 2) for kernel in kernels]
    return deblur.KernelField(np.reshape(padded, (*nodes, side, side)), shape)


def _camera_files(picture: np.ndarray, kernel_field: deblur.KernelField) -> Iterator[tuple[str, np.ndarray, bytes]]:
    """Yield each simulated photograph's name, its sharp scene and its JPEG file."""
    day = camera.daylight(picture)
    path = camera.shake_path(1, SHAKE_LENGTH)
    height, width = picture.shape[:2]
    night = camera.night(picture[: _NIGHT_TILE_SHAPE[0], : _NIGHT_TILE_SHAPE[1]], lamps=10)
    night = np.pad(night, [(0, height - len(night)), (0, width - night.shape[1]), (0, 0)], "symmetric")
    yield "Shaken", day, camera.jpeg(camera.shaken(day, path))
    yield "Shaken at night", night, camera.jpeg(camera.shaken(night, path), 1500)
    yield "Sharp", day, camera.jpeg(day)
    yield "Rolling", day, camera.jpeg(deblur.blur(day, kernel_field))


def _measure_photographs(picture: np.ndarray, folder: Path, lucy_seconds: float) -> list[Measurement]:
    """Time blind restorations of simulated JPEGs, and then a known kernel field against its central kernel."""
    source, output = folder / "shot.jpg", folder / "restored.jpg"
    rows = []
    kernel_field = rolling_kernel_field(rolling_path(), picture.shape[:2])
    window = tuple(slice(side // 8, side // 8 + 600) for side in picture.shape[:2])
    for name, scene, file in _camera_files(picture, kernel_field):
        source.write_bytes(file)
        seconds = run_restore(source, output).seconds
        sharp = camera.developed(scene[window])
        before, after = (np.asarray(Image.open(each)) for each in (source, output))
        gain = aligned_psnr(after[window], sharp) - aligned_psnr(before[window], sharp)
        outcome = "left alone" if np.array_equal(before, after) else f"{gain:+.1f} dB"
        figures = f"{seconds:.1f} s, {lucy_seconds / seconds:.1f}× as fast as Richardson–Lucy, {outcome}"
        rows.append(Measurement(f"{name} JPEG, no options", figures))
    write_blur(folder / "field.npz", kernel_field)
    np.save(folder / "centre.npy", kernel_field.kernel)
    field_seconds, single_seconds = (
        run_restore(source, output, folder / kernel).seconds for kernel in ("field.npz", "centre.npy")
    )
    name = f"Rolling JPEG: its 5×7 kernels, {field_seconds:.1f} s, over one of them"
    return [*rows, quantity(name, field_seconds / single_seconds, "×")]


def main(shape: tuple[int, int] = scenes.TWELVE_MEGAPIXELS, huge_shape: tuple[int, int] = (10_000, 12_000)) -> None:
    """Print the time, memory and PSNR for an image of size `shape`, and the time and memory for `huge_shape`."""
    mirrored, kernel = scenes.MirroredScene(), deblur.make_kernel(scenes.GAUSSIAN)
    with TemporaryDirectory() as name:
        folder = Path(name)
        source, output = mirrored.save(folder / "camera.tif", shape), folder / "restored.tif"
        command = partial(run_restore, source, output, scenes.GAUSSIAN)
        command()  # This untimed run fills Numba's cache.
        costs = [command()]
        image = tifffile.imread(source)
        start = perf_counter()
        lucy = peers.richardson_lucy(image, kernel, _LUCY_ITERATIONS)
        lucy_seconds = perf_counter() - start
        costs.append(command())
        huge = run_restore(mirrored.save(folder / "huge.tif", huge_shape), output, scenes.GAUSSIAN)
        costs.append(command())
        restored = tifffile.imread(output)
        photographs = _measure_photographs(mirrored.sharp(shape), folder, lucy_seconds)

    # The median is fairer than the best time, since Richardson–Lucy and the huge file are each run only once.
    seconds = float(np.median([cost.seconds for cost in costs]))
    megabytes = max(cost.megabytes for cost in costs)
    sharp = mirrored.sharp(shape)
    size, huge_size = scenes.megapixel_label(shape), scenes.megapixel_label(huge_shape)
    input_psnr, lucy_psnr, deblur_psnr = (
        scenes.psnr(sharp, each, border=len(kernel)) for each in (image, lucy, restored)
    )
    print_table(
        [
            duration(f"{size}: deblur, whole command", seconds),
            duration(f"{size}: Richardson–Lucy", lucy_seconds),
            quantity("Speed-up", lucy_seconds / seconds, "×"),
            Measurement(
                "PSNR of the input, Richardson–Lucy and deblur",
                f"{input_psnr:.2f}, {lucy_psnr:.2f}, {deblur_psnr:.2f} dB",
            ),
            quantity("Lead over Richardson–Lucy", deblur_psnr - lucy_psnr, " dB"),
            quantity(f"{size}: peak memory", megabytes, " MB", digits=0),
            Measurement(f"{size}: share of the time in FFTs", f"{100 * fft_share(image):.0f} %"),
            duration(f"{huge_size}: deblur, whole command", huge.seconds),
            quantity(f"Time of {huge_size} over {size}", huge.seconds / seconds, "×"),
            quantity(f"{huge_size}: peak memory", huge.megabytes, " MB", digits=0),
            *photographs,
        ]
    )
