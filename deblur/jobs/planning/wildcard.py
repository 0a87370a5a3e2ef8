"""Detects the mistake `-o *.png`, in which the output's name was forgotten and a picture would be overwritten.

If the wildcard matches two pictures, the shell makes the first the output and the second the input, which is a valid
command. With more matches there are several inputs, and `-o` is refused elsewhere because it is not a folder.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io.images import read_picture

_BLOCKS = 8  # Two images are compared by their means over this many blocks along each side.
_LEAST_CORRELATION = 0.9  # Block means with a higher Pearson correlation are taken to show the same scene.


def check_output_is_meant(words: Sequence[str], source: Path, target: Path, max_pixels: int) -> None:
    """Refuse an output that seems to come from a wildcard, unless it is an earlier result of the same input.

    Args:
        words: The command's arguments, in the order in which the shell gave them.
        source: The input file.
        target: The output file.
        max_pixels: The limit for reading the two files, if they have to be compared.

    Raises:
        SettingsError: The output stands just before the input, one wildcard would give exactly these two files, and the
            output is not a result of the input.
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
    start = _common_prefix(*names)
    end = _common_prefix(*(name.removeprefix(start)[::-1] for name in names))[::-1]
    visible = (path.name for path in first.parent.iterdir() if not path.name.startswith("."))
    return sum(name.startswith(start) and name.endswith(end) for name in visible) == 2


def _common_prefix(first: str, second: str) -> str:
    """Return the longest common prefix of two strings."""
    return "".join(pair[0] for pair in takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False)))


def _is_result_of(source: Path, target: Path, max_pixels: int) -> bool:
    """Return whether `target` seems to be an earlier output for `source`: it is newer, and shows the same scene.

    The times rule out two shots of a burst, which show the same scene, but of which the first is the older.
    """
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
    """Return an image's height and width, and its means over coarse blocks, which blur and deblurring hardly change."""
    picture = read_picture(path, max_pixels=max_pixels)
    pixels = np.moveaxis(picture.pixels, [picture.axes.index("Y"), picture.axes.index("X")], [0, 1])
    rows, columns = (min(_BLOCKS, side) for side in pixels.shape[:2])
    blocks = (block for band in np.array_split(pixels, rows) for block in np.array_split(band, columns, axis=1))
    return pixels.shape[:2], np.array([np.nan_to_num(block).mean(dtype=np.float64) for block in blocks])
