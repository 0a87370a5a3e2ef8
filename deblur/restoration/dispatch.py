"""Solve all the tiles of all the channels, here or on an executor, and put them into the output."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from deblur.parallel import as_finished
from deblur.restoration import tiles
from deblur.restoration.channel import Channel
from deblur.restoration.levels import rescaled
from deblur.restoration.piece import Method, Piece, Solved, solve_piece
from deblur.solvers.loop import Progress, Run, Watch

_WORTH_THREADS = 150_000  # samples in one piece
_REMOTE_IN_FLIGHT = 64  # tiles sent ahead to an executor whose size we do not know


@dataclass(frozen=True)
class Outcome:
    longest: Run
    residual: float
    measuring_seconds: float


@dataclass(frozen=True)
class _Task:
    channel: Channel
    method: Method
    place: tuple[int, ...]
    tile: tiles.Tile

    def piece(self, workers: int, watch: Watch, reference: np.ndarray | None) -> Piece:
        frame, window = self.channel.source.frames[self.place], (slice(None), *self.tile.read)
        pixels, mask = frame.pixels[window], None if frame.mask is None else frame.mask[window]
        truth = None if reference is None else self.channel.source.view(reference)[self.place][window]
        threads = workers if pixels.size >= _WORTH_THREADS else 1
        return Piece(self.method, pixels, mask, self.tile.kept_within, threads, watch, truth)


def solve_all(
    channels: list[Channel],
    output: np.ndarray,
    workers: int,
    executor: Executor | None,
    watch: Watch,
    reference: np.ndarray | None,
) -> Outcome:
    _keep_freed_memory()
    tasks = []
    for channel in channels:
        for place, frame in channel.source.frames.items():
            if channel.method is None:
                channel.source.view(output)[place] = rescaled(frame.pixels, output.dtype)
            else:
                cut = tiles.cut(frame.shape, channel.kernel, channel.settings.tile or 0)
                tasks += [_Task(channel, channel.method, place, tile) for tile in cut]

    # One piece reports its iterations and has all the threads. Several report themselves, and have one each.
    in_turn = executor is None and (len(tasks) == 1 or workers == 1 or watch.measure)
    report: Progress | None = None
    if len(tasks) > 1 or not in_turn:
        report, watch = watch.progress, Watch(watch.measure)
    pieces = (task.piece(workers if in_turn else 1, watch, reference) for task in tasks)
    answers = enumerate(map(solve_piece, pieces)) if in_turn else _side_by_side(pieces, workers, executor)

    runs: dict[int, Run] = {}
    squares = []
    for index, solved in answers:
        task = tasks[index]
        task.channel.source.view(output)[task.place][(slice(None), *task.tile.kept)] = solved.pixels
        runs[index] = solved.run
        squares.append(solved.squared_residual)
        if report:
            report(len(runs), len(tasks))
    longest = max(
        (runs[index] for index in sorted(runs)), key=lambda run: len(run.history), default=Run((), "tolerance", 0.0)
    )
    measuring = sum(run.measuring_seconds for run in runs.values()) if in_turn else 0.0
    return Outcome(longest, math.sqrt(math.fsum(squares) / output.size), measuring)


def _keep_freed_memory() -> None:
    """glibc holds on to blocks up to the largest size that it has seen freed, at most 32 MiB.

    Otherwise it returns each FFT's output to the system, and the page faults take a tenth of the time.
    """
    np.empty(31 << 20, np.uint8)


def _side_by_side(pieces: Iterable[Piece], workers: int, executor: Executor | None) -> Iterator[tuple[int, Solved]]:
    in_flight = _REMOTE_IN_FLIGHT if executor else 2 * workers
    with nullcontext(executor) if executor else ThreadPoolExecutor(workers) as pool:
        for index, future in as_finished(pool, solve_piece, pieces, in_flight):
            yield index, future.result()
