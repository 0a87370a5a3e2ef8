"""Read and write pictures in any supported format.

An input's format is recognised from its first bytes, and an output's from its suffix. `deblur.io.formats` lists the
formats and what each can hold. Codecs and NumPy are imported only when needed, so importing this module is quick.

A microscope's file may hold several independent images, which are called series.
"""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from deblur.errors import DeblurError, SettingsError
from deblur.io import formats
from deblur.io.atomic import atomic_path, is_stream, write_bytes
from deblur.io.picture import Picture

# An image whose header claims more pixels than this, over all planes, is refused before it is decoded.
DEFAULT_MAX_PIXELS = 2_000_000_000


def split_name(path: Path) -> tuple[str, str]:
    """Split the file name of `path` into (stem, suffix). A suffix may have two parts, as .ome.tif and .fits.gz do."""
    path = Path(path)
    double_suffix = Path(path.stem).suffix + path.suffix
    suffix = double_suffix if formats.by_suffix(double_suffix) else path.suffix
    return path.name.removesuffix(suffix), suffix


def is_image(path: Path) -> bool:
    """Return whether `path` has the suffix of a known image format. The file is not opened.

    This picks the images out of a folder, and tells them from configs and other text files.
    """
    return formats.by_suffix(split_name(path)[1]) is not None


def format_of_file(path: Path) -> formats.Format | None:
    """Return the format that a file's first bytes show, or None if it is unknown or is no readable, plain file."""
    with suppress(OSError):
        if not is_stream(path):
            with path.open("rb") as stream:
                return formats.by_content(stream.read(formats.SIGNATURE_BYTES))
    return None


def writable_suffix(suffix: str) -> str:
    """Return `suffix` if that format can be written, or else the suffix of a lossless format to use instead.

    An output gets this format, given its input's suffix, when the user has chosen none.
    """
    file_format = formats.by_suffix(suffix)
    if file_format is None:
        return ".tif"
    return file_format.written_as or suffix


def check_writable_format(path: Path) -> None:
    """Raise SettingsError unless the suffix of `path` names a format that can be written.

    Any library that it needs must be installed. This lets a job refuse an output's name before it does any work.
    """
    _output_format(split_name(path)[1], str(path))


def check_format_holds(picture: Picture, path: Path) -> None:
    """Raise the error that `write_picture` would raise if `picture` does not fit the format of `path`.

    This lets a job fail before the restoration instead of after it.
    """
    _format_that_holds(picture, split_name(path)[1], str(path))


def read_picture(
    source: Path | bytes, *, name: str | None = None, max_pixels: int = DEFAULT_MAX_PIXELS, series: int | None = None
) -> Picture:
    """Read an image file in any known format, whatever its suffix.

    Args:
        source: The file's path or its contents.
        name: What error messages call the file. The default is its path.
        max_pixels: The most pixels to accept, over all planes.
        series: The one series to read, counting from 1. By default, all are read.

    Returns:
        The pixels and metadata. If a copy of the file would be the same picture, `metadata.origin` refers to the file.

    Raises:
        DeblurError: The file is missing, damaged, too large or in an unknown format.
    """
    name = name or ("the image" if isinstance(source, bytes) else str(source))
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb") as stream:
            # The decoders need to seek, so a pipe is first read into memory.
            origin = source if stream.seekable() else stream.read()
            picture = _decode(io.BytesIO(origin) if isinstance(origin, bytes) else stream, max_pixels, series)
        is_copyable = series is None and picture.metadata.self_contained
        return replace(picture, metadata=replace(picture.metadata, origin=origin if is_copyable else None))
    except formats.TooLargeError as error:
        raise formats.TooLargeError(f"cannot read {name}: {error}; --max-pixels raises it") from error
    except DeblurError as error:
        raise DeblurError(f"cannot read {name}: {error}") from error
    except OSError as error:
        raise DeblurError(f"cannot read {name}: {error.strerror or error}") from error


def as_one_stack(picture: Picture) -> Picture:
    """Join the series of `picture` into one stack, if they were split only because their optics differ.

    This applies to an OME-TIFF with images of one shape, which are stacked on a Q (unnamed) axis. Any other picture is
    returned unchanged.
    """
    if not picture.metadata.split_from_stack:
        return picture
    from deblur.io.formats.tiff.ome_series import restack_series

    return restack_series(picture)


def write_picture(picture: Picture, path: Path, *, depth: str | None = None) -> list[str]:
    """Write a picture atomically, converting it to what the format can hold.

    Args:
        picture: The pixels and metadata to write.
        path: The output file, whose suffix selects the format.
        depth: "8", "16", "float", "counts" (floats on the input's own scale), or None to keep the pixels' type. An
            integer type's full range corresponds to 0..1 in "float".

    Returns:
        Warnings about what the file could not hold.

    Raises:
        DeblurError: The format cannot be written or cannot hold this shape, or the write failed.
    """
    path, suffix = Path(path), split_name(path)[1]
    target = _format_that_holds(picture, suffix, str(path))
    # The encoders need to seek, so the output for a pipe or a device is built in memory.
    if is_stream(path):
        data, warnings = encode_picture(picture, suffix, depth=depth)
        write_bytes(path, data)
        return warnings
    with atomic_path(path) as temporary, temporary.open("wb+") as stream:
        return _encode(picture, target, depth, stream, str(path))


def encode_picture(picture: Picture, suffix: str, *, depth: str | None = None) -> tuple[bytes, list[str]]:
    """Encode a picture in memory, exactly as `write_picture` would write it.

    Args:
        picture: The pixels and metadata to encode.
        suffix: Selects the format, as in ".png".
        depth: The output depth, as for `write_picture`.

    Returns:
        The file's contents, and warnings about what it could not hold.
    """
    stream = io.BytesIO()
    warnings = _encode(picture, _format_that_holds(picture, suffix, "the image"), depth, stream, "the image")
    return stream.getvalue(), warnings


