"""Find bars, borders and fill: areas of one value that were put around an image after it was blurred.

Their edges are sharp, so deblurring would make them ring, and they must be left out of the fit. Each lies at the
frame's edge and meets the scene in a step. A black sky or white paper is just as uniform, but it was blurred with the
scene, and so meets it in a slope.

All four sides are handled by the same code. In this module:

- A *side* is a view of the plane whose first axis leads inwards from one edge. Position on that axis is *depth*.
- A *scan line* is one column of a side, and a *row* is all its pixels at one depth.
- A *distance* is the absolute difference between a pixel's grey value and the fill's.
- A *profile* is the six distances along a scan line from two pixels before the scene's first pixel to three after it.
"""

from collections.abc import Iterator

import numpy as np

from deblur.estimate.scene import LUMA_WEIGHTS

_MAX_SCAN_LINES = 200  # examined on each side
_MIN_SCAN_LINES = 8  # that must cross an outline for their median profile to count
_JPEG_BLOCK = 8  # pixels; JPEG's ringing around an edge stays within one block
_PROFILE_OFFSETS = np.arange(-2, 4)  # pixels along a scan line, from the first pixel of the scene


@np.errstate(all="ignore")
def find_borders(plane: np.ndarray) -> np.ndarray | None:
    """Find the pixels of a plane that are bars or fill, and not scene.

    Straight bars are peeled off first. Fill of any other outline is then sought in what remains.

    Args:
        plane: Stored values of shape (rows, columns, samples), of any numeric type.

    Returns:
        A (rows, columns) mask that is True for bars and fill, or None if none is found. It is also None for a
        sharp drawing, in which a step is no sign of a border.
    """
    mask: np.ndarray = np.zeros(plane.shape[:2], bool)
    inner, inner_mask = plane, mask
    for _ in range(3):  # Bars may lie within a border.
        top, bottom, left, right = _bar_depths(inner)
        height, width = inner.shape[:2]
        if not top + bottom + left + right or min(height - top - bottom, width - left - right) < 2 * _JPEG_BLOCK:
            break
        window = np.s_[top : height - bottom, left : width - right]
        inner_mask[:] = True
        inner, inner_mask = inner[window], inner_mask[window]
        inner_mask[:] = False
    if min(inner_mask.shape) >= 2 * _JPEG_BLOCK:
        _mark_irregular_fill(inner, inner_mask)
    return mask if mask.any() and not _is_sharp_drawing(plane, mask) else None


def _is_sharp_drawing(plane: np.ndarray, mask: np.ndarray) -> bool:
    """Return whether the pixels outside `mask` are flat areas and steps too, so that a step is no sign of a border.

    In such an image most first differences are zero, and the second differences have about as much energy as the first
    or more. Blur would leave the second differences much weaker.
    """
    first_parts, second_parts = [], []
    for side, side_mask in list(zip(_sides(plane), _sides(mask), strict=True))[::2]:  # the top and the left
        values = np.where(_scan_lines(side_mask), np.nan, _grey(_scan_lines(side)).astype(np.float64))
        second = np.diff(values, 2, axis=0)
        first_parts.append(np.diff(values, axis=0)[1:][~np.isnan(second)])
        second_parts.append(second[~np.isnan(second)])
    first, second = np.concatenate(first_parts), np.concatenate(second_parts)
    return bool(np.count_nonzero(first) <= 0.4 * first.size and second @ second >= 0.8 * (first @ first))


