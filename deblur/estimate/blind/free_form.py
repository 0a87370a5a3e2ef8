"""A kernel of any shape, coarse to fine."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image

from deblur.estimate.blind.level import Level
from deblur.estimate.blind.region import best_crop
from deblur.estimate.blind.support import pruned, reframed
from deblur.model.canvas import filled

ZOOM = math.sqrt(2)


def shrunk(grey: np.ndarray, factor: float) -> np.ndarray:
    if factor == 1:
        return grey
    size = int(grey.shape[1] / factor), int(grey.shape[0] / factor)
    box = 0, 0, min(size[0] * factor, grey.shape[1]), min(size[1] * factor, grey.shape[0])

    def resized(pixels: np.ndarray) -> np.ndarray:
        return np.array(Image.fromarray(pixels.astype(np.float32)).resize(size, Image.Resampling.BICUBIC, box))

    return np.where(resized(np.isnan(grey)) > 0.25, np.nan, resized(filled(grey[None])[0]))


def free_form(grey: np.ndarray, reach: float) -> np.ndarray:
    coarsest = max(0, int(math.log(min(grey.shape) / 40, ZOOM)))
    kernel = reframed(np.ones((1, 1)), 3, reach=reach / ZOOM**coarsest)
    sigmas = np.geomspace(2e-2, 2e-3, 5 * (coarsest + 1)).reshape(-1, 5)
    for depth, prices in zip(range(coarsest, -1, -1), sigmas, strict=True):
        level = Level(best_crop(shrunk(grey, ZOOM**depth), 512), kernel)
        for sigma in prices:
            kernel = pruned(level.improved(kernel, float(sigma)))
        if depth:
            kernel = reframed(kernel, 3, ZOOM, reach / ZOOM ** (depth - 1))
    return reframed(kernel)
