"""PSNR with the default settings, beside scikit-image at its best."""

import io
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import deblur
from benchmarks import peers, scenes
from benchmarks.tables import print_table, verdict
from deblur.io.images import is_image, read_picture
from deblur.parallel import usable_cores

METHODS = ("Input", "Wiener", "Richardson–Lucy", "deblur", "deblur `--quality best`")
CASES = {  # the kernel, and the JPEG quality
    "Gaussian, std 2": (scenes.GAUSSIAN, None),
    "Defocus, radius 5": ("disk:radius=5", None),
    "Shake, 21×21": (scenes.shake(), None),
    "Defocus, radius 3, JPEG 75": ("disk:radius=3", 75),
}
_LEAST_SIDE = 96  # the widest kernel and its unscored border take 62


def sharp_pictures(folder: Path, side: int) -> list[np.ndarray]:
    """The middle of each picture, at most `side` pixels each way."""
    pictures = []
    for path in sorted(path for path in folder.iterdir() if path.is_file() and is_image(path)):
        if folder == scenes.SAMPLES and path.suffix != ".png":  # the JPEG sample is already blurred
            continue
        picture = read_picture(path)
        if picture.axes not in ("YX", "YXS") or min(picture.pixels.shape[:2]) < _LEAST_SIDE:
            raise deblur.DeblurError(f"{path} is not a grey or colour picture of at least {_LEAST_SIDE} pixels a side")
        top, left = (max(length - side, 0) // 2 for length in picture.pixels.shape[:2])
        pictures.append(picture.pixels[top : top + side, left : left + side].copy())
    if not pictures:
        raise deblur.DeblurError(f"{folder} holds no images")
    return pictures


def scores(scene: np.ndarray, blur: str | np.ndarray, jpeg: int | None) -> list[float]:
    """The PSNR of each of `METHODS`."""
    kernel = deblur.make_kernel(blur)
    sharp, light = scenes.photograph(scene, kernel)
    image = scenes.recorded(light)
    if jpeg:
        Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=jpeg)
        image = np.asarray(Image.open(file))
    score = partial(scenes.psnr, sharp, border=max(kernel.shape))
    ours = [score(deblur.restore(image, kernel, quality=level, workers=1).image) for level in ("standard", "best")]
    theirs = [best(image, kernel, score) for best in (peers.best_wiener, peers.best_richardson_lucy)]
    return [score(image), *theirs, *ours]


def main(folder: Path | None = None, side: int = 600) -> None:
    pictures = sharp_pictures(folder or scenes.SAMPLES, side)
    rows = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for name, (blur, jpeg) in CASES.items():
            means = np.mean(list(pool.map(partial(scores, blur=blur, jpeg=jpeg), pictures)), axis=0)
            rows.append([name, *(f"{mean:.2f}" for mean in means), verdict(means[3] > means[:3].max())])
    print_table(rows, [f"Mean PSNR of {len(pictures)}, dB", *METHODS, "deblur above both peers"])
