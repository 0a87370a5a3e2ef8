"""Solve all the tiles of all the channels, here or on an executor, and put them into the output."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np

from deblur.parallel import in_order
from deblur.restoration.channel_plan import ChannelPlan
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.tiling import tiles
from deblur.restoration.tiling.memory import keep_freed_memory, release_freed_memory
from deblur.restoration.tiling.task import TileResult, TileSolver, TileTask, solve_tile
from deblur.restoration.tiling.totals import TileTotals
from deblur.solvers.admm.loop import Monitor, Progress

_Index = tuple[int | slice, ...]

_BULKY = 3_000_000  # voxels. A few threads share such a tile well, and hold only one in memory.
_BUNDLE = 65_536  # pixels
_MOST_BUNDLED = 128  # frames
_REMOTE_IN_FLIGHT = 64  # tiles sent ahead to an executor whose size we do not know


def solve_all(
    treatments: list[ChannelPlan],
    output: np.ndarray,
    workers: int,
    executor: Executor | None,
    monitor: Monitor,
    reference: np.ndarray | None,
) -> TileTotals:
    keep_freed_memory()
    pieces, places = [], []
    for each in treatments:
        written = each.channel.view(output)
        if each.method is None:
            for place, frame in each.channel.frames.items():
                written[place] = rescaled(frame.pixels, output.dtype)
            continue
        truth = each.channel.view(reference) if monitor.measure and reference is not None else None
        for index, piece in _pieces(each, each.method, truth, may_bundle=not monitor.measure):
            pieces.append(piece)
            places.append((piece.tile, written[index]))

    # One piece reports its iterations and has all the threads. Several report themselves, and have one each.
    is_bulky = any(piece.pixels.ndim == 4 and piece.pixels.size > _BULKY for piece in pieces)
    in_turn = executor is None and (len(pieces) == 1 or workers == 1 or monitor.measure or (is_bulky and workers <= 4))
    report: Progress | None = None
    if len(pieces) > 1 or not in_turn:
        report, monitor = monitor.progress, Monitor(monitor.measure)
    work = partial(solve_tile, workers=workers if in_turn else 1, monitor=monitor)
    if not in_turn and output.size > _BULKY:
        release_freed_memory()
    answers = map(work, pieces) if in_turn else _side_by_side(work, pieces, workers, executor)

    tally = TileTotals()
    for count, ((tile, target), solved) in enumerate(zip(places, answers, strict=True), start=1):
        tile.lay(solved.pixels, target)
        tally.add(solved, tile, target.shape, in_turn)
        if report:
            report(count, len(pieces))
    return tally


def _pieces(
    treatment: ChannelPlan, method: TileSolver, truth: np.ndarray | None, may_bundle: bool
) -> Iterator[tuple[_Index, TileTask]]:
    """Each with its index in the channel's view. Small grey frames go in bundles, or calls would take all the time."""
    frames, blur = treatment.channel.frames, treatment.blur
    first = next(iter(frames.values()))
    cut, count = tiles.cut(first.shape, blur, treatment.tile), min(_BUNDLE // first.pixels.size, _MOST_BUNDLED)
    methods = [method.with_kernel(blur.at(*tile.centre)) for tile in cut]
    is_small = len(frames) > 1 and count > 1 and len(first.pixels) == len(cut) == 1
    if may_bundle and is_small and (bundled := methods[0].for_bundles()):
        stack = treatment.channel.stack
        for *outer, number in (place for place in frames if place[-1] % count == 0):
            index: _Index = (*outer, slice(number, number + count), 0)
            yield (
                index,
                TileTask(bundled, stack.pixels[index], None if stack.mask is None else stack.mask[index], cut[0]),
            )
        return
    for place, frame in frames.items():
        for tile, local in zip(cut, methods, strict=True):
            read = (slice(None), *tile.read)
            mask = None if frame.mask is None else frame.mask[read]
            yield place, TileTask(local, frame.pixels[read], mask, tile, None if truth is None else truth[place][read])


def _side_by_side(
    work: Callable[[TileTask], TileResult], pieces: Iterable[TileTask], workers: int, executor: Executor | None
) -> Iterator[TileResult]:
    in_flight = _REMOTE_IN_FLIGHT if executor else 2 * workers
    with nullcontext(executor) if executor else ThreadPoolExecutor(workers) as pool:
        yield from in_order(pool, work, pieces, in_flight)
