"""A kernel of any shape, coarse to fine. Any blur is small at some scale, and grows from there as far as it needs."""

import math

import numpy as np

from deblur.estimate.blind.level import Level
from deblur.estimate.blind.region import best_crop
from deblur.estimate.blind.scales import shrunk
from deblur.estimate.blind.support import pruned, reframed

_ZOOM = math.sqrt(2)
_COARSEST = 40  # pixels on the short side
_ROOM = 3  # pixels by which the kernel may grow on each side at one scale
_LONGEST_REACH = 100
# The price of an edge falls from scale to scale. At first only the strongest edges count, which no blur can fake.
_FIRST_SIGMA, _LAST_SIGMA = 2e-2, 2e-3
_POLISH_SIGMA = 5e-4
_NOISE_SIGMA = 10  # times the noise variance: below this, noise draws edges
_LEAST_INK = 0.25
_STRAY, _STRAY_IN_PRINT = 0.03, 0.1  # letters and lines repeat, which leaves echoes around the kernel


def free_form_kernel(grey: np.ndarray, noise: float, size: int = 0, is_ink: bool = False) -> np.ndarray:
    """The kernel of a standardised picture, within `size` unless that is 0. `is_ink`: its ground is zero."""
    short = min(grey.shape)
    reach = min((size - 1) // 2, short // 3) if size else min(short // 5, _LONGEST_REACH)
    coarsest = max(0, int(math.log(short / _COARSEST, _ZOOM)))
    if size:  # start where the kernel is a few pixels across
        coarsest = max(0, min(coarsest + 1, round(math.log(max(reach, 1) / _ROOM, _ZOOM))))
    room = reach if size else _ROOM
    least_ink = _LEAST_INK * is_ink
    least_sigma = max(_POLISH_SIGMA, _NOISE_SIGMA * noise**2)
    sigmas = np.geomspace(np.clip(least_sigma, _LAST_SIGMA, _FIRST_SIGMA), _FIRST_SIGMA, coarsest + 2)

    kernel = np.ones((1, 1))
    for depth in range(coarsest, -1, -1):
        kernel = reframed(kernel, room, _ZOOM if depth < coarsest else 1, reach / _ZOOM**depth)
        crop = working_crop(shrunk(grey, _ZOOM**depth), kernel)
        level = Level(crop, kernel, kernel.shape)
        alternations = 10 if crop.size < 200**2 else 5 if crop.size < 500**2 else 3
        for sigma in np.geomspace(sigmas[depth + 1], sigmas[depth], alternations).tolist():
            kernel = pruned(level.improved(kernel, sigma, noise / _ZOOM**depth, least_ink), _STRAY)

    # Cheaper edges bring in the fine detail that a cartoon lacks, and that the kernel has stood in for.
    for _ in range(alternations if least_sigma < _LAST_SIGMA else 0):
        kernel = pruned(level.improved(kernel, least_sigma, noise, least_ink), _STRAY_IN_PRINT if is_ink else _STRAY)
    return reframed(kernel, reach=reach)


def working_crop(grey: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Enough of the picture to hold many edges, each with its whole blur."""
    return best_crop(grey, min(max(6 * max(kernel.shape), 448), 640))
