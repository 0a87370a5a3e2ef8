"""Catching `-o *.png` where the wildcard matches two pictures, so that the first would become the output.

With more matches there are several inputs, and `-o` is refused because it is not a folder.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.images import read_picture

_BLOCKS = 8
_LEAST_CORRELATION = 0.9


def check_output_is_meant(words: Sequence[str], source: Path, target: Path, max_pixels: int) -> None:
    """Refuse an output that a wildcard seems to have given, unless it is an earlier result of the same input.

    `words` are those of the command line.
    """
    if (target, source) not in pairwise(map(Path, words)) or not _fit_one_wildcard(target, source):
        return
    if not _is_result_of(source, target, max_pixels):
        raise SettingsError(
            f"-o would replace {target}, which is not a result of {source}; if its file name was forgotten, "
            "it took the first picture instead (or else put -o after the input)"
        )


def _fit_one_wildcard(first: Path, second: Path) -> bool:
    """Whether a pattern with one `*` gives exactly these two files, in this order."""
    if not (first.is_file() and second.is_file()) or first.parent != second.parent or first.samefile(second):
        return False
    names = [first.name, second.name]
    # Shells sort by code point, or in many locales without regard to case and punctuation.
    letters = ["".join(filter(str.isalnum, name.casefold())) for name in names]
    if names != sorted(names) and letters != sorted(letters):
        return False
    start = _common_start(*names)
    end = _common_start(*(name.removeprefix(start)[::-1] for name in names))[::-1]
    visible = (path.name for path in first.parent.iterdir() if not path.name.startswith("."))
    return sum(name.startswith(start) and name.endswith(end) for name in visible) == 2


def _common_start(first: str, second: str) -> str:
    return "".join(pair[0] for pair in takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False)))


def _is_result_of(source: Path, target: Path, max_pixels: int) -> bool:
    """A result shows the same scene and is newer than its input. The first shot of a burst is older than the second."""
    if target.stat().st_mtime_ns <= source.stat().st_mtime_ns:
        return False
    try:
        (shape, before), (other_shape, after) = (_block_means(path, max_pixels) for path in (source, target))
    except DeblurError:
        return False
    if shape != other_shape:
        return False
    before, after = before - before.mean(), after - after.mean()
    return bool(before @ after > _LEAST_CORRELATION * np.linalg.norm(before) * np.linalg.norm(after))


def _block_means(path: Path, max_pixels: int) -> tuple[tuple[int, ...], np.ndarray]:
    """The size of the frame, and the means of a coarse grid over it, which neither blur nor deblurring changes much."""
    picture = read_picture(path, max_pixels=max_pixels)
    pixels = np.moveaxis(picture.pixels, [picture.axes.index("Y"), picture.axes.index("X")], [0, 1])
    rows, columns = (min(_BLOCKS, side) for side in pixels.shape[:2])
    blocks = (block for band in np.array_split(pixels, rows) for block in np.array_split(band, columns, axis=1))
    return pixels.shape[:2], np.array([np.nan_to_num(block).mean(dtype=np.float64) for block in blocks])
