"""Chooses whether a blur is undone in linear intensity, as a camera's should be, or on the stored values.

The gain predictor compares the two results. By itself it leans towards linear intensity, which rings less, even when
that is wrong. So the tone-curve residual counts too: docs/networks.md has the measurement.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from deblur.restoration.prepare.layout import Frame
from deblur.restoration.selection.scorer import Scorer, Trial
from deblur.settings import Settings

_RESIDUAL_WEIGHT = 2.0  # The whole tone-curve residual counts as this many decibels in favour of linear intensity.
_PLAIN_RESIDUAL = 0.4  # A blur of stored values seldom shows so large a share of it.
# These are the decibels that linear intensity starts behind. A colour JPEG with an unknown blur is nearly always from
# a camera, and its compression hides the residual.
_JPEG_HANDICAP, _USUAL_HANDICAP = -0.9, 0.9


def tones_to_try(frame: Frame, requested: Settings) -> tuple[bool, ...]:
    """Return the values of `linear_light` that the user's settings and the frame leave open, the likelier one first."""
    if requested.noise_model:
        return (requested.noise_model == "camera",)
    if frame.black is None or requested.nonnegative or requested.boundary != "open":
        return (False,)
    if frame.curve.is_linear:  # There is no curve to undo, so the camera model has something to add only at clipping.
        return (frame.ceiling < math.inf,)
    return (True, False) if len(frame.pixels) == 3 else (False, True)


def with_best_tone(scorer: Scorer, trial: Trial, tones: Sequence[bool], is_finished: bool = True) -> Trial:
    """Return an estimated `trial` with the better of the `tones`, which are as `tones_to_try` returns them.

    A kernel that is not finished has errors that hide a camera's residual, so the likelier tone then has no handicap.
    """
    if len(tones) == 1:
        return replace(trial, linear_light=tones[0])
    if not tones[0]:
        return with_tone(scorer, trial, _USUAL_HANDICAP, scorer.gain)
    handicap = _JPEG_HANDICAP if scorer.source.was_jpeg else _USUAL_HANDICAP * is_finished
    return with_tone(scorer, trial, handicap, scorer.gain)


def with_tone(scorer: Scorer, trial: Trial, handicap: float, gain: Callable[[Trial], float]) -> Trial:
    """Return `trial` in linear intensity if its `gain` leads by over `handicap` decibels, or else on stored values."""
    stored, linear = (replace(trial, linear_light=tone) for tone in (False, True))
    stored_gain, linear_gain = scorer.pool.map(gain, [stored, linear])
    lead = linear_gain - stored_gain - handicap
    if handicap <= 0 < lead:  # The residual is needed only to overcome a handicap.
        return linear
    solver = scorer.solver(trial.blur)
    if lead + _RESIDUAL_WEIGHT * min(max(solver.tone_residual_share, -0.5), 1.2) <= 0:
        return stored
    # A drawing's edges fit either tone, and the wrong one shifts them. On stored values they stay where they were.
    is_cameras = scorer.source.was_jpeg and len(scorer.source.frame.pixels) == 3
    is_unproven = not is_cameras and solver.tone_residual_share < _PLAIN_RESIDUAL
    return stored if is_unproven and solver.looks_like_a_graphic(trial.noise) else linear
