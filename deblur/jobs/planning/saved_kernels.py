"""Distinguishes a kernel that deblur saved from a user's picture, to keep a new kernel from overwriting a picture.

Saved kernels carry no identifying mark, so the decision is a guess from the file's content. A spec names a kernel by
its type and parameters, as in `disk:radius=3`, and a kernel field is a grid of kernels.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError
from deblur.io.images import read_picture
from deblur.io.kernels.fields import read_blur_file
from deblur.io.kernels.files import KernelFile
from deblur.io.picture import Picture

# These are the pixel types in which a kernel is saved, for each format that cannot hold floats.
_INTEGER_KERNEL_TYPES = {
    ".png": ["uint16"],
    ".avif": ["uint8", "uint16"],
    ".jpg": ["uint8"],
    ".webp": ["uint8"],
    ".bmp": ["uint8"],
}
_TINY_SIDE = 15  # No photograph has sides of this many pixels or fewer.
_LARGEST_ESTIMATE = 301  # A picture with a longer side, in pixels, is not taken for an estimated kernel.
_LOSSY_TOLERANCE = 0.12  # This is how far JPEG may move a weight, as a share of the peak.


def is_saved_kernel(path: Path, given: Iterable[object] = ()) -> bool:
    """Return whether the file `path` holds a kernel or a kernel field as `write_blur` saves them.

    `given` holds the kernels of this run. A picture of one of them is recognised whatever its shape.
    """
    try:
        blur = read_blur_file(path)
        if not isinstance(blur, KernelFile) or zipfile.is_zipfile(path):
            return True
        # The exact formats hold weights in float64 that add up to 1, which no photograph does.
        picture = read_picture(path)
    except DeblurError:
        return False
    if picture.pixels.dtype.kind == "f":
        return picture.pixels.itemsize == 8 and bool(abs(picture.pixels.sum() - 1) < 1e-4)
    return _is_integer_kernel(picture, given)


def _is_integer_kernel(picture: Picture, given: Iterable[object]) -> bool:
    """Return whether a picture with integer pixels looks like a saved kernel.

    In a format without floats, a kernel is saved as a grey picture whose peak is white, in the format's greatest depth
    and without metadata. Such a picture counts if it is also tiny, symmetric, a centred blob, or one of `given`.
    """
    metadata, pixels = picture.metadata, picture.pixels
    if pixels.dtype.name not in _INTEGER_KERNEL_TYPES.get(metadata.suffix, ()) or picture.alpha is not None:
        return False
    if metadata.exif or metadata.xmp or metadata.icc or metadata.iptc:
        return False
    if picture.samples > 1 and metadata.suffix in (".png", ".jpg"):  # These formats store grey as one channel.
        return False
    white = np.iinfo(pixels.dtype).max
    tolerance = 1.5 / white if metadata.suffix in (".png", ".bmp") else _LOSSY_TOLERANCE
    colours = np.atleast_3d(pixels) / np.float32(white)
    weights = colours.mean(axis=-1)
    # In a grey picture, the colours of a pixel differ by at most 2 % of white.
    if np.ptp(colours, axis=-1).max() > 0.02 or weights.max() < 1 - tolerance:
        return False

    def resembles(other: object) -> bool:
        """Return whether `other`, scaled to a peak of 1, equals the picture within the format's rounding."""
        if not isinstance(other, np.ndarray) or other.shape != weights.shape:
            return False
        return bool(np.abs(weights - other / other.max()).max() <= tolerance)

    # Every kernel from a spec is bright at its centre (above 0.4 of white), and is the same after half a turn.
    is_from_a_spec = weights[weights.shape[0] // 2, weights.shape[1] // 2] > 0.4 and resembles(weights[::-1, ::-1])
    return max(weights.shape) <= _TINY_SIDE or is_from_a_spec or _is_centred_blob(weights) or any(map(resembles, given))


def _is_centred_blob(weights: np.ndarray) -> bool:
    """Return whether `weights` look like an estimated kernel: odd sides, a dark rim and a centroid near the middle."""
    if any(side % 2 == 0 or side > _LARGEST_ESTIMATE for side in weights.shape):
        return False
    rim = np.concatenate([weights[0], weights[-1], weights[:, 0], weights[:, -1]])
    # These are the centroid's distances from the middle along x and y, as shares of the half-width.
    offsets = [np.average(np.linspace(-1, 1, len(sums)), weights=sums) for sums in (weights.sum(0), weights.sum(1))]
    return bool(rim.mean() < weights.mean() / 2 and np.abs(offsets).max() < 0.25)
