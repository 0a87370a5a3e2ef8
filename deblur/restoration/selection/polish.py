"""Searches that improve one trial by its predicted gain: its noise level, or the parameters of its blur."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.defocus import DefocusModel
from deblur.estimate.blind.families import disk_spec, gaussian_spec, motion_spec
from deblur.estimate.blind.support import rms_radius
from deblur.model.search import compass_search
from deblur.restoration.selection.scorer import Scorer, Trial, TrialBlur

_NOISE_STEP = 1.6
# The predictor tells strong from weak smoothing less well than right from wrong kernels. So a noise level pays this
# many decibels times the squared logarithm of its ratio to the usual one.
_NOISE_PENALTY = 1.0
# A Gaussian that is too wide hardly rings, so the predictor takes its result for a crisper scene. It pays this many
# decibels times the logarithm of its width.
_WIDTH_PENALTY = 1.5
# Under a disk that is not the blur, print comes back crisp but with altered letters, which the predictor does not see.
# So on a page a disk must lead a Gaussian by this many decibels.
_DISK_HANDICAP = 1.0


def _search(
    scorer: Scorer,
    start: Trial,
    vary: Callable[..., Trial],
    steps: Sequence[float],
    *scales: float,
    gain: Callable[[Trial], float] | None = None,
) -> Trial:
    """Return the best trial that a compass search finds. `vary` makes one from offsets, which are zero for `start`."""

    @cache
    def trial_at(*offsets: float) -> Trial:
        """Return the trial for these offsets, as the same object each time, because a scorer remembers objects."""
        return vary(*offsets) if any(offsets) else start

    def score(offsets: np.ndarray) -> float:
        """Return the predicted gain, less the penalties on an unusual noise level and on a wide Gaussian."""
        trial = trial_at(*offsets.tolist())
        penalty = _NOISE_PENALTY * math.log(trial.noise / scorer.usual_noise) ** 2
        if trial.spec and trial.spec.family == "gaussian":
            penalty += _WIDTH_PENALTY * math.log(rms_radius(trial.kernel))
        return (gain or scorer.gain)(trial) - penalty

    return trial_at(*compass_search(score, np.zeros(len(steps)), steps, scales, scorer.pool.map).tolist())


def with_best_noise(scorer: Scorer, trial: Trial, gain: Callable[[Trial], float] | None = None) -> Trial:
    """Return `trial` with the noise level, and so the prior's strength, that has the most `gain` or `scorer.gain`."""
    first = round(math.log(trial.noise / scorer.usual_noise, _NOISE_STEP))

    def vary(steps: float) -> Trial:
        """Return the trial at another level. Levels are whole steps from the usual one, so searches share them."""
        return replace(trial, noise=scorer.usual_noise * _NOISE_STEP ** (first + steps))

    return _search(scorer, trial, vary, [1], 1, 1, 1, 1, gain=gain)


def with_polished_blur(scorer: Scorer, trial: Trial) -> Trial:
    """Return `trial` with the parameters of its blur adjusted. Sizes change by factors, so offsets are logarithms."""
    blur = trial.blur

    def search(vary: Callable[..., TrialBlur], steps: Sequence[float], *scales: float) -> Trial:
        """Search the blurs that `vary` makes."""
        return _search(scorer, trial, lambda *offsets: replace(trial, blur=vary(*offsets)), steps, *scales)

    if isinstance(blur, DefocusModel) and blur.direction is not None:
        # A page's blur is round, and may be a scanner's softness. A stretched kernel would redraw its letters.
        gaussian = replace(blur, is_gaussian=True)
        blur = blur if scorer.gain(trial) > scorer.gain(replace(trial, blur=gaussian)) + _DISK_HANDICAP else gaussian
        trial = replace(trial, blur=blur)
        return search(partial(_varied_defocus, blur, stretch=0), [0.15], 1, 1, 1)
    if isinstance(blur, DefocusModel):
        return search(lambda *offsets: _varied_defocus(blur, *offsets), [0.15, 0.3], 1, 1)
    if trial.spec is None:  # Adjusting a free form only finds the predictor's own errors.
        return trial
    values = trial.spec.parameters
    if trial.spec.family == "disk":
        return search(lambda size: Candidate.of_spec(disk_spec(values["radius"] * math.exp(size))), [0.08], 1, 1, 0.5)
    if trial.spec.family == "motion":
        length, angle = values["length"], values["angle"]
        steps = [0.07, math.degrees(0.9 / length)]
        return search(
            lambda size, turn: Candidate.of_spec(motion_spec(length * math.exp(size), angle + turn)), steps, 1, 1
        )
    major, minor = (values.get(name) or values["std"] for name in ("std_x", "std_y"))

    def varied_gaussian(size: float, stretch: float = 0.0) -> Candidate:
        """Return the Gaussian, made larger and longer by these offsets."""
        sizes = major * math.exp(size + stretch), minor * math.exp(size - stretch)
        return Candidate.of_spec(gaussian_spec(*sizes, values.get("angle", 0)))

    return search(varied_gaussian, [0.1] * (1 + (major != minor)), 1, 1, 0.5)


def _varied_defocus(model: DefocusModel, size: float, stretch: float) -> DefocusModel:
    """Return a model whose largest kernels are larger, and longer in the direction in which the blur grows."""
    radius = model.max_radius * math.exp(size - stretch / 2)
    return replace(model, max_radius=radius, stretch=model.stretch * math.exp(stretch))
