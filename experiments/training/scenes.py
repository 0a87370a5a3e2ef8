"""Sharp scenes to photograph: crops of the user's pictures, and drawn ones for what such pictures seldom show.

A scene is float32 linear intensity of shape (3, side, side), in which white is 1 and lamps are far brighter.
"""

import math
import string
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from deblur.model.tone_curves import SRGB


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number between `low` and `high` whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def random_scene(rng: Generator, pictures: Sequence[Image.Image], side: int) -> tuple[np.ndarray, float]:
    """Return a scene, and the variance in pixels² of the blur that it has already, from being enlarged."""
    draw = rng.random()
    variance = 0.0
    if draw < 0.85:
        picture, variance = _crop(rng, pictures[rng.integers(len(pictures))], side)
    else:
        painter = _page if draw < 0.92 else _dead_leaves if draw < 0.965 else _stripes
        picture = painter(rng, 2 * side).rotate(rng.normal(0, 8) * rng.integers(2), fillcolor="grey").reduce(2)
    stored = np.asarray(picture, np.float32).transpose(2, 0, 1) / 255
    stored = np.rot90(stored[rng.permutation(3) if rng.random() < 0.3 else slice(None)], rng.integers(4), (1, 2))
    if rng.random() < 0.15:  # Haze, or a flat profile.
        contrast = log_uniform(rng, 0.2, 0.9)
        stored = contrast * stored + (1 - contrast) * rng.uniform(0, 0.8)
    return _lit(rng, SRGB.to_linear(stored)).astype(np.float32), variance


def _crop(rng: Generator, picture: Image.Image, side: int) -> tuple[Image.Image, float]:
    """Cut a square from a picture at a random zoom. Half the time, the more detailed of two tries is taken.

    Soft scenes must stay about as common as they are, or the gain predictor would take all softness for blur.
    """
    draw = rng.random()
    zoom = 1 if draw < 0.58 else log_uniform(rng, 0.45, 1) if draw < 0.78 else rng.uniform(1, 2)
    width = min(round(side / zoom), *picture.size)
    corners = rng.integers(0, np.array(picture.size) - width + 1, (rng.integers(1, 3), 2)).tolist()
    crops = [picture.crop((x, y, x + width, y + width)).resize((side, side), Image.LANCZOS) for x, y in corners]
    crop = max(crops, key=lambda each: np.mean(each.convert("L").filter(ImageFilter.FIND_EDGES)))
    return crop, 0.2 * max((side / width) ** 2 - 1, 0)


def _colour(rng: Generator, low: float, high: float) -> tuple[int, ...]:
    """Draw a muted 8-bit colour whose brightness is between `low` and `high`."""
    return tuple(np.clip(rng.uniform(low, high) + rng.normal(0, 12, 3), 0, 255).astype(int).tolist())


