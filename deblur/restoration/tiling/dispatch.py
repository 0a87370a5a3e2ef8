"""Running the tiles of all channels, in this process or on an executor, and blending them into the output.

A task is one tile of one frame, or a bundle: several small grey frames that are solved independently in one call.
"""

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

_LARGE_ARRAY = 3_000_000  # Above this many values, a 3-D tile or an output is large enough for its memory to matter.
_MAX_BUNDLE_PIXELS = 65_536  # A bundle holds at most this many pixels in all.
_MAX_BUNDLE_FRAMES = 128  # A bundle holds at most this many frames.
_EXECUTOR_IN_FLIGHT = 64  # This many tasks are sent ahead to a caller's executor, whose size is unknown.


def solve_all(
    plans: list[ChannelPlan],
    output: np.ndarray,
    workers: int,
    executor: Executor | None,
    monitor: Monitor,
    reference: np.ndarray | None,
) -> TileTotals:
    """Solve every tile of every channel, and write the restored image into `output`.

    Args:
        plans: One plan for each channel. A channel without a tile solver is copied.
        output: The array to fill, of the image's shape. A channel with a working scale fills its own array instead.
        workers: The number of threads.
        executor: Where to run the tasks, or None for this process.
        monitor: Whether to measure each iteration, and where to report progress.
        reference: The sharp image, for the SNR of measured iterations.

    Returns:
        The residual, the clipped flux and the other figures, summed over the tiles.
    """
    keep_freed_memory()
    tasks, targets = [], []
    for plan in plans:
        output_frames = plan.solved_frames(output)
        if plan.tile_solver is None:
            for position, frame in plan.channel.frames.items():
                output_frames[position] = rescaled(frame.pixels, output.dtype)
            continue
        reference_frames = plan.reference_frames(reference) if monitor.measure and reference is not None else None
        for index, task in _channel_tasks(plan, plan.tile_solver, reference_frames, may_bundle=not monitor.measure):
            tasks.append(task)
            targets.append(output_frames[index])

    # Tasks run either in sequence with all the threads, or in parallel with one thread each. A few threads share a
    # large 3-D tile well, and running such tiles in sequence holds only one of them in memory.
    has_large_volume = any(task.pixels.ndim == 4 and task.pixels.size > _LARGE_ARRAY for task in tasks)
    is_sequential = executor is None and (
        len(tasks) == 1 or workers == 1 or monitor.measure or (has_large_volume and workers <= 4)
    )
    # Progress counts the iterations of a single local task, and otherwise the finished tasks.
    report_tasks: Progress | None = None
    if len(tasks) > 1 or not is_sequential:
        report_tasks = monitor.progress
        monitor = Monitor(monitor.measure)
    solve = partial(solve_tile, workers=workers if is_sequential else 1, monitor=monitor)
    if not is_sequential and output.size > _LARGE_ARRAY:
        release_freed_memory()
    results = map(solve, tasks) if is_sequential else _solve_in_parallel(solve, tasks, workers, executor)

    totals = TileTotals()
    for count, (task, target, result) in enumerate(zip(tasks, targets, results, strict=True), start=1):
        task.tile.blend_into(result.pixels, target)
        totals.add(result, is_sequential)
        if report_tasks:
            report_tasks(count, len(tasks))
    return totals


def _channel_tasks(
    plan: ChannelPlan, tile_solver: TileSolver, reference_frames: np.ndarray | None, may_bundle: bool
) -> Iterator[tuple[_Index, TileTask]]:
    """Yield a channel's tasks, each with the index of its frame (or bundle of frames) in `Channel.view_of`.

    Each tile is solved with the kernel at its centre. Small grey frames are bundled where the solver allows it, because
    the overhead of calls would otherwise take most of the time.
    """
    frames = plan.channel.frames
    first_frame = next(iter(frames.values()))
    frame_tiles = tiles.cut_into_tiles(first_frame.shape, plan.blur, plan.tile_side)
    solvers = [tile_solver.with_kernel(plan.blur.at(*tile.centre)) for tile in frame_tiles]

    bundle_size = min(_MAX_BUNDLE_PIXELS // first_frame.pixels.size, _MAX_BUNDLE_FRAMES)
    is_one_grey_tile = len(first_frame.pixels) == len(frame_tiles) == 1
    suits_bundles = len(frames) > 1 and bundle_size > 1 and is_one_grey_tile
    if may_bundle and suits_bundles and (bundle_solver := solvers[0].for_bundles()):
        all_frames = plan.channel.all_frames
        for *outer, start in (position for position in frames if position[-1] % bundle_size == 0):
            # The final 0 drops the axis of samples, so that the frames take its place.
            index: _Index = (*outer, slice(start, start + bundle_size), 0)
            mask = None if all_frames.mask is None else all_frames.mask[index]
            yield index, TileTask(bundle_solver, all_frames.pixels[index], mask, frame_tiles[0])
        return

    for position, frame in frames.items():
        for tile, solver in zip(frame_tiles, solvers, strict=True):
            window = (slice(None), *tile.read)
            mask = None if frame.mask is None else frame.mask[window]
            reference = None if reference_frames is None else reference_frames[position][window]
            yield position, TileTask(solver, frame.pixels[window], mask, tile, reference)


def _solve_in_parallel(
    solve: Callable[[TileTask], TileResult], tasks: Iterable[TileTask], workers: int, executor: Executor | None
) -> Iterator[TileResult]:
    """Run the tasks on the executor, or on a new thread pool, and yield their results in the tasks' order.

    Blending needs that order. Only a limited number of tasks is submitted ahead, which bounds the memory in use.
    """
    in_flight = _EXECUTOR_IN_FLIGHT if executor else 2 * workers
    with nullcontext(executor) if executor else ThreadPoolExecutor(workers) as pool:
        yield from in_order(pool, solve, tasks, in_flight)
