"""A simulated camera, which uses none of deblur's code and makes realistic blurred photographs.

A scene is an array of linear RGB intensity, of shape (rows, columns, 3), in which white is 1. Each blur takes a scene
and returns the intensity that reaches the sensor. Noise, clipping, the tone curve, sharpening and JPEG compression
follow the blur, as they do in a real camera.
"""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

# The tone curve is (intensity + offset)^(1/gamma), scaled to 0..1. Like a maker's own, it is only close to sRGB's.
_GAMMA, _OFFSET = 2.3, 0.004


def daylight(picture: np.ndarray) -> np.ndarray:
    """Return the linear RGB scene that this camera's tone curve would turn into the 8-bit `picture`."""
    black, white = _OFFSET ** (1 / _GAMMA), (1 + _OFFSET) ** (1 / _GAMMA)
    values = np.atleast_3d(picture).astype(np.float32) / 255 * np.ones(3, np.float32)
    return (black + values * (white - black)) ** _GAMMA - _OFFSET


def night(picture: np.ndarray, seed: int = 0, lamps: int = 14) -> np.ndarray:
    """Return a dim version of the scene in `picture`, with `lamps` small lights that are far brighter than white."""
    rng = np.random.default_rng(seed)
    scene = 0.18 * daylight(picture)
    rows, columns = np.ogrid[: scene.shape[0], : scene.shape[1]]
    for _ in range(lamps):
        y, x = rng.uniform(0.05, 0.95, 2) * scene.shape[:2]
        spot = np.exp(-((((rows - y) ** 2 + (columns - x) ** 2) / rng.uniform(0.8, 2.6) ** 2) ** 2))
        brightness = np.exp(rng.uniform(1.5, 4.5))
        colour = [1, rng.uniform(0.6, 1), rng.uniform(0.3, 1)]
        scene += (spot[..., None] * brightness * colour).astype("f4")
    return scene


def shake_path(seed: int, length: float, roll: float = 0.0, moments: int = 60) -> np.ndarray:
    """Return a random camera-shake path, which is a steady drift plus three tremors, centred on its mean.

    It has a row of (pixels down, pixels across, degrees of roll) for each of `moments` instants. It spans `length`
    pixels along its longer axis, and `roll` degrees.
    """
    rng = np.random.default_rng(seed)
    time = np.linspace(0, 1, moments)[:, None]
    path = rng.normal(size=3) * time
    for cycles in (0.5, 0.9, 1.5):
        path = path + rng.normal(size=3) / (3 * cycles**1.5) * np.sin(2 * np.pi * (cycles * time + rng.random(3)))
    path -= path.mean(axis=0)
    extent = np.ptp(path, axis=0)
    return path * [length / extent[:2].max(), length / extent[:2].max(), roll / extent[2]]


def path_kernel(points: np.ndarray) -> np.ndarray:
    """Return the blur kernel of a path, by spreading each of its (down, across) `points` bilinearly over the pixels."""
    reach = int(np.abs(points[:, :2]).max()) + 2
    rows, columns = np.maximum(1 - np.abs(points.T[:2, :, None] - np.arange(-reach, reach + 1)), 0)
    return rows.T @ columns / len(points)


def convolved(scene: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve each colour of `scene` with `kernel`, mirroring the edges so that the size stays the same."""
    padded = np.pad(scene, [(side // 2, side // 2) for side in kernel.shape] + [(0, 0)], "reflect")
    return signal.oaconvolve(padded, kernel[..., None].astype(scene.dtype), "valid", axes=(0, 1))


def shaken(scene: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Return the mean of `scene` over the camera poses in `path`, each a shift and a rotation about the centre."""
    if not path[:, 2].any():
        return convolved(scene, path_kernel(path))
    centre = (np.array(scene.shape[:2]) - 1) / 2
    total = np.zeros_like(scene)
    for *shift, degrees in path:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        rotation = np.array([[cos, -sin], [sin, cos]])
        for colour in range(scene.shape[2]):
            offset = centre - rotation @ centre - shift
            total[..., colour] += ndimage.affine_transform(scene[..., colour], rotation, offset, order=1, mode="mirror")
    return total / len(path)


def defocused(scene: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Blur `scene` by a disk whose `radius` is given for each pixel, interpolating between radii 0.5 px apart."""
    total = np.zeros_like(scene)
    for layer_radius in np.arange(0, radius.max() + 0.5, 0.5):
        reach = int(layer_radius) + 1
        distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
        disk = np.clip(layer_radius + 0.5 - distance, 0, 1)
        total += np.maximum(1 - 2 * np.abs(radius - layer_radius), 0)[..., None] * convolved(scene, disk / disk.sum())
    return total


def soft_corners(scene: np.ndarray, radius: float) -> np.ndarray:
    """Defocus `scene` by a disk that grows quadratically from 0.7 pixels at the centre to `radius` in the corners."""
    rows, columns = np.ogrid[-1 : 1 : scene.shape[0] * 1j, -1 : 1 : scene.shape[1] * 1j]
    squared_distance = ((rows * scene.shape[0]) ** 2 + (columns * scene.shape[1]) ** 2) / np.sum(
        np.square(scene.shape[:2])
    )
    return defocused(scene, 0.7 + (radius - 0.7) * squared_distance)


def with_subject(background: np.ndarray, subject: np.ndarray, path: np.ndarray | None = None) -> np.ndarray:
    """Place a rounded block cut from `subject` in front of a still `background`, moving it along `path` if given."""
    rows, columns = np.ogrid[-1 : 1 : background.shape[0] * 1j, -1 : 1 : background.shape[1] * 1j]
    opacity = (((rows - 0.1) / 0.65) ** 4 + ((columns - 0.2) / 0.5) ** 4 < 1).astype(np.float32)[..., None]
    layer = np.concatenate([opacity * subject, opacity], axis=2)
    layer = layer if path is None else shaken(layer, path)
    return layer[..., :3] + (1 - layer[..., 3:]) * background


def developed(intensity: np.ndarray) -> np.ndarray:
    """Turn linear `intensity` into an 8-bit picture, by clipping, the tone curve and a little sharpening."""
    black, white = _OFFSET ** (1 / _GAMMA), (1 + _OFFSET) ** (1 / _GAMMA)
    tone = ((intensity.clip(0, 1) + _OFFSET) ** (1 / _GAMMA) - black) / (white - black)
    tone += 0.2 * (tone - ndimage.uniform_filter(tone, (3, 3, 1)))
    return np.rint(255 * tone.clip(0, 1)).astype(np.uint8)


def jpeg(intensity: np.ndarray, full_well: float = 5000, seed: int = 0, quality: int = 90) -> bytes:
    """Return the camera's JPEG file of `intensity`, with shot and read noise. White is `full_well` electrons."""
    noise = np.random.default_rng(seed).standard_normal(intensity.shape, np.float32)
    stream = io.BytesIO()
    picture = developed(intensity + 0.7 * noise * np.sqrt(intensity.clip(0) * full_well + 6) / full_well)
    Image.fromarray(picture).save(stream, "JPEG", quality=quality)
    return stream.getvalue()


def shot(intensity: np.ndarray, full_well: float = 5000, seed: int = 0) -> np.ndarray:
    """Return the 8-bit pixels of the JPEG file that the camera makes of `intensity`."""
    return np.asarray(Image.open(io.BytesIO(jpeg(intensity, full_well, seed))))
