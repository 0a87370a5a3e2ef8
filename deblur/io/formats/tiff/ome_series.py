"""OME images of one shape are read as a stack. If their optics differ, each must become a series with its own PSF."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur.io.formats.tiff.details import details_of
from deblur.io.picture import Optics, Picture


def differ(stated: Sequence[tuple[float | None, Optics]]) -> bool:
    """The z steps are rounded, because the same voxel in other units gives a ratio that differs in its last digits."""
    return len({(f"{z_step or 0:.9g}", optics) for z_step, optics in stated}) > 1


def split(stack: Picture, stated: Sequence[tuple[float | None, Optics]]) -> Picture:
    """The first image, with the rest as its `others`. `stated` has the z step and the optics of each."""
    kept, images = details_of(stack.metadata), []
    for at, (z_step, optics) in enumerate(stated):
        alpha, extra = (None if each is None else each[at] for each in (stack.alpha, kept.extra_samples))
        metadata = replace(stack.metadata, details=replace(kept, extra_samples=extra), split_from_stack=True)
        images.append(Picture(stack.pixels[at], stack.axes[1:], alpha, z_step, metadata, optics))
    return replace(images[0], others=tuple(images[1:]))


def stacked(picture: Picture) -> Picture:
    """Undo `split`: the images along a Q axis, with the optics of the first. Any other picture stays as it is."""
    if not picture.metadata.split_from_stack:
        return picture
    images = (picture, *picture.others)
    extra = _stack([details_of(each.metadata).extra_samples for each in images])
    kept = replace(details_of(picture.metadata), extra_samples=extra)
    return replace(
        picture,
        pixels=np.stack([each.pixels for each in images]),
        axes="Q" + picture.axes,
        alpha=_stack([each.alpha for each in images]),
        metadata=replace(picture.metadata, details=kept, split_from_stack=False),
        others=(),
    )


def _stack(arrays: list[np.ndarray | None]) -> np.ndarray | None:
    present = [each for each in arrays if each is not None]
    return np.stack(present) if present else None
