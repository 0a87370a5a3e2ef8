"""Read and write FITS, the file format of astronomy.

A FITS file is a sequence of header and data units (HDUs): a primary one, and then any extensions. The first HDU that
holds an image becomes the picture, and every other part of the file is copied to a FITS output byte for byte.

An image's stored numbers are related to physical values by the header's keywords:

    physical = BSCALE * stored + BZERO

A stored integer that equals BLANK marks a missing pixel, which is NaN in memory.
"""

import io
import math
import warnings
from typing import BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from deblur.errors import DeblurError
from deblur.io.formats import TRUNCATED, check_size
from deblur.io.metadata import mosaics
from deblur.io.picture import Metadata, Picture

BLOCK_BYTES = 2880  # Every header and every data section is padded to a multiple of this.
# FITS lacks these types. Each is stored in the type of the same size and opposite signedness, with this BZERO.
_BZERO_BY_DTYPE = {"int8": -(2**7), "uint16": 2**15, "uint32": 2**31, "uint64": 2**63}
# These keywords depend on the unit of the values, so they become false if the values are rescaled.
_UNIT_KEYWORDS = ("BUNIT", "SATURATE", "GAIN", "EGAIN", "PEDESTAL", "MAGZERO", "MAGZP", "PHOTFLAM")

# Old headers break many rules of style, and astropy warns about each. `read` checks for real damage itself.
warnings.filterwarnings("ignore", module=r"astropy\.io\.fits")


class FitsDetails(NamedTuple):
    """The parts of a FITS input that a FITS output repeats.

    Attributes:
        before: The HDUs that precede the image.
        header: The image's header cards.
        after: The HDUs that follow the image.
        packed_as: The file's integer type, if its values were converted to floating point on reading.
    """

    before: bytes
    header: str
    after: bytes
    packed_as: str | None


