"""Blurs in files: a field of kernels as .npz or TIFF, or else one kernel."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io import formats
from deblur.io.atomic import is_stream, write_bytes
from deblur.io.formats import npy
from deblur.io.kernels import MAX_KERNEL_VALUES, KernelFile, read_kernel_file, write_kernel
from deblur.model.blurs import KernelField
from deblur.model.field_parts import PARTS, field_from_parts, parts_of

_ZIP = b"PK\x03\x04"
_ONE_KERNEL = "kernel"  # the only array of an .npz that holds no field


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
        return KernelFile(table := np.array(parts[_ONE_KERNEL], np.float64, ndmin=2), (table,))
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
    parts: dict[str, object] = {}
    with zipfile.ZipFile(path) as archive:
        for name in (*PARTS, _ONE_KERNEL):
            if f"{name}.npy" in archive.namelist():
                with archive.open(f"{name}.npy") as member:
                    data = member.read(8 * MAX_KERNEL_VALUES + (1 << 16))  # to the end, where its checksum is tested
                parts[name] = npy.read_array(io.BytesIO(data), MAX_KERNEL_VALUES)
    return parts


def _parts_in_tiff(path: Path) -> dict[str, object] | None:
    import tifffile

    import deblur.io.formats.tiff  # noqa: F401, which keeps tifffile's log off stderr

    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
        if "deblur_field" not in description:
            return None
        notes, series = json.loads(description), tiff.series[0]
        if series.dtype.kind not in "buif":
            raise DeblurError(f"it holds values of type {series.dtype}, not real numbers")
        formats.check_size(series.shape, MAX_KERNEL_VALUES)
        return {**notes, "kernels": series.asarray()}
