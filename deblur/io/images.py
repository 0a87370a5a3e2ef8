"""Read and write pictures in any format. Importing this loads no codec."""

import io
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from deblur.errors import DeblurError, SettingsError
from deblur.io import formats
from deblur.io.atomic import atomic_path, is_stream, write_bytes
from deblur.io.picture import Picture

DEFAULT_MAX_PIXELS = 2_000_000_000


def is_image(path: Path) -> bool:
    """Whether the name of `path` is that of an image."""
    return formats.by_suffix(Path(path).suffix) is not None


def writable_suffix(suffix: str) -> str:
    """`suffix` if we write that format, or else that of a lossless one."""
    known = formats.by_suffix(suffix)
    if known is None:
        return ".tif"
    return suffix if known.writable else ".png"


def check_writable_format(path: Path) -> None:
    """Raise SettingsError unless the suffix of `path` names a format that can be written."""
    _output_format(Path(path).suffix, str(path))


def check_holds(picture: Picture, path: Path) -> None:
    """Raise what `write_picture` would if the format of `path` cannot take a picture of this shape."""
    _format_for(picture, Path(path).suffix, str(path))


def read_picture(source: Path | bytes, *, name: str | None = None, max_pixels: int = DEFAULT_MAX_PIXELS) -> Picture:
    """Read a file, or its bytes, whatever its suffix. `name` is what errors call it."""
    name = name or ("the image" if isinstance(source, bytes) else str(source))
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb") as stream:
            return _decode(stream if stream.seekable() else io.BytesIO(stream.read()), max_pixels)
    except formats.TooLargeError as error:
        raise formats.TooLargeError(f"cannot read {name}: {error}; --max-pixels raises it") from error
    except DeblurError as error:
        raise DeblurError(f"cannot read {name}: {error}") from error
    except OSError as error:
        raise DeblurError(f"cannot read {name}: {error.strerror or error}") from error


def write_picture(picture: Picture, path: Path, *, depth: str | None = None) -> list[str]:
    """Write the whole file or nothing, and return warnings about what it lacks.

    `depth` is "8", "16", "float", or None for the pixels' own. An integer type's full range is a float's 0..1.
    """
    path = Path(path)
    target = _format_for(picture, path.suffix, str(path))
    if is_stream(path):  # in which a writer cannot seek
        data, warnings = encode_picture(picture, path.suffix, depth=depth)
        write_bytes(path, data)
        return warnings
    with atomic_path(path) as temporary, temporary.open("wb+") as stream:
        return _encode(picture, target, depth, stream, str(path))


def encode_picture(picture: Picture, suffix: str, *, depth: str | None = None) -> tuple[bytes, list[str]]:
    """The bytes that `write_picture` would put in a file with this suffix, and its warnings."""
    stream = io.BytesIO()
    warnings = _encode(picture, _format_for(picture, suffix, "the image"), depth, stream, "the image")
    return stream.getvalue(), warnings


def _decode(stream: BinaryIO, max_pixels: int) -> Picture:
    start = stream.read(formats.SIGNATURE_BYTES)
    if not start:
        raise DeblurError("the file is empty")
    found = formats.by_content(start)
    if found is None:
        raise DeblurError(f"it is not an image in a known format ({', '.join(f.name for f in formats.FORMATS)})")
    stream.seek(0)
    codec = found.codec()
    try:
        picture: Picture = codec.read(stream, max_pixels)
    except DeblurError:
        raise
    except MemoryError as error:
        raise DeblurError("there is not enough memory") from error
    except Exception as error:  # Decoders meet damage with every kind of exception.
        raise DeblurError(f"the {found.name} file is damaged or truncated ({_one_line(error)})") from error
    return replace(picture, metadata=replace(picture.metadata, dtype=picture.pixels.dtype.name))


def _encode(picture: Picture, target: formats.Format, depth: str | None, stream: BinaryIO, name: str) -> list[str]:
    from deblur.io.convert import fit_to_format

    fitted, warnings = fit_to_format(picture, target, depth)
    try:
        return [*warnings, *target.codec().write(fitted, stream)]
    except (ValueError, RuntimeError, MemoryError) as error:
        raise DeblurError(f"cannot write {name}: {_one_line(error)}") from error


def _output_format(suffix: str, name: str) -> formats.Format:
    target = formats.by_suffix(suffix)
    if target is None or not target.writable:
        known = ", ".join(each.suffixes[0] for each in formats.FORMATS if each.writable)
        cause = f"{suffix} files cannot be written" if suffix else "it has no suffix to tell the format"
        raise SettingsError(f"cannot write {name}: {cause}; use one of {known}")
    if advice := target.missing_extra():
        raise SettingsError(f"cannot write {name}: {advice}")
    return target


def _format_for(picture: Picture, suffix: str, name: str) -> formats.Format:
    target = _output_format(suffix, name)
    shape = picture.pixels.shape[: len(picture.axes.removesuffix("S"))]
    if any(length > 1 for length in shape[:-2]) and "stack" not in target.holds:
        size = " x ".join(map(str, picture.pixels.shape))
        raise DeblurError(f"cannot write {name}: {target.name} cannot hold a stack ({picture.axes}, {size}); use .tif")
    if max(shape) > target.max_side:
        raise DeblurError(f"cannot write {name}: {target.name} holds at most {target.max_side} pixels a side; use .tif")
    return target


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
