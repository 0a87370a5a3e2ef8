"""Make sharp and blurred test images of any size from the sample pictures.

The blur is computed with SciPy, so that an error in deblur's own convolution cannot cancel out.
"""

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
# This is the standard deviation of the noise, as a fraction of full scale.
NOISE = 0.01
TWELVE_MEGAPIXELS = (3000, 4000)
# A large image is made this many rows at a time, to save memory.
_STRIP_ROWS = 256


def sample(name: str) -> np.ndarray:
    """Return the pixels of the sample picture `name`, such as "coffee" or "grey256/camera"."""
    return np.asarray(Image.open(SAMPLES / f"{name}.png"))


def megapixel_label(shape: tuple[int, ...]) -> str:
    """Return the size of an image of this `shape` as text, such as "12 MP"."""
    return f"{shape[0] * shape[1] / 1e6:.3g} MP"


def shake_kernel(side: int = 21) -> np.ndarray:
    """Return a camera-shake kernel of `side` × `side` pixels, whose path is a hook traced at an uneven speed."""
    time = np.linspace(0, 1, 2000)
    path = np.stack([np.sin(4.5 * time) + 0.6 * time, 2 * time**2 + 0.4 * np.sin(7 * time)])
    path -= path.mean(axis=1, keepdims=True)
    path *= (side // 2 - 1) / np.abs(path).max()
    rows, columns = np.maximum(1 - np.abs(path[..., None] - (np.arange(side) - side // 2)), 0)
    return rows.T @ columns / len(time)


def sharp_and_blurred(scene: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blur `scene` with `kernel`, and return the sharp and the blurred frame as floats with white at 1.

    Both are cropped by the kernel's reach, so that the scene beyond the frame contributes to it, as in a camera.
    """
    scene = rescaled(scene, np.float64)
    blurred = signal.fftconvolve(scene, kernel.reshape(kernel.shape + (1,) * (scene.ndim - 2)), "valid", axes=(0, 1))
    top, left = (side // 2 for side in kernel.shape)
    return scene[top : top + blurred.shape[0], left : left + blurred.shape[1]], blurred


def noisy_8_bit(blurred: np.ndarray, noise: float = NOISE, seed: int = 0) -> np.ndarray:
    """Add Gaussian noise of standard deviation `noise` to the 0..1 image `blurred`, and round it to 8 bits."""
    return rescaled(blurred + noise * np.random.default_rng(seed).standard_normal(blurred.shape, np.float32), np.uint8)


class MirroredScene:
    """A scene of any size, made by tiling a picture with its mirror images. Only one period is blurred and stored."""

    def __init__(self, kernel: str | np.ndarray = GAUSSIAN, picture: np.ndarray | None = None):
        if picture is None:
            picture = np.hstack([sample("coffee"), sample("astronaut")[:400]])
        kernel = deblur.make_kernel(kernel)
        colours = [(0, 0)] * (picture.ndim - 2)
        self._sharp = np.pad(picture, [(0, side) for side in picture.shape[:2]] + colours, "symmetric")
        padded = np.pad(self._sharp, [(side // 2, side // 2) for side in kernel.shape] + colours, "wrap")
        self._blurred = sharp_and_blurred(padded, kernel)[1].astype(np.float32)

    def sharp(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the sharp scene at the size `shape`."""
        return self._crop(self._sharp, shape, 0)

    def blurred(self, shape: tuple[int, int], top: int = 0) -> np.ndarray:
        """Return the blurred, noisy 8-bit image of size `shape` that starts at row `top`. The noise does not repeat."""
        height, width = shape
        image = np.empty((*shape, *self._sharp.shape[2:]), np.uint8)
        for row in range(0, height, _STRIP_ROWS):
            blurred = self._crop(self._blurred, (min(_STRIP_ROWS, height - row), width), top + row)
            image[row : row + _STRIP_ROWS] = noisy_8_bit(blurred, seed=top + row)
        return image

    def save(self, path: Path, shape: tuple[int, int], top: int = 0) -> Path:
        """Write the blurred image to `path` as an uncompressed TIFF, and return that path."""
        tifffile.imwrite(path, self.blurred(shape, top))
        return path

    @staticmethod
    def _crop(period: np.ndarray, shape: tuple[int, int], top: int) -> np.ndarray:
        """Cut a window of size `shape`, from row `top` on, out of the endless repetition of `period`."""
        # The offset keeps the frame's edges off the mirror lines, where mirror padding would be exact.
        rows, columns = top + 37 + np.arange(shape[0]), 37 + np.arange(shape[1])
        return period.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")


def psnr(sharp: np.ndarray, image: np.ndarray, border: int = 0) -> float:
    """Return the PSNR in dB of `image` against `sharp`, both clipped to 0..1, leaving out `border` pixels a side."""
    inside = tuple(slice(border, side - border) for side in sharp.shape[:2])
    sharp, image = (np.clip(rescaled(each[inside], np.float32), 0, 1) for each in (sharp, image))
    return float(-10 * np.log10(np.mean(np.square(sharp - image), dtype=np.float64)))
