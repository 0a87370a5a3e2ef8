"""Training examples for the two networks, each made from one seed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

from deblur.estimate.learned.network import CELL, high_passed
from deblur.estimate.scene import grey_of
from deblur.model.filters import block_means
from deblur.model.tone_curves import SRGB
from deblur.restoration.presets import Graphic, Photograph
from deblur.restoration.selection.trial_solve import TrialSolver
from experiments.training.candidates import candidate_kernels
from experiments.training.scenes import log_uniform
from experiments.training.shots import Shot, random_shot

SIDE = 176  # This is the side of what a network sees, in pixels.
RESULTS_PER_SHOT = 8
_BINNED_SHARE = 0.08  # So many shots have twice the side and twice the blur, and the networks see them binned.
_MAX_SHIFT = 6  # pixels


@dataclass(frozen=True, eq=False)
class DetectorExample:
    """A picture, and how blurred it is.

    Attributes:
        blurred: The (`SIDE`, `SIDE`) grey picture, in 16 bits.
        log_covariance: The (3, cells, cells) size and direction of the blur.
        detail: For each cell, from 0 to 1, whether the sharp scene has edges there that can show the blur.
    """

    blurred: np.ndarray
    log_covariance: np.ndarray
    detail: np.ndarray


@dataclass(frozen=True, eq=False)
class GainExample:
    """A picture, several restorations of it, and their true errors.

    Attributes:
        shot: The picture.
        results: The (`RESULTS_PER_SHOT`, `SIDE`, `SIDE`) grey results, in 16 bits.
        moments: For each result, four means over each cell: of the input's squared error, of the product of both
            errors, of the result's squared error, and of the squared difference between the result and the input.
    """

    shot: DetectorExample
    results: np.ndarray
    moments: np.ndarray


def _in_16_bits(grey: np.ndarray, binning: int) -> np.ndarray:
    return np.rint(65535 * block_means(grey, binning).clip(0, 1)).astype(np.uint16)


def _shot_and_example(rng: Generator, pictures: Sequence[Image.Image]) -> tuple[Shot, DetectorExample, int]:
    """Return a random shot, the detector's example of it, and the binning between the two."""
    binning = 2 if rng.random() < _BINNED_SHARE else 1
    shot = random_shot(rng, pictures, SIDE * binning, binning)
    while high_passed(shot.truth, 9).std() < 0.005 and rng.random() < 0.8:  # A nearly empty scene teaches little.
        shot = random_shot(rng, pictures, SIDE * binning, binning)
    sizes = np.stack([block_means(plane, binning) for plane in shot.log_covariance])
    # Binning shrinks the blur, but not below that of a sharp picture.
    sizes[0] = np.maximum(sizes[0] - math.log(binning), math.log(0.5))
    # Only crisp edges count. Where the scene itself is soft, as in a background, the label understates the blur.
    truth = block_means(shot.truth, binning)
    fine, wide = (block_means(high_passed(truth, side) ** 2, CELL) for side in (3, 9))
    detail = wide / (wide + 0.02**2) * np.minimum(fine / (wide + 1e-9) / 0.08, 1)
    return shot, DetectorExample(_in_16_bits(grey_of(shot.pixels), binning), sizes, detail), binning


def detector_example(rng: Generator, pictures: Sequence[Image.Image]) -> DetectorExample:
    """Make an example for the blur detector from one of the sharp `pictures`."""
    return _shot_and_example(rng, pictures)[1]


def gain_example(rng: Generator, pictures: Sequence[Image.Image]) -> GainExample:
    """Make an example for the gain predictor from one of the sharp `pictures`, with the real solver.

    Most results share one noise level and forward model, and differ in their kernel. The others repeat an earlier
    kernel with another noise level, forward model or prior. Those are the comparisons that the predictor has to make.
    """
    shot, example, binning = _shot_and_example(rng, pictures)
    blurred = grey_of(shot.pixels)
    pixels = shot.pixels if rng.random() < 0.25 else blurred[None]
    ceiling = pixels.max() if np.count_nonzero(pixels == pixels.max()) >= 8 else math.inf
    kernels = candidate_kernels(rng, shot, 5, binning)
    # The local check leaves sharp parts out of its second solve, so some examples do that too.
    is_sharp = (shot.log_covariance[0] < math.log(0.75)).repeat(CELL, 0).repeat(CELL, 1)
    left_out = is_sharp & (shot.kind in ("subject", "sharp") and is_sharp.mean() < 0.8 and rng.random() < 0.5)
    observed = np.where(left_out, np.nan, pixels)
    solvers = [TrialSolver(observed, kernel, ceiling, SRGB, compiled=True) for kernel in kernels]
    measured = max(solvers[0].statistics.spectrum.white_noise, log_uniform(rng, 0.002, 0.02) * math.sqrt(len(pixels)))
    usual_noise, usual_tone = measured * log_uniform(rng, 0.8, 2), shot.linear_light == (rng.random() < 0.85)
    trials = [(solver, usual_noise, usual_tone, Photograph) for solver in solvers]
    is_graphic = binning == 1 and solvers[0].looks_like_a_graphic(usual_noise)
    while len(trials) < RESULTS_PER_SHOT:
        solver, draw = solvers[rng.choice(4, p=(0.45, 0.3, 0.15, 0.1))], rng.random()
        noise = usual_noise * math.exp(rng.normal(0, 0.7) * (draw > 0.25))
        if is_graphic and rng.random() < 0.5:
            trials.append((solvers[rng.integers(len(solvers))], noise, False, Graphic))
        else:
            trials.append((solver, noise, usual_tone == (draw > 0.3), Photograph))

    results, moments = [], []
    for solver, *settings in trials:
        result = np.where(left_out, pixels, solver.solve(*settings).clip(0, 1))
        result = grey_of(np.rint(255 * result) / 255 if rng.random() < 0.5 else result)
        before = blurred - shot.truth
        after = result - (_aligned(shot.truth, result) if shot.kind == "uniform" else shot.truth)
        products = before**2, before * after, after**2, (result - blurred) ** 2
        results.append(_in_16_bits(result, binning))
        moments.append([block_means(each, binning * CELL) for each in products])
    return GainExample(example, np.array(results), np.array(moments, np.float32))


def _aligned(truth: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Return the truth, moved to where it matches the result best. A whole picture that has moved is no worse."""
    spectra = [fft.rfft2(high_passed(each, 9)) for each in (result, truth)]
    correlation = np.roll(fft.irfft2(spectra[0] * spectra[1].conj()), (_MAX_SHIFT, _MAX_SHIFT), (0, 1))
    near = correlation[: 2 * _MAX_SHIFT + 1, : 2 * _MAX_SHIFT + 1]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), np.subtract(near.shape, 2)), 1)
    # A parabola through the peak and its neighbours gives the fraction of a pixel.
    lines = near[row - 1 : row + 2, column], near[row, column - 1 : column + 2]
    fractions = [np.clip((c - a) / max(4 * b - 2 * a - 2 * c, 1e-9), -0.5, 0.5) for a, b, c in lines]
    shift = np.array([row, column]) + fractions - _MAX_SHIFT
    if np.abs(shift).max() < 0.1:
        return truth
    moved = ndimage.shift(truth, shift, mode="nearest")
    return min(truth, moved, key=lambda each: np.mean((each - result) ** 2))
