"""Camera files and huge ones: whole commands against one run of Richardson–Lucy."""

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
from benchmarks.tables import Figure, above, at_least, at_most, duration, print_table, verdict
from benchmarks.timing import run_restore
from deblur.io.kernels.fields import write_blur
from deblur.solvers.compiled.fft import CompiledConvolution

_LUCY_ITERATIONS = 30
_SHAKE = 37  # pixels of path, which fill a kernel of 41
_ROLL = 0.4  # degrees
_LAMPS_APART = 1000, 1000  # pixels after which the night repeats itself


def fft_share(image: np.ndarray) -> float:
    """Of a restoration on one thread, where the times of the calls add up."""
    spent, transform = [], CompiledConvolution._all_passes

    def timed(*arguments: object) -> None:
        start = perf_counter()
        transform(*arguments)
        spent.append(perf_counter() - start)

    with mock.patch.object(CompiledConvolution, "_all_passes", timed):
        seconds = deblur.restore(image, scenes.GAUSSIAN, workers=1).seconds
    return sum(spent) / seconds


def rolling_field(path: np.ndarray, shape: tuple[int, int], nodes: tuple[int, int] = (5, 7)) -> deblur.KernelField:
    """The kernels that `camera.shaken` amounts to, for a small roll."""
    places = (np.moveaxis(np.indices(nodes), 0, -1).reshape(-1, 2) + 0.5) / nodes * shape - np.divide(shape, 2)
    kernels = [camera.trace(path[:, :2] + np.radians(path[:, 2:]) * [x, -y]) for y, x in places]
    side = max(map(len, kernels))
    table = [np.pad(kernel, (side - len(kernel)) // 2) for kernel in kernels]
    return deblur.KernelField(np.reshape(table, (*nodes, side, side)), shape)


def _shots(picture: np.ndarray, field: deblur.KernelField) -> Iterator[tuple[str, float, np.ndarray, bytes]]:
    """The name, the bar, the scene and the camera's file."""
    day, path, (height, width) = camera.daylight(picture), camera.hand(1, _SHAKE), picture.shape[:2]
    night = camera.night(picture[: _LAMPS_APART[0], : _LAMPS_APART[1]], lamps=10)
    night = np.pad(night, [(0, height - len(night)), (0, width - night.shape[1]), (0, 0)], "symmetric")
    yield "Shaken", 5, day, camera.jpeg(camera.shaken(day, path))
    yield "Shaken at night", 2.5, night, camera.jpeg(camera.shaken(night, path), 1500)
    yield "Sharp", 20, day, camera.jpeg(day)
    yield "Rolling", 2.5, day, camera.jpeg(deblur.blur(day, field))


def _photographs(picture: np.ndarray, folder: Path, lucy_seconds: float) -> list[Figure]:
    source, output, rows = folder / "shot.jpg", folder / "restored.jpg", []
    field = rolling_field(camera.hand(1, _SHAKE * 2 / 3, _ROLL), picture.shape[:2])
    scored = tuple(slice(side // 8, side // 8 + 600) for side in picture.shape[:2])
    for name, bar, scene, file in _shots(picture, field):
        source.write_bytes(file)
        seconds, sharp = run_restore(source, output).seconds, camera.developed(scene[scored])
        before, after = (np.asarray(Image.open(each)) for each in (source, output))
        gain = aligned_psnr(after[scored], sharp) - aligned_psnr(before[scored], sharp)
        outcome = "left alone" if np.array_equal(before, after) else f"{gain:+.1f} dB"
        row = at_least(f"{name} JPEG, no options: {seconds:.1f} s, {outcome}", lucy_seconds / seconds, bar, "×")
        is_done = outcome == "left alone" if name == "Sharp" else gain > 0
        rows.append(row if is_done else row._replace(verdict=verdict(False)))
    write_blur(folder / "field.npz", field)
    np.save(folder / "centre.npy", field.kernel)
    many, one = (run_restore(source, output, folder / kernel).seconds for kernel in ("field.npz", "centre.npy"))
    return [*rows, at_most(f"Rolling JPEG: its 5×7 kernels, {many:.1f} s, over one of them", many / one, 2, "×")]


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
        photographs = _photographs(wallpaper.sharp(shape), folder, lucy_seconds)

    # The median, since the peer and the huge file get no best of several.
    seconds, megabytes = float(np.median([cost.seconds for cost in costs])), max(cost.megabytes for cost in costs)
    sharp, size, huge_size = wallpaper.sharp(shape), scenes.size_of(shape), scenes.size_of(huge_shape)
    before, theirs, ours = (scenes.psnr(sharp, each, border=len(kernel)) for each in (image, lucy, restored))
    print_table(
        [
            duration(f"{size}: deblur, whole command", seconds),
            duration(f"{size}: Richardson–Lucy", lucy_seconds),
            at_least("Speed-up", lucy_seconds / seconds, 14, "×"),
            Figure("PSNR of the input, Richardson–Lucy and deblur", f"{before:.2f}, {theirs:.2f}, {ours:.2f} dB"),
            above("Lead over Richardson–Lucy", ours - theirs, 0, " dB"),
            at_most(f"{size}: peak memory", megabytes, 400, " MB", digits=0),
            Figure(f"{size}: share of the time in FFTs", f"{100 * fft_share(image):.0f} %"),
            duration(f"{huge_size}: deblur, whole command", huge.seconds),
            at_most(f"Time of {huge_size} over {size}", huge.seconds / seconds, 11, "×"),
            at_most(f"{huge_size}: peak memory", huge.megabytes, 1000, " MB", digits=0),
            *photographs,
        ]
    )
