"""Find bars, borders and fill: areas of one value that were put round a picture after it was blurred.

Each lies at the frame's edge and ends in a step. A black sky or white paper ends in the slope of the blur.
"""

from collections.abc import Iterator

import numpy as np

_LINES = 200  # that are looked along, to judge an outline
_FEWEST_LINES = 8
_BLOCK = 8  # JPEG's, within which an edge rings
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_PROFILE = np.arange(-2, 4)  # places along a line, from the first pixel of the scene


@np.errstate(all="ignore")
def find_borders(plane: np.ndarray) -> np.ndarray | None:
    """Where a picture of (rows, columns, samples) is not scene, or None if all of it is."""
    found: np.ndarray = np.zeros(plane.shape[:2], bool)
    inner, within = plane, found
    for _ in range(3):  # Bars may lie within a border.
        top, bottom, left, right = _bars(inner)
        height, width = inner.shape[:2]
        if not top + bottom + left + right or min(height - top - bottom, width - left - right) < 2 * _BLOCK:
            break
        window = np.s_[top : height - bottom, left : width - right]
        within[:], inner = True, inner[window]
        within = within[window]
        within[:] = False
    if min(within.shape) >= 2 * _BLOCK:
        _mark_surround(inner, within)
    return found if found.any() and not _is_drawing(plane, found) else None


def _is_drawing(plane: np.ndarray, found: np.ndarray) -> bool:
    """Whether the rest is made of flat areas and steps too, so that the step at its edge tells nothing."""
    slopes, bends = [], []
    for side, marks in list(zip(_sides(plane), _sides(found), strict=True))[::2]:
        values = np.where(_some_lines(marks), np.nan, _brightness(_some_lines(side)).astype(np.float64))
        bend = np.diff(values, 2, axis=0)
        slopes.append(np.diff(values, axis=0)[1:][~np.isnan(bend)])
        bends.append(bend[~np.isnan(bend)])
    slope, bend = np.concatenate(slopes), np.concatenate(bends)
    return bool(np.count_nonzero(slope) <= 0.4 * slope.size and bend @ bend >= 0.8 * (slope @ slope))


