"""Blurs in files: a field of kernels as .npz or TIFF, or else one kernel."""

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
from deblur.io.kernels.weight_checks import SMALL, blocks_in_array, blocks_in_stream, check_field_shape, check_weights
from deblur.model.blurs import KernelField
from deblur.model.field_parts import PARTS, checked_frame, field_from_parts, parts_of
from deblur.model.kernel_shapes import check_kernel_shape

_ZIP = b"PK\x03\x04"
_ONE_KERNEL = "kernel"  # the only array of an .npz that holds no field
_MOST_NUMBERS_IN_A_NOTE = 16  # More than any has, so that a small mistake gets a message with the numbers.
_LONGEST_DESCRIPTION = 1 << 20


def read_blur_file(path: Path) -> KernelFile | KernelField:
    """Raises SettingsError."""
    try:
        parts = _parts_in(path)
    except formats.TooLargeError:
        raise SettingsError(f"{path}: a field may have at most {MAX_KERNEL_VALUES:,} values") from None
    except Exception as error:  # Both containers meet damage with every kind of exception.
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200] or type(error).__name__
        is_ours = isinstance(error, DeblurError | FileNotFoundError | PermissionError | IsADirectoryError)
        raise SettingsError(f"cannot read {path}: {cause if is_ours else f'it is damaged ({cause})'}") from error
    if parts is None:
        return read_kernel_file(path)
    if list(parts) == [_ONE_KERNEL]:
        return KernelFile(table := np.atleast_2d(np.asarray(parts[_ONE_KERNEL], np.float64)), (table,))
    try:
        return field_from_parts(parts)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def write_blur(path: Path, blur: np.ndarray | KernelField) -> list[str]:
    """Return warnings. Where the format cannot hold a field, it gets the kernel at the centre."""
    stream = io.BytesIO()
    if path.suffix.lower() == ".npz":
        parts = parts_of(blur) if isinstance(blur, KernelField) else {_ONE_KERNEL: blur}
        with zipfile.ZipFile(stream, "w") as archive:
            for name, part in parts.items():  # not np.savez, whose dates would make equal fields differ
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.save(member, np.asarray(part))
    elif not isinstance(blur, KernelField):
        write_kernel(path, blur)
        return []
    elif _is_tiff(formats.by_suffix(path.suffix)):
        import tifffile

        notes = {name: part for name, part in parts_of(blur).items() if name != "kernels"}
        tifffile.imwrite(stream, blur.kernels, photometric="minisblack", metadata=notes)
    else:
        write_kernel(path, blur.kernel)
        return [f"the blur varies across the frame, and {path} has only the centre's kernel; .npz or .tif keeps all"]
    write_bytes(path, stream.getvalue())
    return []


def _is_tiff(found: formats.Format | None) -> bool:
    return found is not None and found.name == "TIFF"


def _parts_in(path: Path) -> Mapping[str, object] | None:
    if is_stream(path):  # which can be read only once
        return None
    with path.open("rb") as stream:
        start = stream.read(formats.SIGNATURE_BYTES)
    if _is_tiff(formats.by_content(start)):
        return _parts_in_tiff(path)
    return _parts_in_zip(path) if start.startswith(_ZIP) or path.suffix.lower() == ".npz" else None


def _parts_in_zip(path: Path) -> dict[str, object]:
    """The small parts come first, so that a field is not loaded if they are wrong."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in PARTS if f"{name}.npy" in archive.namelist()]
        if not names and f"{_ONE_KERNEL}.npy" in archive.namelist():
            return {_ONE_KERNEL: _array_in(archive, _ONE_KERNEL, _check_one_kernel)}
        parts: dict[str, object] = {
            name: None if name == "kernels" else _array_in(archive, name, partial(_check_small, name)) for name in names
        }
        return parts | {"kernels": _array_in(archive, "kernels", partial(_check_field, checked_frame(parts)))}


def _array_in(archive: zipfile.ZipFile, name: str, check_shape: Callable[[tuple[int, ...]], int]) -> np.ndarray:
    """`check_shape` refuses a wrong shape, and returns the number of kernels in an array of a right one."""
    info = archive.getinfo(f"{name}.npy")
    # Python unpacks the other schemes in steps of any size, and NumPy never writes them.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DeblurError(f"{name} is compressed with something other than Deflate; save it with numpy.savez")
    with cast(BinaryIO, archive.open(info)) as member:
        shape, is_fortran, dtype = npy.read_header(member)
        kernels, size, start = check_shape(shape), math.prod(shape), member.tell()
        if info.file_size != start + size * dtype.itemsize:
            raise DeblurError(f"it is damaged ({name} does not have the length that its header states)")
        if size > SMALL:
            check_weights(blocks_in_stream(member, shape, dtype), size, kernels, is_fortran)
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)  # to the end, where the checksum is tested


def _check_small(name: str, shape: tuple[int, ...]) -> int:
    if math.prod(shape) > _MOST_NUMBERS_IN_A_NOTE:
        expected = "(height, width)" if name == "frame" else "one number"
        raise DeblurError(f"a field's {name} must be {expected}, not an array of shape {shape}")
    return 0


def _check_one_kernel(shape: tuple[int, ...]) -> int:
    formats.check_size(shape or (1,), MAX_KERNEL_VALUES)
    if len(shape) > 3:
        raise DeblurError(f"a kernel has 2 or 3 dimensions, and this has shape {shape}")
    check_kernel_shape(shape or (1,))
    return 1


def _check_field(frame: tuple[int, ...], shape: tuple[int, ...]) -> int:
    formats.check_size(shape or (1,), MAX_KERNEL_VALUES)
    check_field_shape(shape, frame)
    return shape[0] * shape[1]


def _parts_in_tiff(path: Path) -> dict[str, object] | None:
    import tifffile

    from deblur.io.formats.tiff.reading import check_tiles  # Importing this also keeps tifffile's log off stderr.

    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
        if "deblur_field" not in description:
            return None
        if len(description) > _LONGEST_DESCRIPTION:
            raise DeblurError(f"its description has {len(description):,} characters, which is too long for a field's")
        notes, series = json.loads(description), tiff.series[0]
        if series.dtype.kind not in "buif":
            raise DeblurError(f"it holds values of type {series.dtype}, not real numbers")
        kernels = _check_field(checked_frame({**notes, "kernels": None}), series.shape)
        check_tiles(series.keyframe)
        if series.size > SMALL and series.keyframe.compression != tifffile.COMPRESSION.NONE:
            pages = (page.asarray() for page in series if page is not None)
            check_weights((block for page in pages for block in blocks_in_array(page)), series.size, kernels)
        return {**notes, "kernels": series.asarray()}