def original_bytes(picture: Picture, suffix: str, depth: str | None) -> bytes | None:
    """Return the file that a picture was read from, so that an unchanged picture can be copied without re-encoding.

    Args:
        picture: A result of `read_picture`.
        suffix: Selects the requested output format.
        depth: The requested output depth, as for `write_picture`.

    Returns:
        The file's contents, or None if it has another format or depth, or if a copy would not be the same picture,
        because one series was selected or the file refers to file names.
    """
    metadata = picture.metadata
    is_same_depth = depth is None or (metadata.dtype == f"uint{depth}" and not metadata.bits)
    source, target = formats.by_suffix(metadata.suffix), formats.by_suffix(suffix)
    is_same_format = source == target or (metadata.suffix == ".ome.tif" and target == formats.by_suffix(".tif"))
    if metadata.origin is None or not is_same_depth or not is_same_format:
        return None
    return metadata.origin if isinstance(metadata.origin, bytes) else Path(metadata.origin).read_bytes()


def _decode(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    """Recognise a stream's format from its first bytes and decode it. Any failure of the decoder is a DeblurError."""
    signature = stream.read(formats.SIGNATURE_BYTES)
    if not signature:
        raise DeblurError("the file is empty")
    file_format = formats.by_content(signature)
    if file_format is None:
        names = dict.fromkeys(each.name for each in formats.FORMATS)
        raise DeblurError(f"it is not an image in a known format ({', '.join(names)})")
    if file_format.name == "TIFF":
        from deblur.io.metadata.raw_tags import is_raw

        # Many camera raw formats are TIFF containers, and only their tags tell them apart.
        file_format = formats.RAW if is_raw(stream) else file_format
    if not file_format.has_series:
        formats.check_series(series, 1)
    stream.seek(0)
    codec = file_format.codec()
    try:
        picture: Picture = codec.read(stream, max_pixels, *([series] if file_format.has_series else []))
    except DeblurError:
        raise
    except MemoryError as error:
        raise DeblurError("there is not enough memory") from error
    except Exception as error:  # A damaged file can make a decoder raise any kind of exception.
        raise DeblurError(f"the {file_format.name} file is damaged or truncated ({_one_line(error)})") from error
    return _with_dtype_recorded(picture)


def _with_dtype_recorded(picture: Picture) -> Picture:
    """Record each series' pixel type in its metadata, so that the file's scale is still known after a conversion."""
    metadata = replace(picture.metadata, dtype=picture.pixels.dtype.name)
    return replace(picture, metadata=metadata, others=tuple(map(_with_dtype_recorded, picture.others)))


def _encode(picture: Picture, target: formats.Format, depth: str | None, stream: BinaryIO, name: str) -> list[str]:
    """Convert a picture to what `target` can hold, write it to `stream`, and return the warnings of both steps."""
    from deblur.io.conversion.fitting import fit_to_format

    if "series" not in target.holds:
        picture = as_one_stack(picture)
    fitted, warnings = fit_to_format(picture, target, depth)
    try:
        return [*warnings, *target.codec().write(fitted, stream)]
    except (ValueError, RuntimeError, MemoryError) as error:
        raise DeblurError(f"cannot write {name}: {_one_line(error)}") from error


def _output_format(suffix: str, name: str) -> formats.Format:
    """Return the format for a suffix. Raise SettingsError if it is unknown or read-only, or its library is missing."""
    target = formats.by_suffix(suffix)
    if target is None or target.written_as:
        writable = ", ".join(each.suffixes[0] for each in formats.FORMATS if not (each.written_as or each.module))
        cause = f"{suffix} files cannot be written" if suffix else "it has no suffix to tell the format"
        raise SettingsError(f"cannot write {name}: {cause}; use one of {writable}")
    if advice := target.missing_extra():
        raise SettingsError(f"cannot write {name}: {advice}")
    return target


def _format_that_holds(picture: Picture, suffix: str, name: str) -> formats.Format:
    """Return the output format for a suffix, after checking that it can hold the picture's series, planes and size."""
    target = _output_format(suffix, name)
    shape = picture.pixels.shape[: len(picture.axes.removesuffix("S"))]
    if picture.others and "series" not in target.holds and not _fits_as_stack(picture, target):
        raise DeblurError(
            f"cannot write {name}: {target.name} cannot hold {1 + len(picture.others)} series; "
            "use .ome.tif, or choose one with --series"
        )
    # An axis of red, green and blue planes can be written as colours, so it does not make the picture a stack.
    stack_shape = shape[: -2 - picture.metadata.rgb_planes]
    if any(length > 1 for length in stack_shape) and "stack" not in target.holds:
        size = " x ".join(map(str, picture.pixels.shape))
        raise DeblurError(f"cannot write {name}: {target.name} cannot hold a stack ({picture.axes}, {size}); use .tif")
    if max(shape) > target.max_side:
        raise DeblurError(f"cannot write {name}: {target.name} holds at most {target.max_side} pixels a side; use .tif")
    return target


def _fits_as_stack(picture: Picture, target: formats.Format) -> bool:
    """Return whether the picture's series can be joined by `as_one_stack` and written to `target` as a stack."""
    return picture.metadata.split_from_stack and "stack" in target.holds


def _one_line(error: Exception) -> str:
    """Shorten a library's error message to one line, or give the exception's type if it has no message."""
    return " ".join(str(error).split())[:200] or type(error).__name__
