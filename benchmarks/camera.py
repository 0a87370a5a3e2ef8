"""A simulated camera, built on SciPy alone. Blur acts on light; noise, clipping, the curve and JPEG come after it.

A scene is linear RGB in which white is 1. Each blur takes a scene and returns the light that reaches the sensor.
"""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

_GAMMA, _TOE = 2.3, 0.004  # a maker's own curve, near sRGB's and not the same


def daylight(picture: np.ndarray) -> np.ndarray:
    """The scene that this camera shows as an 8-bit picture."""
    black, white = _TOE ** (1 / _GAMMA), (1 + _TOE) ** (1 / _GAMMA)
    values = np.atleast_3d(picture).astype(np.float32) / 255 * np.ones(3, np.float32)
    return (black + values * (white - black)) ** _GAMMA - _TOE


def night(picture: np.ndarray, seed: int = 0, lamps: int = 14) -> np.ndarray:
    """The same by street light, with lamps of many sizes that are far brighter than white."""
    rng, scene = np.random.default_rng(seed), 0.18 * daylight(picture)
    rows, columns = np.ogrid[: scene.shape[0], : scene.shape[1]]
    for _ in range(lamps):
        y, x = rng.uniform(0.05, 0.95, 2) * scene.shape[:2]
        spot = np.exp(-((((rows - y) ** 2 + (columns - x) ** 2) / rng.uniform(0.8, 2.6) ** 2) ** 2))
        scene += (
            spot[..., None] * np.exp(rng.uniform(1.5, 4.5)) * [1, rng.uniform(0.6, 1), rng.uniform(0.3, 1)]
        ).astype("f4")
    return scene


def hand(seed: int, length: float, roll: float = 0.0, moments: int = 60) -> np.ndarray:
    """Rows of (down, across, degrees): a drift with a few tremors, centred on its mean."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, moments)[:, None]
    path = rng.normal(size=3) * time
    for cycles in (0.5, 0.9, 1.5):
        path = path + rng.normal(size=3) / (3 * cycles**1.5) * np.sin(2 * np.pi * (cycles * time + rng.random(3)))
    path -= path.mean(axis=0)
    extent = np.ptp(path, axis=0)
    return path * [length / extent[:2].max(), length / extent[:2].max(), roll / extent[2]]


def trace(points: np.ndarray) -> np.ndarray:
    """The kernel of a path of (down, across) steps."""
    half = int(np.abs(points[:, :2]).max()) + 2
    rows, columns = np.maximum(1 - np.abs(points.T[:2, :, None] - np.arange(-half, half + 1)), 0)
    return rows.T @ columns / len(points)


def convolved(scene: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    wide = np.pad(scene, [(side // 2, side // 2) for side in kernel.shape] + [(0, 0)], "reflect")
    return signal.oaconvolve(wide, kernel[..., None].astype(scene.dtype), "valid", axes=(0, 1))


def shaken(scene: np.ndarray, path: np.ndarray) -> np.ndarray:
    if not path[:, 2].any():
        return convolved(scene, trace(path))
    centre, total = (np.array(scene.shape[:2]) - 1) / 2, np.zeros_like(scene)
    for *shift, degrees in path:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        turn = np.array([[cos, -sin], [sin, cos]])
        for colour in range(scene.shape[2]):
            offset = centre - turn @ centre - shift
            total[..., colour] += ndimage.affine_transform(scene[..., colour], turn, offset, order=1, mode="mirror")
    return total / len(path)


def defocused(scene: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """By a disk whose radius is given for each pixel."""
    total, steps = np.zeros_like(scene), np.arange(0, radius.max() + 0.5, 0.5)
    for step in steps:
        distance = np.hypot(*np.ogrid[-int(step) - 1 : int(step) + 2, -int(step) - 1 : int(step) + 2])
        disk = np.clip(step + 0.5 - distance, 0, 1)
        total += np.maximum(1 - 2 * np.abs(radius - step), 0)[..., None] * convolved(scene, disk / disk.sum())
    return total


def soft_corners(scene: np.ndarray, radius: float) -> np.ndarray:
    rows, columns = np.ogrid[-1 : 1 : scene.shape[0] * 1j, -1 : 1 : scene.shape[1] * 1j]
    squared = ((rows * scene.shape[0]) ** 2 + (columns * scene.shape[1]) ** 2) / np.sum(np.square(scene.shape[:2]))
    return defocused(scene, 0.7 + (radius - 0.7) * squared)


def with_subject(ground: np.ndarray, subject: np.ndarray, path: np.ndarray | None = None) -> np.ndarray:
    """A rounded block of `subject`, still or moving along `path`, before a still ground."""
    rows, columns = np.ogrid[-1 : 1 : ground.shape[0] * 1j, -1 : 1 : ground.shape[1] * 1j]
    cover = (((rows - 0.1) / 0.65) ** 4 + ((columns - 0.2) / 0.5) ** 4 < 1).astype(np.float32)[..., None]
    layer = np.concatenate([cover * subject, cover], axis=2)
    layer = layer if path is None else shaken(layer, path)
    return layer[..., :3] + (1 - layer[..., 3:]) * ground


def developed(light: np.ndarray) -> np.ndarray:
    """In 8 bits, with a little sharpening."""
    black, white = _TOE ** (1 / _GAMMA), (1 + _TOE) ** (1 / _GAMMA)
    tone = ((light.clip(0, 1) + _TOE) ** (1 / _GAMMA) - black) / (white - black)
    tone += 0.2 * (tone - ndimage.uniform_filter(tone, (3, 3, 1)))
    return np.rint(255 * tone.clip(0, 1)).astype(np.uint8)


def jpeg(light: np.ndarray, full_well: float = 5000, seed: int = 0, quality: int = 90) -> bytes:
    """The camera's file. White is `full_well` electrons."""
    noise = np.random.default_rng(seed).standard_normal(light.shape, np.float32)
    stream = io.BytesIO()
    picture = developed(light + 0.7 * noise * np.sqrt(light.clip(0) * full_well + 6) / full_well)
    Image.fromarray(picture).save(stream, "JPEG", quality=quality)
    return stream.getvalue()


def shot(light: np.ndarray, full_well: float = 5000, seed: int = 0) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(jpeg(light, full_well, seed))))
