"""Benchmark the PSNR of deblur with a known kernel and default settings, against tuned scikit-image methods."""

import io
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import print_table
from deblur.io.images import is_image, read_picture
from deblur.parallel import usable_cores

METHODS = ("Input", "Wiener", "Richardson–Lucy", "deblur", "deblur `--quality best`")
# Each case has a kernel, and a JPEG quality if the blurred image is also compressed.
CASES = {
    "Gaussian, std 2": (scenes.GAUSSIAN, None),
    "Defocus, radius 5": ("disk:radius=5", None),
    "Shake, 21×21": (scenes.shake_kernel(), None),
    "Defocus, radius 3, JPEG 75": ("disk:radius=3", 75),
}
# A picture needs this many pixels a side, because the widest kernel and its unscored border take up 62.
_MIN_SIDE = 96


def sharp_pictures(folder: Path, side: int) -> list[np.ndarray]:
    """Read the pictures in `folder`, and return the middle of each, at most `side` pixels each way."""
    pictures = []
    for path in sorted(path for path in folder.iterdir() if path.is_file() and is_image(path)):
        if folder == scenes.SAMPLES and path.suffix != ".png":  # The JPEG samples are already blurred.
            continue
        picture = read_picture(path)
        if picture.axes not in ("YX", "YXS") or min(picture.pixels.shape[:2]) < _MIN_SIDE:
            raise deblur.DeblurError(f"{path} is not a grey or colour picture of at least {_MIN_SIDE} pixels a side")
        top, left = (max(length - side, 0) // 2 for length in picture.pixels.shape[:2])
        pictures.append(picture.pixels[top : top + side, left : left + side].copy())
    if not pictures:
        raise deblur.DeblurError(f"{folder} holds no images")
    return pictures


def psnr_by_method(scene: np.ndarray, blur: str | np.ndarray, jpeg: int | None) -> list[float]:
    """Blur `scene`, add noise and optional JPEG compression, and return the PSNR in dB for each of `METHODS`."""
    kernel = deblur.make_kernel(blur)
    sharp, blurred = scenes.sharp_and_blurred(scene, kernel)
    image = scenes.noisy_8_bit(blurred)
    if jpeg:
        Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=jpeg)
        image = np.asarray(Image.open(file))
    score = partial(scenes.psnr, sharp, border=max(kernel.shape))
    deblur_scores = [
        score(deblur.restore(image, kernel, quality=level, workers=1).image) for level in ("standard", "best")
    ]
    peer_scores = [best(image, kernel, score) for best in (peers.best_wiener, peers.best_richardson_lucy)]
    return [score(image), *peer_scores, *deblur_scores]


def main(folder: Path | None = None, side: int = 600) -> None:
    """Print the mean PSNR of each method in each case, over the pictures in `folder` or else the samples."""
    pictures = sharp_pictures(folder or scenes.SAMPLES, side)
    rows = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for name, (blur, jpeg) in CASES.items():
            means = np.mean(list(pool.map(partial(psnr_by_method, blur=blur, jpeg=jpeg), pictures)), axis=0)
            rows.append([name, *(f"{mean:.2f}" for mean in means)])
    print_table(rows, [f"Mean PSNR of {len(pictures)}, dB", *METHODS])
