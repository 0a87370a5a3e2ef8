"""Test pictures, made from the samples with SciPy's convolution rather than the product's."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import signal

import deblur
from deblur.restoration.prepare.levels import rescaled

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_images"
GAUSSIAN = "gaussian:std=2,size=13"
NOISE = 0.01
TWELVE_MEGAPIXELS = (3000, 4000)
_STRIP = 256  # rows made at a time


def sample(name: str) -> np.ndarray:
    return np.asarray(Image.open(SAMPLES / f"{name}.png"))


def size_of(shape: tuple[int, ...]) -> str:
    return f"{shape[0] * shape[1] / 1e6:.3g} MP"


def shake(side: int = 21) -> np.ndarray:
    """The trace of a hand that moves along a hook, at an uneven speed."""
    time = np.linspace(0, 1, 2000)
    path = np.stack([np.sin(4.5 * time) + 0.6 * time, 2 * time**2 + 0.4 * np.sin(7 * time)])
    path -= path.mean(axis=1, keepdims=True)
    path *= (side // 2 - 1) / np.abs(path).max()
    rows, columns = np.maximum(1 - np.abs(path[..., None] - (np.arange(side) - side // 2)), 0)
    return rows.T @ columns / len(time)


def photograph(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sharp and the blurred frame, in 0..1. Light from beyond the frame falls into it, as in a camera."""
    scene = rescaled(scene, np.float64)
    blurred = signal.fftconvolve(scene, kernel.reshape(kernel.shape + (1,) * (scene.ndim - 2)), "valid", axes=(0, 1))
    top, left = (side // 2 for side in kernel.shape)
    return scene[top : top + blurred.shape[0], left : left + blurred.shape[1]], blurred


def recorded(light: np.ndarray, noise: float = NOISE, seed: int = 0) -> np.ndarray:
    """With Gaussian noise, in 8 bits."""
    return rescaled(light + noise * np.random.default_rng(seed).standard_normal(light.shape, np.float32), np.uint8)


class Wallpaper:
    """A scene of any size: a picture and its mirror images, side by side."""

    def __init__(self, kernel: str | np.ndarray = GAUSSIAN, picture: np.ndarray | None = None):
        if picture is None:
            picture = np.hstack([sample("coffee"), sample("astronaut")[:400]])
        kernel = deblur.make_kernel(kernel)
        colours = [(0, 0)] * (picture.ndim - 2)
        self._sharp = np.pad(picture, [(0, side) for side in picture.shape[:2]] + colours, "symmetric")
        around = np.pad(self._sharp, [(side // 2, side // 2) for side in kernel.shape] + colours, "wrap")
        self._blurred = photograph(around, kernel)[1].astype(np.float32)

    def sharp(self, shape: tuple[int, int]) -> np.ndarray:
        return self._part(self._sharp, shape, 0)

    def blurred(self, shape: tuple[int, int], top: int = 0) -> np.ndarray:
        """Rows from `top` on. The noise does not repeat."""
        height, width = shape
        image = np.empty((*shape, *self._sharp.shape[2:]), np.uint8)
        for row in range(0, height, _STRIP):
            light = self._part(self._blurred, (min(_STRIP, height - row), width), top + row)
            image[row : row + _STRIP] = recorded(light, seed=top + row)
        return image

    def save(self, path: Path, shape: tuple[int, int], top: int = 0) -> Path:
        """As an uncompressed TIFF."""
        tifffile.imwrite(path, self.blurred(shape, top))
        return path

    @staticmethod
    def _part(period: np.ndarray, shape: tuple[int, int], top: int) -> np.ndarray:
        # The offset keeps the frame's edges off the mirror lines, where mirror padding would be exact.
        rows, columns = top + 37 + np.arange(shape[0]), 37 + np.arange(shape[1])
        return period.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")


def psnr(sharp: np.ndarray, image: np.ndarray, border: int = 0) -> float:
    """Of the two as a screen shows them, clipped to 0..1, without `border` pixels on each side."""
    inside = tuple(slice(border, side - border) for side in sharp.shape[:2])
    sharp, image = (np.clip(rescaled(each[inside], np.float32), 0, 1) for each in (sharp, image))
    return float(-10 * np.log10(np.mean(np.square(sharp - image), dtype=np.float64)))