def _page(rng: Generator, side: int) -> Image.Image:
    """Draw lines of print, usually dark on pale paper."""
    paper, ink = _colour(rng, 170, 270), _colour(rng, 0, 80)
    paper, ink = (paper, ink) if rng.random() < 0.85 else (ink, paper)
    page = Image.new("RGB", (side, side), paper)
    size = int(log_uniform(rng, 18, 110))
    font, stroke = ImageFont.load_default(size), int(rng.integers(0, 1 + size // 28))
    letters = list(string.ascii_lowercase * 4 + string.ascii_uppercase + string.digits + " " * 28)
    for top in range(-int(rng.integers(size)), side, int(size * rng.uniform(1.1, 1.9))):
        text = "".join(rng.choice(letters, int(2.4 * side / size)))
        ImageDraw.Draw(page).text((-rng.integers(size), top), text, ink, font, stroke_width=stroke)
    return page


def _dead_leaves(rng: Generator, side: int) -> Image.Image:
    """Draw overlapping shapes whose sizes follow a power law, which gives the statistics of a natural texture."""
    picture = Image.new("RGB", (side, side), _colour(rng, 40, 200))
    canvas = ImageDraw.Draw(picture)
    smallest, stretch = log_uniform(rng, 3, 20), log_uniform(rng, 0.6, 1.7)
    low, high = rng.uniform(0, 100), rng.uniform(140, 255)
    for _ in range(min(int(0.3 * (side / smallest) ** 2), 2500)):
        (x, y), radius = rng.uniform(0, side, 2), min(smallest / math.sqrt(1 - rng.random()), side / 5)
        box = x - radius * stretch, y - radius, x + radius * stretch, y + radius
        canvas.ellipse(box, _colour(rng, low, high), _colour(rng, 0, low) if stretch > 1 else None)
    return picture


def _stripes(rng: Generator, side: int) -> Image.Image:
    """Draw a barcode or a railing, whose edges all run one way, with a few marks across it."""
    picture = Image.new("RGB", (side, side), _colour(rng, 120, 260))
    canvas = ImageDraw.Draw(picture)
    unit, ink, is_regular = log_uniform(rng, 3, 16), _colour(rng, 0, 110), rng.random() < 0.5
    edges = np.cumsum(unit * (np.full(side, 2) if is_regular else rng.integers(1, 5, side)))
    for left, right in edges[: np.searchsorted(edges, side) // 2 * 2].reshape(-1, 2).tolist():
        canvas.rectangle((left, 0.1 * side, right, 0.8 * side), ink)
    canvas.text((0, 0.8 * side), " ".join(rng.choice(list(string.digits), 30)), ink, font_size=6 * unit)
    return picture


def _lit(rng: Generator, scene: np.ndarray) -> np.ndarray:
    """Expose a scene by day or by night, and give some scenes highlights, lamps or lit windows brighter than white."""
    side = scene.shape[-1]
    if rng.random() < 0.3:  # What a picture shows as white was usually brighter.
        scene = scene * (1 + log_uniform(rng, 0.3, 8) * np.clip((scene - 0.75) * 4, 0, 1) ** 2)
    if rng.random() < 0.3:  # Uneven lighting.
        ramp = np.linspace(-1, 1, side)
        scene = scene * np.exp(rng.normal(0, 0.2) * ramp + rng.normal(0, 0.2) * ramp[:, None] - 0.1)
    is_night = rng.random() < 0.17
    scene = scene * (log_uniform(rng, 0.06, 0.5) if is_night else log_uniform(rng, 0.6, 1.3) ** rng.integers(2))
    y, x = np.ogrid[:side, :side]
    if rng.random() < (0.75 if is_night else 0.06):
        largest = log_uniform(rng, 1.5, 6)
        for _ in range(1 + rng.poisson(log_uniform(rng, 1, 14) * (side / 256) ** 2)):
            distance = np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side), dtype=np.float32)
            lamp = np.clip(rng.uniform(0.8, largest) - distance, 0, 1)
            scene += lamp * (log_uniform(rng, 1, 150) * rng.uniform(0.35, 1, (3, 1, 1))).astype(np.float32)
    if rng.random() < (0.3 if is_night else 0.02):
        scene += _lit_windows(rng, side) * log_uniform(rng, 0.3, 5) * rng.uniform(0.6, 1, (3, 1, 1))
    return scene


def _lit_windows(rng: Generator, side: int) -> np.ndarray:
    """Return a plane with a slanted grid of equal oblongs, some of them lit. They resemble the trails of lamps."""
    y, x = np.mgrid[: 2 * side, : 2 * side] / 2
    size = np.array([log_uniform(rng, 1.5, 16), log_uniform(rng, 1.5, 16)])
    pitch = size + rng.uniform(3, 18, 2)
    row, down = np.divmod(y + rng.normal(0, 0.15) * x, pitch[0])
    column, across = np.divmod(x + rng.normal(0, 0.05) * y, pitch[1])
    brightness = rng.uniform(0.4, 1, (64, 64)) * (rng.random((64, 64)) < rng.uniform(0.1, 0.6))
    windows = (down < size[0]) * (across < size[1]) * brightness[row.astype(int) % 64, column.astype(int) % 64]
    return (windows * (x < rng.uniform(0.4, 1.3) * side)).reshape(side, 2, side, 2).mean(axis=(1, 3))
