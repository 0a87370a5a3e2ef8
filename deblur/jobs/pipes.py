"""Reading and writing pictures for the commands, where the path `-` stands for stdin or stdout."""

from __future__ import annotations

import sys
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.atomic import write_bytes
from deblur.io.images import (
    as_one_stack,
    check_format_holds,
    check_writable_format,
    encode_picture,
    original_bytes,
    read_picture,
    split_name,
    writable_suffix,
    write_picture,
)
from deblur.io.picture import Picture

PIPE = Path("-")


def label(source: Path) -> str:
    """Return the name by which messages refer to the input `source`."""
    return "stdin" if source == PIPE else str(source)


def check_target(target: Path) -> None:
    """Raise `SettingsError` if `target` has no writable image format, or is stdout while that is a terminal.

    A command calls this first, so that it fails before the work and not after it.
    """
    if target != PIPE:
        check_writable_format(target)
    elif sys.stdout.isatty():
        raise SettingsError("an image will not be written to a terminal; give -o FILE, or redirect stdout")


def load(
    source: Path, max_pixels: int, target: Path = PIPE, series: int | None = None, axes: str | None = None
) -> Picture:
    """Read a picture from a file or from stdin.

    Args:
        source: The file, or `PIPE` for stdin.
        max_pixels: A file whose header claims more pixels than this is refused.
        target: Where the result will go. If its format cannot hold the picture, this fails now, before any work.
        series: Which series of a microscope's file to read, counted from 1, or None for all.
        axes: The axis letters that the user gave, if any. Where the file's pixels can be arranged in two ways, the
            arrangement that fits these letters is taken.

    Returns:
        The pixels with their metadata.
    """
    picture = read_picture(
        sys.stdin.buffer.read() if source == PIPE else source, name=label(source), max_pixels=max_pixels, series=series
    )
    # Release 0.2 read several images of one shape as one stack, so the configs that it saved have one axis more.
    if axes and len(axes) == picture.pixels.ndim + 1:
        picture = as_one_stack(picture)
    # The axis S means that a TIFF's red, green and blue bands are one colour picture, and not separate channels.
    if axes and axes.endswith("S") and picture.metadata.rgb_planes:
        from deblur.io.formats.tiff.samples import bands_as_colours

        picture = bands_as_colours(picture)
    if target != PIPE:
        check_format_holds(picture, target)
    return picture


def save(picture: Picture, target: Path, depth: str | None, *, unchanged: bool = False) -> list[str]:
    """Write a picture to a file or to stdout.

    Args:
        picture: The pixels and metadata to write.
        target: The file, whose suffix sets the format, or `PIPE` for stdout, which keeps the input's format.
        depth: The output's type, as for `--depth`, or None for the input's.
        unchanged: Whether the pixels are still the input's. If the format and depth are also the same, the input file
            is copied, so that nothing is lost to encoding it again.

    Returns:
        Warnings about what the output's format could not hold.
    """
    suffix = writable_suffix(picture.format_suffix) if target == PIPE else split_name(target)[1]
    original = original_bytes(picture, suffix, depth) if unchanged else None
    if target != PIPE and original:
        write_bytes(target, original)
        return []
    if target != PIPE:
        return write_picture(picture, target, depth=depth)
    data, warnings = (original, []) if original else encode_picture(picture, suffix, depth=depth)
    _write_to_stdout(data)
    return warnings


def _write_to_stdout(data: bytes) -> None:
    """Write all of `data` to stdout as bytes, and flush it."""
    remaining = memoryview(data)
    while remaining:  # An unbuffered stdout may accept only a part of the data in one call.
        remaining = remaining[sys.stdout.buffer.write(remaining) :]
    sys.stdout.buffer.flush()
