"""FITS. The first image is the picture; every other part of the file is copied byte for byte."""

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

BLOCK = 2880
# The types that FITS lacks are stored in their twin of the other sign, with these values of BZERO.
_OFFSETS = {"int8": -(2**7), "uint16": 2**15, "uint32": 2**31, "uint64": 2**63}
_IN_UNITS = ("BUNIT", "SATURATE", "GAIN", "EGAIN", "PEDESTAL", "MAGZERO", "MAGZP", "PHOTFLAM")

# Old headers break many rules of style, and astropy remarks on each. Real damage is checked for below.
warnings.filterwarnings("ignore", module=r"astropy\.io\.fits")


class FitsDetails(NamedTuple):
    before: bytes
    header: str
    after: bytes
    packed_as: str | None  # the integer type that float pixels were unpacked from


def is_picture(unit: fits.ImageHDU) -> bool:
    return bool(unit.is_image and len(unit.shape) >= 2)


def read(stream: BinaryIO, max_pixels: int) -> Picture:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    with fits.open(stream, memmap=False, do_not_scale_image_data=True, uint=False, ignore_blank=True) as units:
        images = list(filter(is_picture, units))
        if images:
            check_size(images[0].shape, max_pixels)
        last = units[-1].fileinfo()
        end = last["datLoc"] + last["datSpan"]
        stream.seek(min(end, size))
        # Some programs leave out the last padding. Astropy passes over an extension with half a header.
        if size < min(end, last["datLoc"] + units[-1].size) or stream.read(8) == b"XTENSION":
            raise DeblurError(TRUNCATED)
        if not images:
            raise DeblurError("it holds no image")
        unit = images[0]
        place, header, stored = unit.fileinfo(), unit.header.copy(), unit.data
        mosaic = _mosaic(unit.shape, header, units[0].header)
        is_tiled = isinstance(unit, fits.CompImageHDU)
        stream.seek(0)
        before = stream.read(place["hdrLoc"])
        stream.seek(place["datLoc"] + place["datSpan"])
        after = stream.read()
    pixels = _physical(stored.astype(stored.dtype.newbyteorder("=")), header)
    packed_as = stored.dtype.name if pixels.dtype.kind == "f" and stored.dtype.kind != "f" else None
    if is_tiled:
        header = _as_extension(header)
    metadata = Metadata(
        ".fits.fz" if is_tiled else ".fits",
        bayer=mosaic.bayer,
        other_mosaic=mosaic.other,
        rgb_planes=pixels.shape[:-2] == (3,),
        details=FitsDetails(before, header.tostring(), after, packed_as),
        details_name="the FITS header" + (" and extensions" if before or after else ""),
        losses=(f"only the first of the input's {len(images)} FITS images is processed",) if images[1:] else (),
    )
    return Picture(np.ascontiguousarray(_flip(pixels, header)), "Q" * (pixels.ndim - 2) + "YX", metadata=metadata)


def write(picture: Picture, stream: BinaryIO) -> list[str]:
    pixels = np.moveaxis(picture.pixels, -1, 0) if picture.samples > 1 else picture.pixels
    details = picture.metadata.details
    if not isinstance(details, FitsDetails):
        details = FitsDetails(
            b"", fits.PrimaryHDU(np.broadcast_to(np.uint8(0), pixels.shape)).header.tostring(), b"", None
        )
    header = fits.Header.fromstring(details.header)
    _update_summaries(header, pixels, picture.metadata.gain != 1)
    stale = [key for key in _IN_UNITS if key in header and picture.metadata.gain != 1]
    for key in stale:
        header.remove(key, remove_all=True)
    if details.packed_as and pixels.dtype.kind == "f" and not picture.metadata.converted:
        stored, notes = _pack(pixels, np.dtype(details.packed_as), header)
    else:
        stored, notes = _store(pixels, header), []
    header["BITPIX"] = stored.dtype.itemsize * (-8 if stored.dtype.kind == "f" else 8)
    data = _padded(_flip(stored, header).astype(stored.dtype.newbyteorder(">")).tobytes())
    if "CHECKSUM" in header or "DATASUM" in header:
        kind = fits.ImageHDU if details.before else fits.PrimaryHDU
        unit = kind.fromstring(_encoded(header) + data, do_not_scale_image_data=True)
        unit.add_checksum(when="updated by deblur")
        header = unit.header
    stream.writelines([details.before, _encoded(header), data, _padded(details.after)])
    if stale:
        notes.append(f"the values are rescaled, so the header loses {', '.join(stale)}; --depth float keeps the units")
    return notes


