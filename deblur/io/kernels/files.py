"""Kernels in files: images, .npy arrays and tables of text."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError
from deblur.io import formats
from deblur.io.atomic import is_stream, write_text
from deblur.io.conversion.values import cmyk_to_rgb, rescale
from deblur.io.formats import npy
from deblur.io.images import as_one_stack, is_image, read_picture, split_name, write_picture
from deblur.io.kernels.table import format_table, read_table
from deblur.io.kernels.weight_checks import SMALL, blocks_in_array, check_weights
from deblur.io.picture import Picture
from deblur.model.kernel_shapes import MAX_SIDE, MAX_VALUES

# Room for a measured PSF of 256 planes of 512 x 512.
MAX_KERNEL_VALUES = MAX_VALUES
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}


@dataclass(frozen=True, eq=False)
class KernelFile:
    table: np.ndarray  # its numbers, in float64 and not normalised
    channels: tuple[np.ndarray, ...]  # the same, taken apart along a channel axis
    voxel_size: tuple[float, ...] = ()
    colours: np.ndarray | None = None  # as (rows, columns, 1 or 3), if it may be cut out of a photograph


def read_kernel_file(path: Path) -> KernelFile:
    """Raises SettingsError."""
    path = Path(path)
    try:
        found = _read(path)
    except formats.TooLargeError as error:
        raise SettingsError(
            f"{path}: it is too large; a kernel may have at most {MAX_KERNEL_VALUES:,} values, and {MAX_SIDE} a side"
        ) from error
    except DeblurError as error:
        raise SettingsError(str(error)) from error
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror or error}") from error
    if isinstance(found, np.ndarray):
        return KernelFile(table := _as_kernel(found, path), (table,))
    grey, plain = _grey(found), found.pixels.dtype == np.uint8 and found.alpha is None and found.axes in ("YX", "YXS")
    colours = np.atleast_3d(found.pixels) if plain and found.samples != 4 else None
    if "C" not in found.axes:
        return KernelFile(table := _as_kernel(grey, path), (table,), voxel_size_of(found), colours)
    channels = tuple(_as_kernel(each, path) for each in np.moveaxis(grey, found.axes.index("C"), 0))
    return KernelFile(np.squeeze(grey), channels, voxel_size_of(found))


def _as_kernel(kernel: np.ndarray, path: Path) -> np.ndarray:
    return np.ascontiguousarray(np.atleast_2d(kernel.reshape(_dimensions_checked(kernel.shape, path))), np.float64)


def _dimensions_checked(shape: tuple[int, ...], path: Path) -> tuple[int, ...]:
    """The shape without leading axes of length 1."""
    while len(shape) > 2 and shape[0] == 1:
        shape = shape[1:]
    if len(shape) > 3:
        raise SettingsError(f"{path}: a kernel has 2 or 3 dimensions, and this has shape {shape}")
    return shape


def voxel_size_of(picture: Picture) -> tuple[float, ...]:
    """In nm: (pixel, plane), (pixel,) or nothing."""
    pixel, plane = picture.optics.pixel_nm, picture.optics.plane_nm
    return () if not pixel else (pixel, plane) if plane else (pixel,)


def write_kernel(path: Path, kernel: np.ndarray) -> None:
    """Write a 2-D or 3-D kernel: exactly, or with its peak as white where the format has only integers."""
    path, kernel = Path(path), np.asarray(kernel, np.float64)
    suffix = split_name(path)[1].lower()
    target = formats.by_suffix(suffix)
    if suffix in _SEPARATORS:
        try:
            text = format_table(kernel, _SEPARATORS[suffix])
        except ValueError as error:
            raise SettingsError(f"cannot write {path}: {error}; use .npy or .tif") from None
        write_text(path, text)
    elif target is None:
        raise SettingsError(f"cannot write {path}: use .npy, .csv, .txt, .tif or .png for a kernel")
    elif target.dtypes is None:
        write_picture(Picture(kernel, "ZYX"[-kernel.ndim :]), path)
    elif kernel.min() < 0:
        raise SettingsError(f"cannot write {path}: {target.name} cannot hold negative weights; use .npy, .csv or .tif")
    else:
        write_picture(Picture(kernel / (kernel.max() or 1), "ZYX"[-kernel.ndim :]), path)


def _read(path: Path) -> np.ndarray | Picture:
    found = None
    if not is_stream(path):  # A pipe can be read only once.
        with path.open("rb") as stream:
            found = formats.by_content(stream.read(formats.SIGNATURE_BYTES))
    if found is None and not is_image(path):
        return read_table(path)
    if found is not None and found.name == "NPY":
        array = _array(path)
        _check_large(array, array.shape, path)
        return array
    picture = as_one_stack(read_picture(path, max_pixels=formats.SideLimit(MAX_KERNEL_VALUES, MAX_SIDE)))
    if picture.metadata.missing_frames is not None:
        raise SettingsError(f"{path}: some of its frames are missing, so it is not the whole kernel")
    sides = zip(picture.pixels.shape, picture.axes, strict=True)
    if picture.samples < 4:  # In CMYK, zeros are white.
        _check_large(picture.pixels, tuple(side for side, axis in sides if axis not in "CS"), path)
    return picture


def _check_large(weights: np.ndarray, shape: tuple[int, ...], path: Path) -> None:
    """Refuse a large array in its own type, before it is copied as float64. `shape` is that of one channel."""
    if weights.size > SMALL:
        _dimensions_checked(shape, path)
        try:
            check_weights(blocks_in_array(weights), weights.size)
        except DeblurError as error:
            raise SettingsError(f"{path}: {error}") from None


def _array(path: Path) -> np.ndarray:
    """An array is taken as it is: 3 x 3 x 3 is a volume, and not a colour picture."""
    try:
        with path.open("rb") as stream:
            shape = npy.read_header(stream)[0]
            formats.check_size(shape if len(shape) > 1 else (1, *shape), formats.SideLimit(MAX_KERNEL_VALUES, MAX_SIDE))
            stream.seek(0)
            return npy.read_array(stream, MAX_KERNEL_VALUES)
    except formats.TooLargeError:
        raise
    except Exception as error:  # NumPy meets a damaged header with many kinds of exception.
        raise SettingsError(f"cannot read {path}: {' '.join(str(error).split())[:200]}") from error


def _grey(picture: Picture) -> np.ndarray:
    weights = (cmyk_to_rgb(picture) if picture.samples == 4 else picture).pixels.astype(np.float64)
    if picture.samples > 1:
        weights = weights.mean(axis=-1)
    if picture.alpha is not None and not picture.metadata.premultiplied:  # What is transparent has no weight.
        weights *= rescale(picture.alpha, np.float64)
    return weights
