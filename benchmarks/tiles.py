"""A tiled restoration against one in a single piece."""

from pathlib import Path

import numpy as np
from PIL import Image

import deblur
from benchmarks import scenes
from benchmarks.tables import Figure, at_most, print_table
from deblur.model.blurs import Uniform
from deblur.restoration.api import restore_as
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.tiling.tiles import cut
from deblur.settings import Settings

PICTURE = scenes.ROOT / "results/tile_seams.png"
_SKY_SHARE = 0.6
_MAGNIFIED = 50


def landscape(side: int) -> np.ndarray:
    """A smooth blue sky above a photograph."""
    scene = scenes.Wallpaper().sharp((side, side)) / 255
    horizon = int(_SKY_SHARE * side)
    rows, columns = np.indices((horizon, side))[..., None] / side
    scene[:horizon] = (0.3, 0.5, 0.8) + (0.4 * rows + 0.1 * columns) * (1, 0.8, 0.3)
    return scene


def largest_step(image: np.ndarray, corners: list[list[int]]) -> float:
    """Between neighbouring pixels that lie in different tiles, given each tile's first row and column."""
    steps = []
    for axis, starts in enumerate(zip(*corners, strict=True)):
        for edge in {start for start in starts if 0 < start < image.shape[axis]}:
            steps.append(np.abs(image.take(edge, axis) - image.take(edge - 1, axis)).max())
    return float(max(steps))


def main(side: int = 1200, picture: Path = PICTURE, **settings: object) -> None:
    scene, rows, panels = landscape(side), [], []
    for name, blur in {"Gaussian": scenes.GAUSSIAN, "Shake": scenes.shake()}.items():
        kernel = deblur.make_kernel(blur)
        sharp, light = scenes.photograph(scene, kernel)
        image = scenes.recorded(light)
        # Floats, since rounding would turn the least difference into a step of a whole level.
        tiled, whole = (restore_as(np.float32, image, Settings(kernel, **own)) for own in (settings, {"tile": 0}))
        corners = [
            [span.start for span in tile.kept] for tile in cut(image.shape[:2], Uniform(kernel), tiled.settings["tile"])
        ]
        difference, sky = tiled.image - whole.image, slice(int(_SKY_SHARE * side) - 2 * len(kernel))
        gap = abs(scenes.psnr(sharp, tiled.image) - scenes.psnr(sharp, whole.image))
        seam, grain = (255 * largest_step(each[sky], corners) for each in (difference, whole.image))
        rows += [
            at_most(f"{name}: PSNR difference, {len(corners)} tiles against one", gap, 0.05, " dB", digits=4),
            at_most(f"{name}: largest step that tiling adds in the sky", seam, 1, " of 255"),
            Figure(f"{name}: largest step at the same places, untiled", f"{grain:.2f} of 255"),
        ]
        panels = [tiled.image, 0.5 + _MAGNIFIED * difference]
    picture.parent.mkdir(exist_ok=True)
    Image.fromarray(rescaled(np.hstack(panels), np.uint8)).save(picture)
    print_table(rows)
    print(f"\n`{picture.parent.name}/{picture.name}` shows the tiled shake, and {_MAGNIFIED} times its difference.")
