"""Named kernels: a disk or a line from the nulls that it leaves in the spectrum, a Gaussian from the free form."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import principal_axes
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel

_SHORTEST = 3  # pixels; a shorter blur has no null in the band
_LONGEST = 0.4  # of the side of the spectrum's tiles, whose taper hides longer lags
_NARROWING = 0.95  # of a free form, which loses its faint outskirts to pruning
_ROUND = 1.3  # the ratio of axes up to which the scene's grain, not the blur, may be the cause


def fit_disk(spectrum: LogSpectrum, free: np.ndarray) -> KernelSpec:
    rings = np.rint(np.hypot(*np.ix_(spectrum.lags, spectrum.lags))).astype(int).ravel()
    widths = np.arange(_SHORTEST, int(_LONGEST * spectrum.side))
    wide, narrow, _ = principal_axes(free)
    starts = [[wide + narrow], [2.0]]
    for band in (0.4, 0.1):  # noise buries the outer rings of a large disk
        depth = (np.bincount(rings, spectrum.cepstrum(band).ravel()) / np.bincount(rings))[widths]
        starts += [[(widths[np.argmin(depth * widths**power)] + 0.5) / 2] for power in (1, 2)]

    def spec(radius: float) -> KernelSpec:
        return KernelSpec("disk", {"radius": round(max(radius, 0.5), 2)})

    return _best_match(spectrum, spec, starts, lambda _: [0.4])


def fit_motion(spectrum: LogSpectrum, free: np.ndarray) -> KernelSpec:
    down, across = np.meshgrid(spectrum.lags, spectrum.lags, indexing="ij")
    length, angle = np.hypot(down, across), np.degrees(np.arctan2(-down, across))
    plausible = (length >= _SHORTEST) & (length < _LONGEST * spectrum.side) & (down <= 0)
    wide, narrow, direction = principal_axes(free)
    starts = [[max(math.sqrt(12 * (wide**2 - narrow**2)), 2), direction]]
    for band in (0.4, 0.2):
        deepest = np.argmin(np.where(plausible, spectrum.cepstrum(band) * np.sqrt(length), np.inf))
        starts.append([length.flat[deepest], angle.flat[deepest]])

    def spec(length: float, angle: float) -> KernelSpec:
        return KernelSpec("motion", {"length": round(max(length, 1), 1), "angle": round(angle % 180, 1) % 180})

    return _best_match(spectrum, spec, starts, lambda start: [0.8, math.degrees(0.8 / start[0])])


def fit_gaussian(_: LogSpectrum, free: np.ndarray) -> KernelSpec:
    """A Gaussian has no nulls, and its spectrum could be the scene's own. Only edges tell its width."""
    wide, narrow, angle = principal_axes(free, core=True)
    wide, narrow = wide / _NARROWING, narrow / _NARROWING
    if wide < _ROUND * narrow:
        return KernelSpec("gaussian", {"std": round(math.sqrt(wide * narrow), 2)})
    return KernelSpec("gaussian", {"std_x": round(wide, 2), "std_y": round(narrow, 2), "angle": round(angle, 1)})


FITS = {"gaussian": fit_gaussian, "disk": fit_disk, "motion": fit_motion}


def _best_match(
    spectrum: LogSpectrum,
    spec: Callable[..., KernelSpec],
    starts: Sequence[Sequence[float]],
    steps_at: Callable[[np.ndarray], list[float]],
) -> KernelSpec:
    """A compass search from the best start. The kernels are pixelated, so slopes would mislead."""
    tried: dict[str, float] = {}

    def gain(point: np.ndarray) -> float:
        text = str(spec(*point.tolist()))
        if text not in tried:
            tried[text] = spectrum.gain(make_kernel(text))
        return tried[text]

    best = max(np.array(starts, float), key=gain)
    if gain(best) < -0.1:  # hopeless, and large kernels are slow to draw
        return spec(*best.tolist())
    moves = np.diag(steps_at(best))
    for scale in (1, 1, 1, 1 / 2, 1 / 4, 1 / 8):
        for move in scale * moves:
            best = max(best, best + move, best - move, key=gain)
    return spec(*best.tolist())
