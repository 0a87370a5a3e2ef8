"""Pictures from and to files, where `-` is stdin or stdout."""

from __future__ import annotations

import sys
from pathlib import Path

from deblur.errors import SettingsError
from deblur.io.atomic import write_bytes
from deblur.io.images import (
    as_one_stack,
    check_holds,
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
    return "stdin" if source == PIPE else str(source)


def check_target(target: Path) -> None:
    if target != PIPE:
        check_writable_format(target)
    elif sys.stdout.isatty():
        raise SettingsError("an image will not be written to a terminal; give -o FILE, or redirect stdout")


def load(
    source: Path, max_pixels: int, target: Path = PIPE, series: int | None = None, axes: str | None = None
) -> Picture:
    """Read a picture, and fail at once if `target` could not take it."""
    picture = read_picture(
        sys.stdin.buffer.read() if source == PIPE else source, name=label(source), max_pixels=max_pixels, series=series
    )
    if axes and len(axes) == picture.pixels.ndim + 1:  # as in a config that 0.2 saved for several images of one shape
        picture = as_one_stack(picture)
    if axes and axes.endswith("S") and picture.metadata.rgb_planes:
        from deblur.io.formats.tiff.samples import bands_as_colours

        picture = bands_as_colours(picture)
    if target != PIPE:
        check_holds(picture, target)
    return picture


def save(picture: Picture, target: Path, depth: str | None, *, unchanged: bool = False) -> list[str]:
    """Write a picture, and return warnings. On stdout it keeps the format that it came in.

    One that is `unchanged` and keeps its format is copied, and so loses nothing.
    """
    suffix = writable_suffix(picture.format_suffix) if target == PIPE else split_name(target)[1]
    original = original_bytes(picture, suffix, depth) if unchanged else None
    if target != PIPE and original:
        write_bytes(target, original)
        return []
    if target != PIPE:
        return write_picture(picture, target, depth=depth)
    data, warnings = (original, []) if original else encode_picture(picture, suffix, depth=depth)
    send(data)
    return warnings


def send(data: bytes) -> None:
    rest = memoryview(data)
    while rest:  # an unbuffered stdout may take only a part
        rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.buffer.flush()