def holds_image(hdu: fits.ImageHDU) -> bool:
    """Return whether `hdu` holds an array of two or more dimensions, and not a table, a spectrum or nothing."""
    return bool(hdu.is_image and len(hdu.shape) >= 2)


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    """Return the first image in `stream`, in physical values and top row first, unless it exceeds `max_pixels`."""
    file_size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with fits.open(stream, memmap=False, do_not_scale_image_data=True, uint=False, ignore_blank=True) as hdus:
        images = list(filter(holds_image, hdus))
        if images:
            check_size(images[0].shape, max_pixels)
        last_location = hdus[-1].fileinfo()
        padded_end = last_location["datLoc"] + last_location["datSpan"]
        stream.seek(min(padded_end, file_size))
        # Some programs leave out the last padding, so only the data must be complete. Astropy skips an extension whose
        # header is cut short, so the start of one after the last HDU also shows truncation.
        if file_size < min(padded_end, last_location["datLoc"] + hdus[-1].size) or stream.read(8) == b"XTENSION":
            raise DeblurError(TRUNCATED)
        if not images:
            raise DeblurError("it holds no image")
        hdu = images[0]
        # This gives the offsets of the header (hdrLoc) and the data (datLoc), and the data's padded length (datSpan).
        location = hdu.fileinfo()
        header = hdu.header.copy()
        stored = hdu.data
        mosaic = _detect_mosaic(hdu.shape, header, hdus[0].header)
        is_tiled = isinstance(hdu, fits.CompImageHDU)
        stream.seek(0)
        before = stream.read(location["hdrLoc"])
        stream.seek(location["datLoc"] + location["datSpan"])
        after = stream.read()
    pixels = _to_physical(stored.astype(stored.dtype.newbyteorder("=")), header)
    packed_as = stored.dtype.name if pixels.dtype.kind == "f" and stored.dtype.kind != "f" else None
    if is_tiled:
        header = _to_extension_header(header)
    metadata = Metadata(
        ".fits.fz" if is_tiled else ".fits",
        bayer=mosaic.bayer,
        other_mosaic=mosaic.other,
        rgb_planes=pixels.shape[:-2] == (3,),
        details=FitsDetails(before, header.tostring(), after, packed_as),
        details_name="the FITS header" + (" and extensions" if before or after else ""),
        losses=(f"only the first of the input's {len(images)} FITS images is processed",) if images[1:] else (),
    )
    axes = "Q" * (pixels.ndim - 2) + "YX"  # Q labels an axis of unknown meaning.
    return Picture(np.ascontiguousarray(_flip_if_bottom_up(pixels, header)), axes, metadata=metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    """Write `picture` to `stream`, with a FITS input's header and other HDUs, and return warnings about any loss."""
    pixels = np.moveaxis(picture.pixels, -1, 0) if picture.samples > 1 else picture.pixels  # Colours become planes.
    details = picture.metadata.details
    if not isinstance(details, FitsDetails):
        # The header needs only the shape, and a broadcast array takes no memory.
        minimal_header = fits.PrimaryHDU(np.broadcast_to(np.uint8(0), pixels.shape)).header
        details = FitsDetails(b"", minimal_header.tostring(), b"", None)
    header = fits.Header.fromstring(details.header)
    is_rescaled = picture.metadata.gain != 1  # The gain is the factor that a change of depth put on the values.
    _update_data_range(header, pixels, is_rescaled)
    stale_keys = [key for key in _UNIT_KEYWORDS if key in header and is_rescaled]
    for key in stale_keys:
        header.remove(key, remove_all=True)

    if details.packed_as and pixels.dtype.kind == "f" and not picture.metadata.converted:
        stored, messages = _to_scaled_integers(pixels, np.dtype(details.packed_as), header)
    else:
        stored, messages = _to_fits_type(pixels, header), []
    header["BITPIX"] = stored.dtype.itemsize * (-8 if stored.dtype.kind == "f" else 8)  # It is negative for floats.
    data = _pad_to_block(_flip_if_bottom_up(stored, header).astype(stored.dtype.newbyteorder(">")).tobytes())
    if "CHECKSUM" in header or "DATASUM" in header:
        hdu_class = fits.ImageHDU if details.before else fits.PrimaryHDU
        hdu = hdu_class.fromstring(_header_bytes(header) + data, do_not_scale_image_data=True)
        hdu.add_checksum(when="updated by deblur")
        header = hdu.header
    stream.writelines([details.before, _header_bytes(header), data, _pad_to_block(details.after)])
    if stale_keys:
        messages.append(
            f"the values are rescaled, so the header loses {', '.join(stale_keys)}; --depth float keeps the units"
        )
    return messages


def _to_extension_header(header: fits.Header) -> fits.Header:
    """Turn a primary header into an image extension's, in place, and return it.

    A tile-compressed image is always an extension, but keeps the primary header that it had before compression.
    """
    if "SIMPLE" in header:
        for key in ("SIMPLE", "EXTEND", "PCOUNT", "GCOUNT"):
            header.remove(key, ignore_missing=True)
        # The required order is XTENSION, BITPIX, NAXIS, a card for each axis, PCOUNT and GCOUNT.
        header.insert(0, ("XTENSION", "IMAGE"))
        header.insert(3 + header["NAXIS"], ("PCOUNT", 0))
        header.insert(4 + header["NAXIS"], ("GCOUNT", 1))
    return header


def _detect_mosaic(shape: tuple[int, ...], header: fits.Header, primary_header: fits.Header) -> mosaics.Mosaic:
    """Return the image's colour filter array. For an extension, the camera's keywords may be in the primary header."""
    if shape[:-2] == (3,):  # Three planes have been demosaiced, by a program that left the keyword behind.
        return mosaics.Mosaic()
    return mosaics.from_fits_header(header) or mosaics.from_fits_header(primary_header) or mosaics.Mosaic()


def _header_bytes(header: fits.Header) -> bytes:
    """Return the header's padded cards, with "?" for any character outside ASCII, which FITS forbids."""
    return str(header.tostring()).encode("ascii", "replace")


def _pad_to_block(data: bytes) -> bytes:
    return data + bytes(-len(data) % BLOCK_BYTES)


def _flip_if_bottom_up(pixels: np.ndarray, header: fits.Header) -> np.ndarray:
    """Convert between stored and displayed row order. FITS shows the first row at the bottom, unless it is TOP-DOWN."""
    return pixels if header.get("ROWORDER") == "TOP-DOWN" else pixels[..., ::-1, :]


def _scale_and_zero(header: fits.Header) -> tuple[float, float]:
    return header.get("BSCALE", 1), header.get("BZERO", 0)


def _swap_signedness(values: np.ndarray) -> np.ndarray:
    """Convert signed integers to unsigned or back, shifted by half the range. Flipping the top bit does so exactly."""
    size = values.dtype.itemsize
    flipped: np.ndarray = values.view(f"u{size}") ^ (1 << (8 * size - 1))
    return flipped.view(f"i{size}") if values.dtype.kind == "u" else flipped


def _to_physical(stored: np.ndarray, header: fits.Header) -> np.ndarray:
    """Apply BSCALE, BZERO and BLANK. Integers stay integers if the keywords do no more than change the signedness."""
    scale, zero = _scale_and_zero(header)
    blank = header.get("BLANK") if stored.dtype.kind != "f" else None
    if blank is None and scale == 1:
        if zero == 0:
            return stored
        swapped_dtype = f"{'int' if stored.dtype.kind == 'u' else 'uint'}{8 * stored.dtype.itemsize}"
        if stored.dtype.kind != "f" and zero == _BZERO_BY_DTYPE.get(swapped_dtype):
            return _swap_signedness(stored)
    # Single precision is enough as long as it distinguishes neighbouring stored values after the offset is added.
    fits_float32 = stored.dtype == np.float32 or (stored.dtype.itemsize <= 2 and abs(zero) < 2**20 * abs(scale))
    values = (stored.astype(np.float64) * scale + zero).astype(np.float32 if fits_float32 else np.float64)
    if blank is not None:
        values[stored == blank] = np.nan
    return values


def _to_fits_type(pixels: np.ndarray, header: fits.Header) -> np.ndarray:
    """Return the pixels, without loss, in a type that FITS has. The header's BSCALE, BZERO and BLANK are updated."""
    zero = _BZERO_BY_DTYPE.get(pixels.dtype.name, 0)
    header.remove("BLANK", ignore_missing=True)
    if _scale_and_zero(header) != (1, zero):
        header["BSCALE"], header["BZERO"] = 1, zero
    if zero:
        return _swap_signedness(pixels)
    return pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels


def _to_scaled_integers(pixels: np.ndarray, dtype: np.dtype, header: fits.Header) -> tuple[np.ndarray, list[str]]:
    """Convert physical values back to the input's integers by its BSCALE, BZERO and BLANK, and return any warning.

    The values stay floats if some are NaN and the header has no usable BLANK.
    """
    scale, zero = _scale_and_zero(header)
    blank = header.get("BLANK")
    missing = np.isnan(pixels)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if missing.any() and not (isinstance(blank, int) and low <= blank <= high):
        warning = "the FITS image is written as floats, because its integers cannot hold NaN"
        return _to_fits_type(pixels, header), [warning]
    # Values must not be clipped to BLANK where that is an end of the range.
    low, high = low + (blank == low), high - (blank == high)
    levels = np.rint((np.where(missing, zero, pixels).astype(np.float64) - zero) / scale)
    clipped = np.count_nonzero((levels < low) | (levels > high))
    # The largest 64-bit integer rounds up as a float and would overflow, so the float below it is the limit.
    stored = np.clip(levels, low, high if dtype.itemsize < 8 else math.nextafter(high, 0)).astype(dtype)
    if blank is not None and (equals_blank := stored == blank).any():
        stored[equals_blank] += 1  # A measured value must not read as missing.
    if missing.any():
        stored[missing] = blank
    if not clipped:
        return stored, []
    return stored, [
        f"{clipped:,} values lay outside the range of the FITS integers and were clipped; --depth float keeps them"
    ]


def _update_data_range(header: fits.Header, pixels: np.ndarray, is_rescaled: bool) -> None:
    """Widen the header's DATAMIN and DATAMAX to cover the new pixels, or remove them if the values were rescaled."""
    for key, extreme in (("DATAMIN", np.fmin), ("DATAMAX", np.fmax)):
        if is_rescaled:
            header.remove(key, ignore_missing=True)
        elif isinstance(old_limit := header.get(key), int | float):
            new_limit = float(extreme(float(extreme.reduce(pixels, axis=None)), old_limit))
            if new_limit != old_limit and math.isfinite(new_limit):
                header[key] = new_limit