def _sides(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views whose first axis leads inwards from the top, the bottom, the left and the right."""
    for view in (array, array.swapaxes(0, 1)):
        yield from (view, view[::-1])


def _brightness(pixels: np.ndarray) -> np.ndarray:
    """Colours are left aside, as JPEG spreads them across an edge."""
    values = pixels.astype(np.result_type(pixels.dtype, np.float32))
    grey: np.ndarray = values @ _LUMA if values.shape[-1] == 3 else values.mean(axis=-1)
    grey[~np.isfinite(grey)] = 0
    return grey


def _some_lines(side: np.ndarray) -> np.ndarray:
    return side[:, :: -(-side.shape[1] // _LINES)]


def _least_step(pixels: np.ndarray) -> float:
    """Rounding alone makes smaller ones."""
    return 0 if pixels.dtype.kind == "f" else 4


def _is_step(profile: np.ndarray, least: float, *, clean: bool = False) -> bool:
    """Of the typical distances from the fill at the places of `_PROFILE`. Unless `clean`, one pixel may lie between."""
    _, before, first, second, _, fourth = profile
    is_level = first >= 0.8 * second >= 0.64 * fourth if clean else second >= 0.82 * fourth
    return bool(second > least and before <= 0.2 * second and is_level)


def _bars(plane: np.ndarray) -> list[int]:
    """A ground that fades into the picture on two sides is scene on the other two as well."""
    depths = [_bar(side) for side in _sides(plane)]
    for at, side in enumerate(_sides(plane)):
        if not depths[at] and depths[at ^ 1]:
            depths[at] = _bar(side, depths[at ^ 1])
    for own, other, view in ((0, 2, plane), (2, 0, plane.swapaxes(0, 1))):
        if any(depths[own : own + 2]) and not any(depths[other : other + 2]):
            fill = np.median(_brightness(view[0 if depths[own] else -1]))
            flanks = _brightness(view[depths[own] : len(view) - depths[own + 1], [0, -1]])
            if flanks.size and np.mean(abs(flanks - fill) <= _least_step(plane)) > 0.9:
                return [0] * 4
    return depths


def _bar(side: np.ndarray, opposite: int = -2) -> int:
    """The depth of a straight bar, or 0. It may hold subtitles, and JPEG's ringing. `opposite` is the other side's."""
    lines = _some_lines(side)
    if min(lines.shape[:2]) < 2 * _BLOCK:
        return 0
    outermost = _brightness(lines[:1])
    fill = np.median(outermost)
    if np.median(abs(outermost - fill)) > 0.05 * np.median(abs(_brightness(lines[:: len(lines) // 16]) - fill)):
        return 0
    distance = abs(_brightness(lines) - fill)
    typical, most = np.percentile(distance, [50, 85], axis=1)
    typical = np.concatenate([typical[:1], typical])  # A bar may be one pixel deep.
    for depth in (1 + np.flatnonzero(typical[3:-2] > 5 * np.maximum.accumulate(typical)[1:-4])).tolist():
        profile = typical[depth + 1 + _PROFILE]
        step = profile[3]
        # A thin line that was blurred with the picture looks much like a thin bar, but is fainter and slopes.
        is_doubtful = depth < _BLOCK and abs(depth - opposite) > 1
        least = max(_least_step(side), 0.12 * float(most.max()) if is_doubtful else 0)
        if not _is_step(profile, least, clean=depth < 3) or (is_doubtful and profile[1] > 0.1 * step):
            continue
        is_flat = most[depth - 1] <= 0.5 * step
        is_noiseless = depth <= _BLOCK or np.median(typical[: depth + 1 - _BLOCK]) <= 0.004 * step
        # Under a blur along the lines of a text, its margin ends in a step too. But paper comes back between them.
        if is_flat and is_noiseless and not _resumes(most[depth + 1 :], typical[depth + 2 :], step):
            return int(depth + (profile[2] < 0.85 * step))
    return 0


def _resumes(most: np.ndarray, typical: np.ndarray, step: float) -> bool:
    """Whether the picture goes on after a line that is all fill."""
    blank = np.flatnonzero(most <= 0.05 * step)
    return bool(blank.size and typical[blank[0] :].max() > 0.5 * step)


def _mark_surround(plane: np.ndarray, found: np.ndarray) -> None:
    """Fill of any outline, such as the corners of a turned picture or the ragged edge of a mosaic."""
    rim = np.concatenate([_some_lines(side)[0] for side in _sides(plane)])
    values, firsts, counts = np.unique(_brightness(rim), return_index=True, return_counts=True)
    if counts.max() < 0.05 * len(rim):
        return
    fill, colour, least = values[counts.argmax()], rim[firsts[counts.argmax()]], _least_step(plane)
    distances = [abs(_brightness(_some_lines(side)) - fill) for side in _sides(plane)]
    if np.mean(distances[0] > least) < 0.25:  # Lamps out of focus on a black sky end in steps too.
        return
    # Exact fill may have any outline. Once it is resampled or compressed, only a convex one can be told.
    rough = max(0.2 * float(np.percentile(distances[0], 80)), least)
    if _ends_in_a_step(distances, 0, least):
        for side, marks in zip(_sides((plane == colour).all(axis=-1)), _sides(found), strict=True):
            marks |= np.logical_and.accumulate(side, axis=0)
    elif _is_inscribed(distances, rough) and _ends_in_a_step(distances, rough, least):
        for side, marks in zip(_sides(abs(_brightness(plane) - fill) > rough), _sides(found), strict=True):
            hull = _hull(_starts(side), len(side))
            marks |= np.arange(len(side))[:, None] < np.where(hull > 0, hull + 2, 0)  # with the pixels between


def _starts(is_scene: np.ndarray) -> np.ndarray:
    """Where the scene begins on each line. On one without any, at its end."""
    return np.where(is_scene.any(axis=0), is_scene.argmax(axis=0), len(is_scene))


def _ends_in_a_step(distances: list[np.ndarray], tolerance: float, least: float) -> bool:
    """Along both axes, so that an edge which lies along a blur does not count."""
    verdicts, crossed, on_outline = [], 0, 0
    for pair, width in ((distances[:2], len(distances[2])), (distances[2:], len(distances[0]))):
        found = []
        for distance in pair:
            starts = _starts(distance > tolerance)
            crosses = (starts >= 3) & (starts < len(distance) - 3)
            is_regular, is_steep = _outline(starts, len(distance), width / len(starts), is_convex=bool(tolerance))
            crossed, on_outline = crossed + crosses.sum(), on_outline + (crosses & is_regular).sum()
            lines = np.flatnonzero(crosses & is_regular & is_steep)
            found.append(distance[starts[lines] + _PROFILE[:, None], lines])
        profiles = np.hstack(found)
        if not tolerance and profiles.shape[1] < _FEWEST_LINES:  # as between two towers: any end of the fill must do
            runs = np.lib.stride_tricks.sliding_window_view(pair[0], len(_PROFILE), axis=0)
            profiles = runs[~runs[..., :2].any(axis=-1) & (runs[..., 2] > 0)].T
        profiles = profiles[:, profiles[-1] > least]
        if profiles.shape[1] >= _FEWEST_LINES:
            verdicts.append(_is_step(np.median(profiles, axis=1), least, clean=not tolerance))
    return bool(verdicts) and all(verdicts) and on_outline >= 0.4 * crossed


def _outline(starts: np.ndarray, length: int, spacing: float, *, is_convex: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which lines meet an outline, and not specks of noise or a dark part of the scene; and which do not graze it."""
    if not is_convex:
        return abs(np.diff(np.pad(starts, 1, "edge"), 2)) <= max(2, spacing), np.ones(len(starts), bool)
    hull = _hull(starts, length)
    return abs(starts - hull) <= 2, abs(np.gradient(hull)) <= spacing


def _is_inscribed(distances: list[np.ndarray], tolerance: float) -> bool:
    """Whether the scene reaches two opposite sides and is solid. The moon and a page of text are not."""
    starts = [_starts(each > tolerance) for each in distances]
    reaches = [own.min() <= 0.02 * len(each) + 2 for own, each in zip(starts, distances, strict=True)]
    between = np.maximum(len(distances[0]) - starts[0] - starts[1], 0).sum()
    return (all(reaches[:2]) or all(reaches[2:])) and bool((distances[0] > tolerance).sum() >= 0.5 * between)


def _hull(starts: np.ndarray, length: int) -> np.ndarray:
    """Where the convex hull of the scene begins on each line."""
    from scipy.optimize import isotonic_regression

    # A median over neighbouring lines passes over ringing.
    starts = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(starts, 2, "edge"), 5), axis=1)
    lines = np.flatnonzero(starts < length)
    if not lines.size:
        return np.full(len(starts), float(length))
    # The slopes of the lower convex hull are the isotonic regression of the outline's slopes, and its corners lie
    # where those change.
    gaps = np.diff(lines)
    corners = lines[isotonic_regression(np.diff(starts[lines]) / gaps, weights=gaps).blocks] if gaps.size else lines
    return np.asarray(np.interp(np.arange(len(starts)), corners, starts[corners], left=length, right=length))