def _as_extension(header: fits.Header) -> fits.Header:
    """A compressed image is always an extension, but remembers the header of the primary unit that it was."""
    if "SIMPLE" in header:
        for key in ("SIMPLE", "EXTEND", "PCOUNT", "GCOUNT"):
            header.remove(key, ignore_missing=True)
        header.insert(0, ("XTENSION", "IMAGE"))
        header.insert(3 + header["NAXIS"], ("PCOUNT", 0))
        header.insert(4 + header["NAXIS"], ("GCOUNT", 1))
    return header


def _mosaic(shape: tuple[int, ...], header: fits.Header, primary: fits.Header) -> mosaics.Mosaic:
    """An image in an extension may have the camera's keywords in the primary header."""
    if shape[:-2] == (3,):  # Three planes have been demosaiced, by a program that left the keyword behind.
        return mosaics.Mosaic()
    return mosaics.in_fits_header(header) or mosaics.in_fits_header(primary) or mosaics.Mosaic()


def _encoded(header: fits.Header) -> bytes:
    return str(header.tostring()).encode("ascii", "replace")


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % BLOCK)


def _flip(pixels: np.ndarray, header: fits.Header) -> np.ndarray:
    """FITS shows its first row at the bottom, unless the camera's program says otherwise."""
    return pixels if header.get("ROWORDER") == "TOP-DOWN" else pixels[..., ::-1, :]


def _scaling(header: fits.Header) -> tuple[float, float]:
    return header.get("BSCALE", 1), header.get("BZERO", 0)


def _other_sign(values: np.ndarray) -> np.ndarray:
    """Add or take away half the range, by flipping the top bit."""
    width = values.dtype.itemsize
    flipped: np.ndarray = values.view(f"u{width}") ^ (1 << (8 * width - 1))
    return flipped.view(f"i{width}") if values.dtype.kind == "u" else flipped


def _physical(stored: np.ndarray, header: fits.Header) -> np.ndarray:
    scale, zero = _scaling(header)
    blank = header.get("BLANK") if stored.dtype.kind != "f" else None
    if blank is None and scale == 1:
        if zero == 0:
            return stored
        twin = f"{'int' if stored.dtype.kind == 'u' else 'uint'}{8 * stored.dtype.itemsize}"
        if stored.dtype.kind != "f" and zero == _OFFSETS.get(twin):
            return _other_sign(stored)
    # Single precision will do while it tells every step apart.
    single = stored.dtype == np.float32 or (stored.dtype.itemsize <= 2 and abs(zero) < 2**20 * abs(scale))
    values = (stored.astype(np.float64) * scale + zero).astype(np.float32 if single else np.float64)
    if blank is not None:
        values[stored == blank] = np.nan
    return values


def _store(pixels: np.ndarray, header: fits.Header) -> np.ndarray:
    zero = _OFFSETS.get(pixels.dtype.name, 0)
    header.remove("BLANK", ignore_missing=True)
    if _scaling(header) != (1, zero):
        header["BSCALE"], header["BZERO"] = 1, zero
    if zero:
        return _other_sign(pixels)
    return pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels


def _pack(pixels: np.ndarray, dtype: np.dtype, header: fits.Header) -> tuple[np.ndarray, list[str]]:
    """Back to the file's integers, by its own BSCALE, BZERO and BLANK."""
    (scale, zero), blank, missing = _scaling(header), header.get("BLANK"), np.isnan(pixels)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if missing.any() and not (isinstance(blank, int) and low <= blank <= high):
        return _store(pixels, header), ["the FITS image is written as floats, because its integers cannot hold NaN"]
    low, high = low + (blank == low), high - (blank == high)
    steps = np.rint((np.where(missing, zero, pixels).astype(np.float64) - zero) / scale)
    clipped = np.count_nonzero((steps < low) | (steps > high))
    stored = np.clip(steps, low, high if dtype.itemsize < 8 else math.nextafter(high, 0)).astype(dtype)
    if blank is not None and (taken := stored == blank).any():
        stored[taken] += 1  # A measured value must not read as missing.
    if missing.any():
        stored[missing] = blank
    note = f"{clipped:,} values lay outside the range of the FITS integers and were clipped; --depth float keeps them"
    return stored, [note] if clipped else []


def _update_summaries(header: fits.Header, pixels: np.ndarray, rescaled: bool) -> None:
    """Drop or widen what the header says of the old values."""
    for key, extreme in (("DATAMIN", np.fmin), ("DATAMAX", np.fmax)):
        if rescaled:
            header.remove(key, ignore_missing=True)
        elif isinstance(stated := header.get(key), int | float):
            widened = float(extreme(float(extreme.reduce(pixels, axis=None)), stated))
            if widened != stated and math.isfinite(widened):
                header[key] = widened
