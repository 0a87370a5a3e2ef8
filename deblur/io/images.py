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


def split_name(path: Path) -> tuple[str, str]:
    """A file's name without its suffix, and the suffix, which may have two parts, as .ome.tif and .fits.gz do."""
    path = Path(path)
    both = Path(path.stem).suffix + path.suffix
    suffix = both if formats.by_suffix(both) else path.suffix
    return path.name.removesuffix(suffix), suffix


def is_image(path: Path) -> bool:
    """Whether the name of `path` is that of an image."""
    return formats.by_suffix(split_name(path)[1]) is not None


def writable_suffix(suffix: str) -> str:
    """`suffix` if we write that format, or else that of a lossless one."""
    known = formats.by_suffix(suffix)
    if known is None:
        return ".tif"
    return known.written_as or suffix


def check_writable_format(path: Path) -> None:
    """Raise SettingsError unless the suffix of `path` names a format that can be written."""
    _output_format(split_name(path)[1], str(path))


def check_holds(picture: Picture, path: Path) -> None:
    """Raise what `write_picture` would if the format of `path` cannot take a picture of this shape."""
    _format_for(picture, split_name(path)[1], str(path))


def read_picture(
    source: Path | bytes, *, name: str | None = None, max_pixels: int = DEFAULT_MAX_PIXELS, series: int | None = None
) -> Picture:
    """Read a file, or its bytes, whatever its suffix. `name` is what errors call it, and `series` counts from 1."""
    name = name or ("the image" if isinstance(source, bytes) else str(source))
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb") as stream:
            origin = source if stream.seekable() else stream.read()
            picture = _decode(io.BytesIO(origin) if isinstance(origin, bytes) else stream, max_pixels, series)
        is_whole = series is None and picture.metadata.self_contained
        return replace(picture, metadata=replace(picture.metadata, origin=origin if is_whole else None))
    except formats.TooLargeError as error:
        raise formats.TooLargeError(f"cannot read {name}: {error}; --max-pixels raises it") from error
    except DeblurError as error:
        raise DeblurError(f"cannot read {name}: {error}") from error
    except OSError as error:
        raise DeblurError(f"cannot read {name}: {error.strerror or error}") from error


def as_one_stack(picture: Picture) -> Picture:
    """Stack on a Q axis the images of an OME-TIFF that were read as series only because their optics differ."""
    if not picture.metadata.split_from_stack:
        return picture
    from deblur.io.formats.tiff.ome_series import stacked

    return stacked(picture)


def write_picture(picture: Picture, path: Path, *, depth: str | None = None) -> list[str]:
    """Write the whole file or nothing, and return warnings about what it lacks.

    `depth` is "8", "16", "float", or None for the pixels' own. An integer type's full range is a float's 0..1.
    """
    path, suffix = Path(path), split_name(path)[1]
    target = _format_for(picture, suffix, str(path))
    if is_stream(path):  # in which a writer cannot seek
        data, warnings = encode_picture(picture, suffix, depth=depth)
        write_bytes(path, data)
        return warnings
    with atomic_path(path) as temporary, temporary.open("wb+") as stream:
        return _encode(picture, target, depth, stream, str(path))


def encode_picture(picture: Picture, suffix: str, *, depth: str | None = None) -> tuple[bytes, list[str]]:
    """The bytes that `write_picture` would put in a file with this suffix, and its warnings."""
    stream = io.BytesIO()
    warnings = _encode(picture, _format_for(picture, suffix, "the image"), depth, stream, "the image")
    return stream.getvalue(), warnings


def original_bytes(picture: Picture, suffix: str, depth: str | None) -> bytes | None:
    """The file that `picture` was read from, if it has the format and depth asked for."""
    metadata = picture.metadata
    is_same_depth = depth is None or (metadata.dtype == f"uint{depth}" and not metadata.bits)
    own, target = formats.by_suffix(metadata.suffix), formats.by_suffix(suffix)
    is_same_format = own == target or (metadata.suffix == ".ome.tif" and target == formats.by_suffix(".tif"))
    if metadata.origin is None or not is_same_depth or not is_same_format:
        return None
    return metadata.origin if isinstance(metadata.origin, bytes) else Path(metadata.origin).read_bytes()


def _decode(stream: BinaryIO, max_pixels: int, series: int | None) -> Picture:
    start = stream.read(formats.SIGNATURE_BYTES)
    if not start:
        raise DeblurError("the file is empty")
    found = formats.by_content(start)
    if found is None:
        names = dict.fromkeys(each.name for each in formats.FORMATS)
        raise DeblurError(f"it is not an image in a known format ({', '.join(names)})")
    if found.name == "TIFF":
        from deblur.io.metadata.raw_tags import is_raw

        found = formats.RAW if is_raw(stream) else found
    if not found.has_series:
        formats.check_series(series, 1)
    stream.seek(0)
    codec = found.codec()
    try:
        picture: Picture = codec.read(stream, max_pixels, *([series] if found.has_series else []))
    except DeblurError:
        raise
    except MemoryError as error:
        raise DeblurError("there is not enough memory") from error
    except Exception as error:  # Decoders meet damage with every kind of exception.
        raise DeblurError(f"the {found.name} file is damaged or truncated ({_one_line(error)})") from error
    return _with_type_noted(picture)


def _with_type_noted(picture: Picture) -> Picture:
    metadata = replace(picture.metadata, dtype=picture.pixels.dtype.name)
    return replace(picture, metadata=metadata, others=tuple(map(_with_type_noted, picture.others)))


def _encode(picture: Picture, target: formats.Format, depth: str | None, stream: BinaryIO, name: str) -> list[str]:
    from deblur.io.conversion.fitting import fit_to_format

    if "series" not in target.holds:
        picture = as_one_stack(picture)
    fitted, warnings = fit_to_format(picture, target, depth)
    try:
        return [*warnings, *target.codec().write(fitted, stream)]
    except (ValueError, RuntimeError, MemoryError) as error:
        raise DeblurError(f"cannot write {name}: {_one_line(error)}") from error


def _output_format(suffix: str, name: str) -> formats.Format:
    target = formats.by_suffix(suffix)
    if target is None or target.written_as:
        known = ", ".join(each.suffixes[0] for each in formats.FORMATS if not (each.written_as or each.module))
        cause = f"{suffix} files cannot be written" if suffix else "it has no suffix to tell the format"
        raise SettingsError(f"cannot write {name}: {cause}; use one of {known}")
    if advice := target.missing_extra():
        raise SettingsError(f"cannot write {name}: {advice}")
    return target


def _format_for(picture: Picture, suffix: str, name: str) -> formats.Format:
    target = _output_format(suffix, name)
    shape = picture.pixels.shape[: len(picture.axes.removesuffix("S"))]
    if picture.others and "series" not in target.holds and not _fits_as_stack(picture, target):
        raise DeblurError(
            f"cannot write {name}: {target.name} cannot hold {1 + len(picture.others)} series; "
            "use .ome.tif, or choose one with --series"
        )
    if any(length > 1 for length in shape[: -2 - picture.metadata.rgb_planes]) and "stack" not in target.holds:
        size = " x ".join(map(str, picture.pixels.shape))
        raise DeblurError(f"cannot write {name}: {target.name} cannot hold a stack ({picture.axes}, {size}); use .tif")
    if max(shape) > target.max_side:
        raise DeblurError(f"cannot write {name}: {target.name} holds at most {target.max_side} pixels a side; use .tif")
    return target


def _fits_as_stack(picture: Picture, target: formats.Format) -> bool:
    return picture.metadata.split_from_stack and "stack" in target.holds


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
