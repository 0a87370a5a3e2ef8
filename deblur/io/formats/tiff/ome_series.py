"""Split a stack of OME-TIFF images into separate series, and join them again.

The reader stacks images of one shape along a leading Q (unnamed) axis. If their voxel sizes or optics differ, each
needs its own point spread function, so it must become a series: a picture that is restored by itself. An image's
sampling is the pair of its z step, in pixels, and its optics.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur.io.formats.tiff.details import tiff_details
from deblur.io.formats.tiff.ome import Sampling
from deblur.io.picture import Picture


def samplings_differ(samplings: Sequence[Sampling]) -> bool:
    """Return whether any two of the images' `samplings` differ.

    The z steps are rounded, because the same voxel in other units gives a ratio that differs in its last digits.
    """
    return len({(f"{z_step or 0:.9g}", optics) for z_step, optics in samplings}) > 1


def split_into_series(stack: Picture, samplings: Sequence[Sampling]) -> Picture:
    """Split `stack` along its first axis, and give each image its entry of `samplings`.

    Returns:
        The first image, with the rest as its `others`.
    """
    details = tiff_details(stack.metadata)
    images = []
    for index, (z_step, optics) in enumerate(samplings):
        alpha = None if stack.alpha is None else stack.alpha[index]
        extra_samples = None if details.extra_samples is None else details.extra_samples[index]
        metadata = replace(stack.metadata, details=replace(details, extra_samples=extra_samples), split_from_stack=True)
        images.append(Picture(stack.pixels[index], stack.axes[1:], alpha, z_step, metadata, optics))
    return replace(images[0], others=tuple(images[1:]))


def restack_series(picture: Picture) -> Picture:
    """Undo `split_into_series`: return `picture` and its `others` along a Q axis, with the optics of the first.

    This serves where one array is needed, as for a format without series. A picture that was not split is returned
    unchanged.
    """
    if not picture.metadata.split_from_stack:
        return picture
    images = (picture, *picture.others)
    extra_samples = _stack_if_present([tiff_details(image.metadata).extra_samples for image in images])
    details = replace(tiff_details(picture.metadata), extra_samples=extra_samples)
    return replace(
        picture,
        pixels=np.stack([image.pixels for image in images]),
        axes="Q" + picture.axes,
        alpha=_stack_if_present([image.alpha for image in images]),
        metadata=replace(picture.metadata, details=details, split_from_stack=False),
        others=(),
    )


def _stack_if_present(arrays: list[np.ndarray | None]) -> np.ndarray | None:
    """Stack an optional array of each image, such as its alpha, or return None if the images have none."""
    present = [array for array in arrays if array is not None]
    return np.stack(present) if present else None
