"""Check that tiling leaves no visible seams, by comparing a tiled restoration with one of the whole frame."""

from pathlib import Path

import numpy as np
from PIL import Image

import deblur
from benchmarks import scenes
from benchmarks.tables import Measurement, print_table, quantity
from deblur.model.blurs import UniformBlur
from deblur.restoration.api import restore_as
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.tiling.tiles import cut_into_tiles
from deblur.settings import Settings

PICTURE = scenes.ROOT / "results/tile_seams.png"
_SKY_SHARE = 0.6
_DIFFERENCE_GAIN = 50


def landscape(side: int) -> np.ndarray:
    """Return a square scene with a smooth blue sky, in which any seam would show, above a photograph."""
    scene = scenes.MirroredScene().sharp((side, side)) / 255
    horizon = int(_SKY_SHARE * side)
    rows, columns = np.indices((horizon, side))[..., None] / side
    scene[:horizon] = (0.3, 0.5, 0.8) + (0.4 * rows + 0.1 * columns) * (1, 0.8, 0.3)
    return scene


def largest_step(image: np.ndarray, corners: list[list[int]]) -> float:
    """Return the largest jump in `image` across a tile boundary. `corners` has each tile's first row and column."""
    steps = []
    for axis, starts in enumerate(zip(*corners, strict=True)):
        for edge in {start for start in starts if 0 < start < image.shape[axis]}:
            steps.append(np.abs(image.take(edge, axis) - image.take(edge - 1, axis)).max())
    return float(max(steps))


def main(side: int = 1200, picture: Path = PICTURE, **settings: object) -> None:
    """Print the differences that tiling makes, and save a tiled result and its amplified difference as `picture`."""
    scene = landscape(side)
    rows, panels = [], []
    for name, blur in {"Gaussian": scenes.GAUSSIAN, "Shake": scenes.shake_kernel()}.items():
        kernel = deblur.make_kernel(blur)
        sharp, blurred = scenes.sharp_and_blurred(scene, kernel)
        image = scenes.noisy_8_bit(blurred)
        # The results are floats, since rounding would turn the least difference into a step of a whole level.
        tiled, untiled = (
            restore_as(np.float32, image, Settings(kernel, **overrides)) for overrides in (settings, {"tile": 0})
        )
        corners = [
            [span.start for span in tile.kept]
            for tile in cut_into_tiles(image.shape[:2], UniformBlur(kernel), tiled.settings["tile"])
        ]
        difference = tiled.image - untiled.image
        sky = slice(int(_SKY_SHARE * side) - 2 * len(kernel))
        psnr_difference = abs(scenes.psnr(sharp, tiled.image) - scenes.psnr(sharp, untiled.image))
        seam, untiled_step = (255 * largest_step(each[sky], corners) for each in (difference, untiled.image))
        rows += [
            quantity(f"{name}: PSNR difference, {len(corners)} tiles against one", psnr_difference, " dB", digits=4),
            quantity(f"{name}: largest step that tiling adds in the sky", seam, " of 255"),
            Measurement(f"{name}: largest step at the same places, untiled", f"{untiled_step:.2f} of 255"),
        ]
        panels = [tiled.image, 0.5 + _DIFFERENCE_GAIN * difference]
    picture.parent.mkdir(exist_ok=True)
    Image.fromarray(rescaled(np.hstack(panels), np.uint8)).save(picture)
    print_table(rows)
    print(
        f"\n`{picture.parent.name}/{picture.name}` shows the tiled shake, and {_DIFFERENCE_GAIN} times its difference."
    )
