"""Finds how a kernel's size and direction vary across a frame, by the predicted gain of each part.

The whole frame is restored with larger, smaller and turned copies of the kernel. Each node of a lattice then takes the
copies that gain most around it.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.support import principal_axes
from deblur.estimate.blind.warped_field import WarpedField, warped
from deblur.estimate.learned.gain_predictor import GainMap
from deblur.restoration.selection.scorer import Scorers, Trial

_MAX_PIXELS = 300_000  # The frame is reduced to this size for the search.
_NODES = 6  # The lattice has this many nodes along the frame's longer side.
_ZOOM_STEP = 1.13
_MIN_TURNED_RATIO = 1.4  # A kernel whose length over its width is below this is not turned.
_FRAME_WEIGHT = 0.3  # A node counts the whole frame's gains with this weight, which decides where it has no detail.
_TOLERANCE = 0.06  # Copies whose gain is within about this share of the best one's are averaged.


def warped_field(scorers: Scorers, trial: Trial) -> tuple[Trial, float]:
    """Return `trial` with its single kernel varied across the frame, and the predicted gain of that, in decibels."""
    assert isinstance(trial.blur, Candidate)
    shape = scorers.frame.shape
    scorer = scorers.on_whole_frame(math.ceil(math.sqrt(math.prod(shape) / _MAX_PIXELS)))
    length, width, _ = principal_axes(trial.kernel)
    # A step in the angle moves one end of a line by a pixel, relative to the other.
    turn_step = math.degrees(scorer.downscale / (math.sqrt(12) * length))
    base, is_round = trial.blur, length <= _MIN_TURNED_RATIO * width

    @cache
    def gain_map(zoom_step: float, turn: float) -> GainMap:
        """Return the predictor's answers for one copy of the kernel."""
        return scorer.cell_map(replace(trial, blur=warped(base, _ZOOM_STEP**zoom_step, turn)))

    # Where a movement varies, the spectrum shows only what its kernels share, and so favours too short a one.
    middles = [0] if is_round else [0, 2, 4, 6]
    gains = [each.gain(each.share) for each in scorer.pool.map(lambda step: gain_map(step, 0), middles)]
    steps = np.arange(-2, 3)
    warps = np.array(list(product(middles[np.argmax(gains)] + steps, [0] if is_round else turn_step * steps)), float)
    maps = list(scorer.pool.map(gain_map, *warps.T.tolist()))

    # Each copy's prediction of the input's error differs, so only the share of it that the copy removes is taken.
    errors = np.mean([each.error(0) for each in maps], axis=0)
    removed = np.array([errors * (1 - each.error(each.share) / each.error(0)) for each in maps])
    counts = [max(round(_NODES * side / max(shape)), 1) for side in shape]
    spacing = np.divide(errors.shape, counts)
    near = ndimage.gaussian_filter(removed, (0, *0.6 * spacing)) + _FRAME_WEIGHT * removed.mean((1, 2), keepdims=True)
    rows, columns = (((np.arange(count) + 0.5) * step).astype(int) for count, step in zip(counts, spacing, strict=True))
    at_nodes = near[:, rows][:, :, columns]
    best = at_nodes.max(axis=0)
    weights = np.exp((at_nodes - best) / (_TOLERANCE * np.abs(best) + 1e-12))
    zoom_steps, turns = np.einsum("nk,nij->kij", warps, weights / weights.sum(axis=0))

    chosen = np.take_along_axis(removed, near.argmax(axis=0)[None], axis=0)
    gain = -10 * math.log10(1 - chosen.sum() / errors.sum())
    return replace(trial, blur=WarpedField(base, _ZOOM_STEP**zoom_steps, turns, shape)), gain
