"""Read and write a blur, which is either one kernel or a kernel field: a grid of kernels that varies over the frame.

A kernel field is stored as three named parts: `kernels`, of shape (rows, columns, height, width); `frame`, the image's
(height, width); and `deblur_field`, the version of this layout. In an .npz file, each part is an array. In a TIFF, the
kernels are the pixels, and the other two parts, the metadata, are JSON in the description. All other files hold one
kernel, and are passed on to `deblur.io.kernels.files`.

Shapes are checked from the headers, so that a wrong file is refused before it can fill the memory.
"""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io import formats
from deblur.io.atomic import is_stream, write_bytes
from deblur.io.formats import npy
from deblur.io.kernels.files import MAX_KERNEL_VALUES, KernelFile, read_kernel_file, write_kernel
from deblur.io.kernels.weight_checks import (
    MAX_UNCHECKED_SIZE,
    blocks_in_array,
    blocks_in_stream,
    check_field_shape,
    check_weights,
)
from deblur.model.blurs import KernelField
from deblur.model.field_parts import PARTS, checked_frame, field_from_parts, field_to_parts
from deblur.model.kernel_shapes import check_kernel_shape

_ZIP_SIGNATURE = b"PK\x03\x04"
# An .npz file that holds one kernel instead of a kernel field has it under this name.
_SINGLE_KERNEL_KEY = "kernel"
# A metadata part is loaded if it has at most this many numbers. That is more than a valid one has, so that the message
# about a small mistake can quote the numbers.
_MAX_METADATA_SIZE = 16
# A TIFF's description is parsed only if it has at most this many characters.
_LONGEST_DESCRIPTION = 1 << 20


def read_blur_file(path: Path) -> KernelFile | KernelField:
    """Return the kernel field or the single kernel in the file at `path`. Raise SettingsError for any bad file."""
    try:
        parts = _read_field_parts(path)
    except formats.TooLargeError:
        raise SettingsError(f"{path}: a field may have at most {MAX_KERNEL_VALUES:,} values") from None
    except Exception as error:  # A damaged ZIP or TIFF file can cause any kind of exception.
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200] or type(error).__name__
        has_clear_cause = isinstance(error, DeblurError | FileNotFoundError | PermissionError | IsADirectoryError)
        explanation = cause if has_clear_cause else f"it is damaged ({cause})"
        raise SettingsError(f"cannot read {path}: {explanation}") from error
    if parts is None:
        return read_kernel_file(path)
    if list(parts) == [_SINGLE_KERNEL_KEY]:
        table = np.atleast_2d(np.asarray(parts[_SINGLE_KERNEL_KEY], np.float64))
        return KernelFile(table, (table,))
    try:
        return field_from_parts(parts)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def write_blur(path: Path, blur: np.ndarray | KernelField) -> list[str]:
    """Write a kernel or a kernel field atomically.

    Args:
        path: The output file, whose suffix selects the format. Only .npz and TIFF can hold a kernel field, and any
            other format gets the kernel at the frame's centre.
        blur: A 2-D or 3-D kernel, or a kernel field.

    Returns:
        A warning if a kernel field was reduced to one kernel, or else an empty list.
    """
    stream = io.BytesIO()
    if path.suffix.lower() == ".npz":
        parts = field_to_parts(blur) if isinstance(blur, KernelField) else {_SINGLE_KERNEL_KEY: blur}
        with zipfile.ZipFile(stream, "w") as archive:
            # The members get a fixed date here, so that equal blurs give identical files.
            for name, part in parts.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.save(member, np.asarray(part))
    elif not isinstance(blur, KernelField):
        write_kernel(path, blur)
        return []
    elif _is_tiff(formats.by_suffix(path.suffix)):
        import tifffile

        metadata = {name: part for name, part in field_to_parts(blur).items() if name != "kernels"}
        tifffile.imwrite(stream, blur.kernels, photometric="minisblack", metadata=metadata)
    else:
        write_kernel(path, blur.kernel)
        return [f"the blur varies across the frame, and {path} has only the centre's kernel; .npz or .tif keeps all"]
    write_bytes(path, stream.getvalue())
    return []


def _is_tiff(file_format: formats.Format | None) -> bool:
    return file_format is not None and file_format.name == "TIFF"


def _read_field_parts(path: Path) -> Mapping[str, object] | None:
    """Read the named parts of an .npz file or of a kernel field's TIFF. Return None for any other file."""
    # A pipe can be read only once, so it is left for the reader of single kernels.
    if is_stream(path):
        return None
    with path.open("rb") as stream:
        signature = stream.read(formats.SIGNATURE_BYTES)
    if _is_tiff(formats.by_content(signature)):
        return _read_tiff_parts(path)
    return _read_npz_parts(path) if signature.startswith(_ZIP_SIGNATURE) or path.suffix.lower() == ".npz" else None


