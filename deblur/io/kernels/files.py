"""Read and write a single blur kernel (point spread function) as an image, an .npy array or a text table.

The weights are returned as the file has them. Normalising and preprocessing happen later.
"""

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
from deblur.io.kernels.weight_checks import MAX_UNCHECKED_SIZE, blocks_in_array, check_weights
from deblur.io.picture import Picture
from deblur.model.kernel_shapes import MAX_SIDE, MAX_VALUES

# This limit leaves room for a measured PSF of 256 planes of 512 x 512.
MAX_KERNEL_VALUES = MAX_VALUES
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}


@dataclass(frozen=True, eq=False)
class KernelFile:
    """The contents of a kernel file.

    Attributes:
        table: All the weights, in float64 and not normalised.
        channels: The same weights as one 2-D or 3-D kernel for each channel. Without a channel (C) axis there is one.
        voxel_size: (pixel, plane) or (pixel,) in nm, or empty if the file does not record it.
        colours: The pixels of an 8-bit grey or RGB image without alpha, as (rows, columns, 1 or 3). Such a file may be
            a highlight's streak that was cut out of a photograph. It is None for any other file.
    """

    table: np.ndarray
    channels: tuple[np.ndarray, ...]
    voxel_size: tuple[float, ...] = ()
    colours: np.ndarray | None = None


def read_kernel_file(path: Path) -> KernelFile:
    """Return the kernel in the image, .npy array or text table at `path`. Raise SettingsError for any bad file."""
    path = Path(path)
    try:
        contents = _read_contents(path)
    except formats.TooLargeError as error:
        raise SettingsError(
            f"{path}: it is too large; a kernel may have at most {MAX_KERNEL_VALUES:,} values, and {MAX_SIDE} a side"
        ) from error
    except DeblurError as error:
        raise SettingsError(str(error)) from error
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror or error}") from error
    if isinstance(contents, np.ndarray):
        table = _as_kernel(contents, path)
        return KernelFile(table, (table,))
    return _from_picture(contents, path)


def _from_picture(picture: Picture, path: Path) -> KernelFile:
    """Convert an image of a kernel to grey weights, with a separate kernel for each entry of a C axis."""
    grey = _grey_weights(picture)
    if "C" in picture.axes:
        channels = tuple(_as_kernel(each, path) for each in np.moveaxis(grey, picture.axes.index("C"), 0))
        return KernelFile(np.squeeze(grey), channels, voxel_size_of(picture))
    is_plain_8_bit = picture.pixels.dtype == np.uint8 and picture.alpha is None and picture.axes in ("YX", "YXS")
    colours = np.atleast_3d(picture.pixels) if is_plain_8_bit and picture.samples != 4 else None
    table = _as_kernel(grey, path)
    return KernelFile(table, (table,), voxel_size_of(picture), colours)


def _as_kernel(kernel: np.ndarray, path: Path) -> np.ndarray:
    """Return the weights as a contiguous float64 array of two or three dimensions. `path` is for error messages."""
    return np.ascontiguousarray(np.atleast_2d(kernel.reshape(_kernel_shape(kernel.shape, path))), np.float64)


def _kernel_shape(shape: tuple[int, ...], path: Path) -> tuple[int, ...]:
    """Drop leading axes of length 1 while more than two axes remain, and refuse a shape that still has over three."""
    while len(shape) > 2 and shape[0] == 1:
        shape = shape[1:]
    if len(shape) > 3:
        raise SettingsError(f"{path}: a kernel has 2 or 3 dimensions, and this has shape {shape}")
    return shape


def voxel_size_of(picture: Picture) -> tuple[float, ...]:
    """Return the voxel size that `picture` records, in nm: (pixel, plane), (pixel,), or an empty tuple.

    A measured kernel is resampled if its voxel size differs from that of the image.
    """
    pixel, plane = picture.optics.pixel_nm, picture.optics.plane_nm
    return () if not pixel else (pixel, plane) if plane else (pixel,)


def write_kernel(path: Path, kernel: np.ndarray) -> None:
    """Write one kernel atomically.

    Args:
        path: The output file, whose suffix selects the format. Text tables and formats with floats get the exact
            weights. In a format that has only integers, the peak is scaled to white.
        kernel: A 2-D or 3-D array of weights.

    Raises:
        SettingsError: The suffix is unknown, or the format cannot hold this many weights or negative ones.
    """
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


def _read_contents(path: Path) -> np.ndarray | Picture:
    """Read a text table or an .npy file as an array, and any other image as a picture, within a kernel's limits.

    A file is taken for a table if neither its first bytes nor its suffix are those of an image.
    """
    file_format = None
    if not is_stream(path):  # A pipe can be read only once.
        with path.open("rb") as stream:
            file_format = formats.by_content(stream.read(formats.SIGNATURE_BYTES))
    if file_format is None and not is_image(path):
        return read_table(path)
    if file_format is not None and file_format.name == "NPY":
        array = _read_npy(path)
        _check_if_large(array, array.shape, path)
        return array
    picture = as_one_stack(read_picture(path, max_pixels=formats.SideLimit(MAX_KERNEL_VALUES, MAX_SIDE)))
    if picture.metadata.missing_frames is not None:
        raise SettingsError(f"{path}: some of its frames are missing, so it is not the whole kernel")
    sides = zip(picture.pixels.shape, picture.axes, strict=True)
    # In CMYK, zeros are white, so stored values that sum to zero are no fault.
    if picture.samples < 4:
        _check_if_large(picture.pixels, tuple(side for side, axis in sides if axis not in "CS"), path)
    return picture


def _check_if_large(weights: np.ndarray, shape: tuple[int, ...], path: Path) -> None:
    """Check a large array in its stored type, so that a bad one is refused before it is copied as float64.

    `shape` is that of one channel's kernel.
    """
    if weights.size > MAX_UNCHECKED_SIZE:
        _kernel_shape(shape, path)
        try:
            check_weights(blocks_in_array(weights), weights.size)
        except DeblurError as error:
            raise SettingsError(f"{path}: {error}") from None


def _read_npy(path: Path) -> np.ndarray:
    """Read an .npy file as a plain array. The image reader would take a 3 x 3 x 3 volume for a colour picture."""
    try:
        with path.open("rb") as stream:
            shape = npy.read_header(stream)[0]
            formats.check_size(shape if len(shape) > 1 else (1, *shape), formats.SideLimit(MAX_KERNEL_VALUES, MAX_SIDE))
            stream.seek(0)
            return npy.read_array(stream, MAX_KERNEL_VALUES)
    except formats.TooLargeError:
        raise
    except Exception as error:  # A damaged header can make NumPy raise many kinds of exception.
        raise SettingsError(f"cannot read {path}: {' '.join(str(error).split())[:200]}") from error


def _grey_weights(picture: Picture) -> np.ndarray:
    """Return an image's pixels as float64 kernel weights: the mean of red, green and blue, multiplied by alpha."""
    weights = (cmyk_to_rgb(picture) if picture.samples == 4 else picture).pixels.astype(np.float64)
    if picture.samples > 1:
        weights = weights.mean(axis=-1)
    if picture.alpha is not None and not picture.metadata.premultiplied:
        weights *= rescale(picture.alpha, np.float64)
    return weights
