"""Runs the local check on every frame that has it, and sums up how much of the image was restored, and how well.

The networks are imported only when a channel has the local check, so that other restorations do not load them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from deblur.model.filters import cells_at
from deblur.restoration.channel_plan import ChannelPlan

if TYPE_CHECKING:
    from deblur.restoration.selection.local_check import FrameCheck

SolveAgain = Callable[[list[ChannelPlan]], object]

_MAP_SIDE = 128  # The restored map has about this many points at most along the frame's longer side.
_RESTORED_SHARE = 0.5  # A place counts as fully restored once it keeps this share of the result.
_REJECTED_WARNING = "the result was no better than the input, which is kept: --no-local-check shows the result"


@dataclass(frozen=True, eq=False)
class Coverage:
    """The figures that `Result` has under the same names, and the local check's warnings and `rejected` plans."""

    restored_share: float
    restored_map: np.ndarray | None
    predicted_gain_db: float | None
    least_trusted_spot: tuple[int, int] | None
    warnings: tuple[str, ...]
    rejected: tuple[ChannelPlan, ...] = ()


def check_results(
    plans: list[ChannelPlan], output: np.ndarray, workers: int, solve_again: SolveAgain, is_mosaic: bool
) -> Coverage:
    """Blend the output with the input, in place, in each channel that has the local check.

    Args:
        plans: The plan of each channel.
        output: The solved image.
        workers: The number of threads.
        solve_again: Solves the frames of some plans into `output` once more.
        is_mosaic: Whether the frames' first axis holds the four colours of a Bayer mosaic.

    Returns:
        How much was restored. Of several frames, the map shows the least at each place.
    """
    shares = [float(plan.tile_solver is not None) for plan in plans if not plan.local_check]
    if len(shares) == len(plans):
        return Coverage(float(np.mean(shares)), None, None, None, ())
    maps, errors, doubts, rejected = [], [], [], []
    for plan in (each for each in plans if each.local_check):
        checks = {
            position: _check_frame(plan, position, output, workers, solve_again) for position in plan.channel.frames
        }
        kept_shares = _kept_shares(list(checks.values()), plan.unsolved_settings is not None, is_mosaic)
        for (position, check), kept in zip(checks.items(), kept_shares, strict=True):
            check.blend(kept)
            shape = plan.input_channel.frames[position].shape
            restored = np.minimum(kept / _RESTORED_SHARE, 1)
            maps.append(_sampled(restored, shape))
            shares.append(float(restored.mean()) / len(checks))
            errors.append((check.gain_map.error(0).mean(), check.gain_map.error(kept).mean()))
            doubts.append(check.greatest_doubt(kept, shape))
        rejected += [] if kept_shares.any() else [plan]
    before, after = np.sum(errors, axis=0)
    restored_share, restored_map = sum(shares) / len(plans), np.min(maps, axis=0)
    greatest_doubt, spot = max(doubts)
    return Coverage(
        restored_share,
        restored_map if restored_map.min() < 1 else None,
        round(10 * math.log10(before / after), 2),
        spot if greatest_doubt > 0 else None,
        () if restored_share else (_REJECTED_WARNING,),
        tuple(rejected),
    )


def _check_frame(
    plan: ChannelPlan, position: tuple[int, ...], output: np.ndarray, workers: int, solve_again: SolveAgain
) -> FrameCheck:
    """Compare the result of the frame at `position` with its input, and solve it again if it has sharp parts."""
    from deblur.restoration.selection.frame_view import blur_map_of_copy, detect_blur
    from deblur.restoration.selection.local_check import FrameCheck

    frame, full_size = plan.channel.frames[position], plan.input_channel.frames[position]
    blur_map = detect_blur(full_size, workers)
    if plan.working_scale:
        blur_map = blur_map_of_copy(frame, plan.working_scale.factor, blur_map, workers)
    compiled = plan.settings["engine"] == "numba"
    check = FrameCheck(frame, plan.solved_frames(output)[position], plan.blur, blur_map, workers, compiled)
    if check.to_solve is not frame:
        solve_again([replace(plan, channel=replace(plan.channel, frames={position: check.to_solve}))])
        check.check_again()
    check.decide()
    # A long series would otherwise hold the measurements of all its frames.
    frame.forget()
    full_size.forget()
    return check


def _kept_shares(checks: list[FrameCheck], is_estimated: bool, is_mosaic: bool) -> np.ndarray:
    """Return the share of the result that each cell keeps, for each of one channel's frames."""
    shares = np.stack([check.shares for check in checks])
    # An estimate stands or falls for the whole channel, because that is all that a saved config can record.
    if is_estimated and not any(check.confirms_blur for check in checks):
        return np.zeros_like(shares)
    if is_mosaic:  # Colours that were sharpened unequally would make a maze pattern when they are demosaiced.
        return np.tile(shares.reshape(4, -1, *shares.shape[1:]).mean(axis=0), (4, 1, 1))
    return shares


def _sampled(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the values of the `cells` that cover a frame of this `shape`, at the points of the restored map."""
    step = max(max(shape) / _MAP_SIDE, 1)
    places = (np.arange(min(step, length) / 2, length, step) / length for length in shape)
    return cells_at(cells, *(each * count for each, count in zip(places, cells.shape, strict=True))).astype(np.float32)