def _read_npz_parts(path: Path) -> dict[str, object]:
    """Read the parts of a kernel field, or the single kernel, from an .npz file.

    The metadata are read and checked first, so that the kernels are not loaded if those are wrong.
    """
    with zipfile.ZipFile(path) as archive:
        names = [name for name in PARTS if f"{name}.npy" in archive.namelist()]
        if not names and f"{_SINGLE_KERNEL_KEY}.npy" in archive.namelist():
            return {_SINGLE_KERNEL_KEY: _read_npz_array(archive, _SINGLE_KERNEL_KEY, _check_single_kernel_shape)}
        parts: dict[str, object] = {
            name: None if name == "kernels" else _read_npz_array(archive, name, partial(_check_metadata_shape, name))
            for name in names
        }
        frame = checked_frame(parts)
        return parts | {"kernels": _read_npz_array(archive, "kernels", partial(_check_kernels_shape, frame))}


def _read_npz_array(archive: zipfile.ZipFile, name: str, check_shape: Callable[[tuple[int, ...]], int]) -> np.ndarray:
    """Load one array of an .npz file, after checking its header and, if it is large, its weights.

    `check_shape` raises an error for a wrong shape, and otherwise returns the number of kernels in the array.
    """
    info = archive.getinfo(f"{name}.npy")
    # Python decompresses the other schemes without a bound on memory, and NumPy never writes them.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DeblurError(f"{name} is compressed with something other than Deflate; save it with numpy.savez")
    with cast(BinaryIO, archive.open(info)) as member:
        shape, is_fortran, dtype = npy.read_header(member)
        kernel_count = check_shape(shape)
        size = math.prod(shape)
        header_bytes = member.tell()
        if info.file_size != header_bytes + size * dtype.itemsize:
            raise DeblurError(f"it is damaged ({name} does not have the length that its header states)")
        if size > MAX_UNCHECKED_SIZE:
            check_weights(blocks_in_stream(member, shape, dtype), size, kernel_count, is_fortran)
        member.seek(0)
        # This reads to the end of the member, which makes zipfile verify its checksum.
        return np.lib.format.read_array(member, allow_pickle=False)


def _check_metadata_shape(name: str, shape: tuple[int, ...]) -> int:
    """Refuse a metadata part that is far too large, and return 0, the number of kernels in it."""
    if math.prod(shape) > _MAX_METADATA_SIZE:
        expected = "(height, width)" if name == "frame" else "one number"
        raise DeblurError(f"a field's {name} must be {expected}, not an array of shape {shape}")
    return 0


def _check_single_kernel_shape(shape: tuple[int, ...]) -> int:
    """Refuse a shape that is too large for a kernel or has over three axes, and return 1, the number of kernels."""
    formats.check_size(shape or (1,), MAX_KERNEL_VALUES)
    if len(shape) > 3:
        raise DeblurError(f"a kernel has 2 or 3 dimensions, and this has shape {shape}")
    check_kernel_shape(shape or (1,))
    return 1


def _check_kernels_shape(frame: tuple[int, ...], shape: tuple[int, ...]) -> int:
    """Refuse a shape that a kernel field for `frame` cannot have, and return the number of kernels in its grid."""
    formats.check_size(shape or (1,), MAX_KERNEL_VALUES)
    check_field_shape(shape, frame)
    return shape[0] * shape[1]


def _read_tiff_parts(path: Path) -> dict[str, object] | None:
    """Read the parts of a kernel field from a TIFF, or return None if its description does not mark it as one.

    A large compressed file is checked page by page before it is loaded whole.
    """
    import tifffile

    from deblur.io.formats.tiff.reading import check_tiles  # Importing this also keeps tifffile's log off stderr.

    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
        if "deblur_field" not in description:
            return None
        if len(description) > _LONGEST_DESCRIPTION:
            raise DeblurError(f"its description has {len(description):,} characters, which is too long for a field's")
        metadata = json.loads(description)
        series = tiff.series[0]
        if series.dtype.kind not in "buif":
            raise DeblurError(f"it holds values of type {series.dtype}, not real numbers")
        kernel_count = _check_kernels_shape(checked_frame({**metadata, "kernels": None}), series.shape)
        check_tiles(series.keyframe)
        if series.size > MAX_UNCHECKED_SIZE and series.keyframe.compression != tifffile.COMPRESSION.NONE:
            pages = (page.asarray() for page in series if page is not None)
            check_weights((block for page in pages for block in blocks_in_array(page)), series.size, kernel_count)
        return {**metadata, "kernels": series.asarray()}