def _sides(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield views whose first axis leads inwards from the top, the bottom, the left and the right, in that order."""
    for view in (array, array.swapaxes(0, 1)):
        yield from (view, view[::-1])


def _grey(pixels: np.ndarray) -> np.ndarray:
    """Return the luma of RGB, or else the mean of the samples in the last axis, with 0 where that is not finite.

    Chroma is ignored because JPEG spreads it across an edge.
    """
    values = pixels.astype(np.result_type(pixels.dtype, np.float32))
    grey: np.ndarray = values @ np.array(LUMA_WEIGHTS, np.float32) if values.shape[-1] == 3 else values.mean(axis=-1)
    grey[~np.isfinite(grey)] = 0
    return grey


def _scan_lines(side: np.ndarray) -> np.ndarray:
    """Return at most `_MAX_SCAN_LINES` evenly spaced columns of a side."""
    return side[:, :: -(-side.shape[1] // _MAX_SCAN_LINES)]


def _min_step(pixels: np.ndarray) -> float:
    """Return the height that a step must exceed, in stored values. In integers, rounding alone makes smaller steps."""
    return 0 if pixels.dtype.kind == "f" else 4


def _is_step(profile: np.ndarray, min_step: float, *, strict: bool = False) -> bool:
    """Return whether a profile jumps from the fill to a plateau above `min_step`, where a blurred edge would slope.

    Unless `strict`, the scene's first pixel may have an intermediate value, as it does after resampling.
    """
    _, last_fill, first, second, _, fourth = profile
    is_plateau = first >= 0.8 * second >= 0.64 * fourth if strict else second >= 0.82 * fourth
    return bool(second > min_step and last_fill <= 0.2 * second and is_plateau)


def _bar_depths(plane: np.ndarray) -> list[int]:
    """Return the depths in pixels of the straight bars at the top, bottom, left and right, with 0 for no bar."""
    depths = [_bar_depth(side) for side in _sides(plane)]
    for index, side in enumerate(_sides(plane)):
        opposite_depth = depths[index ^ 1]
        if opposite_depth and not depths[index]:
            depths[index] = _bar_depth(side, opposite_depth)
    # Suppose that only one pair of sides has bars, but the same value runs along the other two edges without ending in
    # a step. It is then the scene's own background, on all four sides.
    for pair, other_pair, view in ((0, 2, plane), (2, 0, plane.swapaxes(0, 1))):
        if any(depths[pair : pair + 2]) and not any(depths[other_pair : other_pair + 2]):
            fill = np.median(_grey(view[0 if depths[pair] else -1]))
            other_edges = _grey(view[depths[pair] : len(view) - depths[pair + 1], [0, -1]])
            if other_edges.size and np.mean(abs(other_edges - fill) <= _min_step(plane)) > 0.9:
                return [0] * 4
    return depths


def _bar_depth(side: np.ndarray, opposite_depth: int = -2) -> int:
    """Return the depth in pixels of a straight bar along one side, or 0 if there is none.

    Rows are summarised by percentiles, so a bar may hold subtitles and JPEG's ringing. A thin bar needs less evidence
    if it matches `opposite_depth`, the depth of the bar on the opposite side. The default matches no depth.
    """
    lines = _scan_lines(side)
    if min(lines.shape[:2]) < 2 * _JPEG_BLOCK:
        return 0
    outermost = _grey(lines[:1])
    fill = np.median(outermost)
    # The outermost row of a bar is far more uniform than the image as a whole.
    if np.median(abs(outermost - fill)) > 0.05 * np.median(abs(_grey(lines[:: len(lines) // 16]) - fill)):
        return 0
    distance = abs(_grey(lines) - fill)
    medians, upper_percentiles = np.percentile(distance, [50, 85], axis=1)
    # The first row is repeated, so that a bar one pixel deep has a whole profile. Row d is now at index d + 1.
    medians = np.concatenate([medians[:1], medians])
    # A depth is a candidate if the scene's second row would be five times as far from the fill as any row of the bar.
    candidates = 1 + np.flatnonzero(medians[3:-2] > 5 * np.maximum.accumulate(medians)[1:-4])
    for depth in candidates.tolist():
        profile = medians[depth + 1 + _PROFILE_OFFSETS]
        _, last_fill, first, step, _, _ = profile
        # A thin line that was blurred with the scene looks much like a thin bar, but it is fainter and it slopes.
        is_doubtful = depth < _JPEG_BLOCK and abs(depth - opposite_depth) > 1
        min_step = max(_min_step(side), 0.12 * float(upper_percentiles.max()) if is_doubtful else 0)
        if not _is_step(profile, min_step, strict=depth < 3) or (is_doubtful and last_fill > 0.1 * step):
            continue
        is_flat = upper_percentiles[depth - 1] <= 0.5 * step
        is_noiseless = depth <= _JPEG_BLOCK or np.median(medians[: depth + 1 - _JPEG_BLOCK]) <= 0.004 * step
        # If text is blurred along its lines, the page's margin also ends in a step. Unlike a bar's fill, though, the
        # paper reappears between the lines.
        if is_flat and is_noiseless and not _has_blank_gap(upper_percentiles[depth + 1 :], medians[depth + 2 :], step):
            return int(depth + (first < 0.85 * step))  # A row that mixes fill and scene joins the bar.
    return 0


def _has_blank_gap(upper_percentiles: np.ndarray, medians: np.ndarray, step: float) -> bool:
    """Return whether a row of nearly pure fill has more scene beyond it, as the gap between two lines of text does.

    The arrays hold each row's 85th percentile and median of the distance, and `step` is the height of the bar's edge.
    """
    blank_rows = np.flatnonzero(upper_percentiles <= 0.05 * step)
    return bool(blank_rows.size and medians[blank_rows[0] :].max() > 0.5 * step)


def _mark_irregular_fill(plane: np.ndarray, mask: np.ndarray) -> None:
    """Set `mask` for fill of any outline, such as the corners of a rotated image or the ragged edge of a mosaic.

    The candidate for the fill is the commonest value on the plane's rim. If the fill is exact, it may have any outline.
    Once it has been resampled or compressed, it can be recognised only around a convex scene.
    """
    rim = np.concatenate([_scan_lines(side)[0] for side in _sides(plane)])
    values, first_indices, counts = np.unique(_grey(rim), return_index=True, return_counts=True)
    if counts.max() < 0.05 * len(rim):
        return
    fill = values[counts.argmax()]
    fill_colour = rim[first_indices[counts.argmax()]]
    min_step = _min_step(plane)
    distances = [abs(_grey(_scan_lines(side)) - fill) for side in _sides(plane)]
    # Defocused point lights on a black sky also end in steps, but they cover little of the plane.
    if np.mean(distances[0] > min_step) < 0.25:
        return
    tolerance = max(0.2 * float(np.percentile(distances[0], 80)), min_step)
    if _fill_ends_in_step(distances, 0, min_step):
        for is_fill, side_mask in zip(_sides((plane == fill_colour).all(axis=-1)), _sides(mask), strict=True):
            side_mask |= np.logical_and.accumulate(is_fill, axis=0)
    elif _is_inscribed(distances, tolerance) and _fill_ends_in_step(distances, tolerance, min_step):
        for is_scene, side_mask in zip(_sides(abs(_grey(plane) - fill) > tolerance), _sides(mask), strict=True):
            hull = _hull_depths(_scene_depths(is_scene), len(is_scene))
            # Two more pixels are marked, because those on the outline mix fill and scene.
            side_mask |= np.arange(len(is_scene))[:, None] < np.where(hull > 0, hull + 2, 0)


def _scene_depths(is_scene: np.ndarray) -> np.ndarray:
    """Return the depth of the first scene pixel on each scan line, or the line's length if it has none."""
    return np.where(is_scene.any(axis=0), is_scene.argmax(axis=0), len(is_scene))


def _fill_ends_in_step(distances: list[np.ndarray], tolerance: float, min_step: float) -> bool:
    """Return whether the fill meets the scene in a step, and along a regular outline.

    The median profile must be a step along each axis that has enough profiles. One axis would not do, because an edge
    that is parallel to a motion blur stays sharp.

    Args:
        distances: The distances on the scan lines of each of the four sides.
        tolerance: The largest distance that counts as fill. With 0 the fill is exact, and its outline may have any
            shape. Otherwise the outline must be convex.
        min_step: The height that the step must exceed.
    """
    is_step_by_axis = []
    crossing_count = outline_count = 0
    for opposite_sides, width in ((distances[:2], len(distances[2])), (distances[2:], len(distances[0]))):
        side_profiles = []
        for distance in opposite_sides:
            depths = _scene_depths(distance > tolerance)
            crosses = (depths >= 3) & (depths < len(distance) - 3)
            on_outline, is_head_on = _classify_crossings(
                depths, len(distance), width / len(depths), is_convex=bool(tolerance)
            )
            crossing_count += crosses.sum()
            outline_count += (crosses & on_outline).sum()
            lines = np.flatnonzero(crosses & on_outline & is_head_on)
            side_profiles.append(distance[depths[lines] + _PROFILE_OFFSETS[:, None], lines])
        profiles = np.hstack(side_profiles)
        if not tolerance and profiles.shape[1] < _MIN_SCAN_LINES:
            # Along this axis the fill is hardly reached from the edges, as with a uniform sky between two towers. So
            # every place where a run of fill ends is used instead.
            runs = np.lib.stride_tricks.sliding_window_view(opposite_sides[0], len(_PROFILE_OFFSETS), axis=0)
            profiles = runs[~runs[..., :2].any(axis=-1) & (runs[..., 2] > 0)].T
        profiles = profiles[:, profiles[-1] > min_step]
        if profiles.shape[1] >= _MIN_SCAN_LINES:
            is_step_by_axis.append(_is_step(np.median(profiles, axis=1), min_step, strict=not tolerance))
    return bool(is_step_by_axis) and all(is_step_by_axis) and outline_count >= 0.4 * crossing_count


def _classify_crossings(
    depths: np.ndarray, length: int, spacing: float, *, is_convex: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find the scan lines whose first scene pixel gives a usable profile.

    Args:
        depths: The depth at which the scene begins on each scan line.
        length: The length of a scan line, in pixels.
        spacing: The pixels between neighbouring scan lines.
        is_convex: Whether the outline is the scene's convex hull. Otherwise it need only be locally straight.

    Returns:
        Two masks over the scan lines. The first marks those that meet the outline, and not a speck of noise or a part
        of the scene that resembles the fill. The second marks those that meet a convex outline within 45° of head-on,
        since a grazing line stretches a step into a slope. For any other outline it marks all.
    """
    if not is_convex:
        return abs(np.diff(np.pad(depths, 1, "edge"), 2)) <= max(2, spacing), np.ones(len(depths), bool)
    hull = _hull_depths(depths, length)
    return abs(depths - hull) <= 2, abs(np.gradient(hull)) <= spacing


def _is_inscribed(distances: list[np.ndarray], tolerance: float) -> bool:
    """Return whether the scene reaches two opposite edges and fills at least half of its outline.

    A rotated image does both, whereas the Moon reaches no edge and a page of text is mostly paper. The scene is where
    the four sides' `distances` exceed `tolerance`.
    """
    depths = [_scene_depths(each > tolerance) for each in distances]
    reaches_edge = [
        side_depths.min() <= 0.02 * len(distance) + 2 for side_depths, distance in zip(depths, distances, strict=True)
    ]
    enclosed_area = np.maximum(len(distances[0]) - depths[0] - depths[1], 0).sum()
    is_solid = bool((distances[0] > tolerance).sum() >= 0.5 * enclosed_area)
    return (all(reaches_edge[:2]) or all(reaches_edge[2:])) and is_solid


def _hull_depths(depths: np.ndarray, length: int) -> np.ndarray:
    """Return the depth at which the scene's convex hull begins on each scan line, given the scene's own `depths`.

    In both, a depth of `length` means that the line has no scene.
    """
    from scipy.optimize import isotonic_regression

    # A median over five neighbouring lines removes false starts that are due to ringing.
    depths = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(depths, 2, "edge"), 5), axis=1)
    lines = np.flatnonzero(depths < length)
    if not lines.size:
        return np.full(len(depths), float(length))
    # The slopes of the lower convex hull are the isotonic regression of the outline's slopes, and its corners lie
    # where those change.
    gaps = np.diff(lines)
    corners = lines[isotonic_regression(np.diff(depths[lines]) / gaps, weights=gaps).blocks] if gaps.size else lines
    return np.asarray(np.interp(np.arange(len(depths)), corners, depths[corners], left=length, right=length))
