"""Compress a PNG's pixels on several threads. libpng uses one, and takes a tenth of a large restoration's time.

The rows are cut into bands, each of which is filtered and deflated alone. A band's stream is flushed to a byte boundary
but not ended, so the bands in sequence are one zlib stream. They do not depend on the number of threads.
"""

import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from deblur.io.formats import CODEC_THREADS
from deblur.parallel import in_order

_BAND_BYTES = 1 << 18  # A band of about this size is filtered within the cache.
_PAETH = 4  # PNG's number for this filter
_ZLIB_HEADER = b"\x78\x01"  # It states the deflate method, with a window of 32 kB.


def compressed_rows(samples: np.ndarray) -> Iterator[bytes]:
    """Yield the parts of the zlib stream for 8- or 16-bit `samples`, which are (rows, columns, samples in a pixel)."""
    band_rows = max(_BAND_BYTES // samples[0].nbytes, 1)

    def compress_band(top: int) -> tuple[np.ndarray, bytes]:
        """Return the filtered bytes of the band from the row `top` on, and their compressed form."""
        filtered = _paeth_filtered(samples, top, min(top + band_rows, len(samples)))
        # Run-length coding after one filter is several times faster than the default, and as small on photographs.
        deflater = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
        flush = zlib.Z_SYNC_FLUSH if top + band_rows < len(samples) else zlib.Z_FINISH
        return filtered, deflater.compress(filtered.data) + deflater.flush(flush)

    tops, checksum = range(0, len(samples), band_rows), zlib.adler32(b"")
    with ThreadPoolExecutor(CODEC_THREADS) as pool:
        for top, (filtered, data) in zip(tops, in_order(pool, compress_band, tops, 2 * CODEC_THREADS), strict=True):
            checksum = zlib.adler32(filtered.data, checksum)
            yield (_ZLIB_HEADER if top == 0 else b"") + data + (checksum.to_bytes(4) if top == tops[-1] else b"")


def _paeth_filtered(samples: np.ndarray, top: int, bottom: int) -> np.ndarray:
    """Return the rows from `top` to `bottom` as PNG stores them: the filter's number, then each byte's difference.

    The difference is from whichever of the bytes to the left, above and above left is nearest to left + above − above
    left. Ties are settled in that order, and bytes outside the image are 0.
    """
    rows = samples[max(top - 1, 0) : bottom].astype(samples.dtype.newbyteorder(">"), order="C")
    step = rows[0, 0].nbytes
    padded = np.zeros((bottom - top + 1, step + rows[0].nbytes), np.int16)
    padded[-len(rows) :, step:] = rows.reshape(len(rows), -1).view(np.uint8)
    corner = padded[:-1, :-step]
    left, above = padded[1:, :-step] - corner, padded[:-1, step:] - corner
    left_distance, above_distance, corner_distance = np.abs(above), np.abs(left), np.abs(left + above)
    is_left = left_distance <= np.minimum(above_distance, corner_distance)
    is_above = (above_distance <= corner_distance) & ~is_left
    filtered = np.full((bottom - top, 1 + rows[0].nbytes), _PAETH, np.uint8)
    filtered[:, 1:] = padded[1:, step:] - corner - left * is_left - above * is_above
    return filtered
