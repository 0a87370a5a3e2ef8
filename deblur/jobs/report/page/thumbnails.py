"""Makes the thumbnails of one restoration for the review page.

They are made by the worker that holds the pixels, and travel to the main process as encoded JPEG and PNG files.
"""

from __future__ import annotations

import hashlib
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from PIL import Image

from deblur.jobs.figures.blurs import blur_caption, field_picture, kernel_picture, unrestored_overlay
from deblur.jobs.figures.colours import profile_to_embed
from deblur.jobs.figures.display import (
    Renderer,
    display_range,
    downscaled,
    make_renderer,
    most_changed_region,
    subsampled,
)
from deblur.jobs.planning.inputs import OUTPUT_TAG
from deblur.restoration.result import Result

_OVERVIEW_SIDE = 1024  # This is the longest side of a picture of the whole frame, in pixels.
_CROP_SIDE = 320  # This is the side of the crop at full size, in pixels. It fits a phone's screen.
_TILE_SIDE = 2048  # The loupe's copy is cut into squares of this side, so that a browser decodes only what it shows.
# These are Pillow's JPEG options. A picture at full size is for judging detail, so it is compressed less.
_DOWNSCALED_JPEG = {"quality": 80}
_FULL_SIZE_JPEG = {"quality": 93, "subsampling": 0}


@dataclass(frozen=True)
class ImagePair:
    """The same part of an image before and after restoration. The index stores these fields by name.

    Attributes:
        caption: The text under the pair, which may be empty.
        before: The file name of the input's thumbnail.
        after: The file name of the output's thumbnail. It equals `before` if there is only one picture to show.
        width: The width of the part shown, in pixels of the image. The thumbnails may be smaller.
        height: Its height in the same unit.
    """

    caption: str
    before: str
    after: str
    width: int
    height: int


@dataclass(frozen=True)
class Thumbnails:
    """All the pictures of one card, which is the part of the page that describes one image.

    The page's index stores these fields, so their names are part of its format.

    Attributes:
        whole: The whole frame, or one XY plane of a stack.
        crop: The part that changed most, at full size. It is `whole` if the frame is small.
        crop_corner: The left and top of the crop in the frame, in pixels.
        section: An XZ section, if the image is a stack.
        blur: The kernel or the kernel field, if anything was restored.
        overlay: The file name of the tint that marks the unrestored parts, if only some were restored.
        files: The encoded bytes of each file by its name. It is empty once they have been written.
        tiles: The frame of `whole` at full size for the loupe, as rows of tiles. Cards of release 0.2 have none.
        least_trusted_spot: The (x, y) in the frame that the gain predictor trusts least, if it is known.
    """

    whole: ImagePair
    crop: ImagePair
    crop_corner: tuple[int, int]
    section: ImagePair | None
    blur: ImagePair | None
    overlay: str | None
    files: dict[str, bytes] = field(default_factory=dict)
    tiles: Sequence[Sequence[ImagePair]] = ()
    least_trusted_spot: tuple[int, int] | None = None

    @property
    def names(self) -> set[str]:
        """The names of all the files that the card shows."""
        pairs = filter(None, (self.whole, self.crop, self.section, self.blur, *chain(*self.tiles)))
        names = {name for pair in pairs for name in (pair.before, pair.after)}
        return names | {self.overlay} if self.overlay else names


class _EncodedFiles(dict[str, bytes]):
    """Encoded pictures by file name.

    A name is a hash of the content, so that equal pictures share a file. It also carries the tag of an output, so that
    no later run takes the file for an input.
    """

    def add(self, picture: Image.Image, jpeg: dict[str, int] | None = None, icc: bytes | None = None) -> str:
        """Encode `picture` with the colour profile `icc`, and return its file name.

        It becomes a JPEG with the options `jpeg`, or a PNG without them.
        """
        stream = io.BytesIO()
        options = jpeg or {"compress_level": 1}
        picture.save(stream, "JPEG" if jpeg else "PNG", icc_profile=profile_to_embed(icc, picture), **options)
        name = f"{hashlib.sha256(stream.getbuffer()).hexdigest()[:20]}{OUTPUT_TAG}.{'jpg' if jpeg else 'png'}"
        self[name] = stream.getvalue()
        return name


def make_thumbnails(original: np.ndarray, result: Result, icc: bytes | None = None) -> Thumbnails:
    """Return the thumbnails that compare the input's pixels, `original`, with their restoration, `result`.

    A stack is shown through the plane and the row that have most contrast. `icc` is the image's colour profile.
    """
    axes = result.settings["axes"]
    is_changed = result.restored_share > 0
    # Each list below has the input first and the output last. An unchanged image is both, and is drawn only once.
    stacks = [_as_zyxc(pixels, axes) for pixels in ((original, result.image) if is_changed else (original,))]
    depth, height, width = stacks[0].shape[:3]
    channels = _shown_channels(stacks[0], axes)
    z = _index_of_most_contrast(stacks[-1], 0)
    planes = [stack[z][..., channels] for stack in stacks]
    render = _renderer_for(planes[0], planes[-1], icc, per_channel="S" not in axes)
    files = _EncodedFiles()

    def add_pair(caption: str, pictures: list[Image.Image], width: int, height: int) -> ImagePair:
        """Encode the pictures of a part that is `width` by `height` pixels in the image, and return their pair."""
        options = _DOWNSCALED_JPEG if pictures[0].width < width else _FULL_SIZE_JPEG
        names = [files.add(each, options, icc) for each in pictures]
        return ImagePair(caption, names[0], names[-1], width, height)

    def add_part(left: int, top: int, right: int, bottom: int) -> ImagePair:
        """Encode a part of the frame at full size, and return its pair."""
        return add_pair("", [render(plane[top:bottom, left:right]) for plane in planes], right - left, bottom - top)

    overviews = [downscaled(plane, render, _OVERVIEW_SIDE) for plane in planes]
    whole = add_pair(_caption(original.shape, axes, z, depth), overviews, width, height)
    crop_box = most_changed_region(overviews[0], overviews[-1], (height, width), _CROP_SIDE)
    crop = add_part(*crop_box) if max(height, width) > _CROP_SIDE else whole
    tiles = [[whole]]
    if max(height, width) > _OVERVIEW_SIDE:
        tiles = [[add_part(x0, y0, x1, y1) for x0, x1 in _tile_edges(width)] for y0, y1 in _tile_edges(height)]
    section = blur = None
    if depth > 1:
        y = _index_of_most_contrast(stacks[-1][z : z + 1], 1)
        sections = [downscaled(stack[:, y][..., channels], render, _OVERVIEW_SIDE) for stack in stacks]
        # The z step is the distance between planes in pixels, so this height gives the section its true proportions.
        section_height = max(1, round(depth * (result.settings.get("z_step") or 1)))
        section = add_pair(f"XZ, at y = {y}", sections, width, section_height)
    if is_changed:
        blur_picture = kernel_picture(result.kernel) if result.field is None else field_picture(result.field)
        name = files.add(blur_picture)
        caption = blur_caption(result.kernel, result.field).replace(" x ", " × ")
        blur = ImagePair(caption, name, name, *blur_picture.size)
    overlay = unrestored_overlay(result.restored_map) if is_changed else None
    overlay_name = files.add(overlay) if overlay else None
    # In a series of frames, the spot may lie in one that is not shown.
    spot = result.least_trusted_spot if original.size == stacks[0][0].size else None
    return Thumbnails(whole, crop, crop_box[:2], section, blur, overlay_name, dict(files), tiles, spot)


def _tile_edges(length: int) -> Iterator[tuple[int, int]]:
    """Yield where each of the loupe's tiles starts and ends, along a side of this `length`."""
    for start in range(0, length, _TILE_SIDE):
        yield start, min(start + _TILE_SIDE, length)


def _depth_axis(axes: str) -> int:
    """Return the index of the Z axis, or else of the last axis of unknown meaning (Q), or else -1."""
    return axes.rfind("Z" if "Z" in axes else "Q")


def _as_zyxc(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Return a 4-D view of `pixels` with the axes planes, rows, columns, and colour samples or else channels.

    A missing axis gets length 1. Along any other axis, such as time, the first entry is taken.
    """
    positions = [_depth_axis(axes), axes.find("Y"), axes.find("X"), axes.find("S" if "S" in axes else "C")]
    present = [place for place in positions if place >= 0]
    first = np.moveaxis(pixels, present, range(-len(present), 0))[(0,) * (pixels.ndim - len(present))]
    return np.expand_dims(first, [index for index, place in enumerate(positions) if place < 0])


def _shown_channels(stack: np.ndarray, axes: str) -> slice | list[int]:
    """Return the index into the last axis of `stack` that selects the colours to show.

    Two channels are shown in green and magenta, which colour-blind readers can distinguish. Of more, the first three
    are red, green and blue. The four samples of CMYK are all kept.
    """
    count = stack.shape[3]
    return [1, 0, 1] if count == 2 else slice(4 if "S" in axes and count == 4 else 3)


def _index_of_most_contrast(stack: np.ndarray, axis: int) -> int:
    """Return the index along `axis` of the plane or row with the greatest variance.

    The middle one would not do, because in a stack of beads it may well be empty.
    """
    if stack.shape[axis] == 1:
        return 0
    # A sample of at most 256 pixels along each side keeps this quick.
    slices = (subsampled(each, 256) for each in np.moveaxis(stack, axis, 0))
    return int(np.argmax([np.nan_to_num(each, posinf=0, neginf=0).var(dtype=np.float64) for each in slices]))


def _renderer_for(before: np.ndarray, after: np.ndarray, icc: bytes | None, per_channel: bool) -> Renderer:
    """Return one 8-bit rendering for both planes, whose colour profile is `icc`.

    With `per_channel`, each of the three colours gets its own black and white levels, because the brightnesses of
    fluorescence channels are unrelated.
    """
    if not per_channel or before.shape[2] == 1:
        return make_renderer(*display_range(before, after, icc), icc)
    black, white = np.transpose([display_range(before[..., index], after[..., index]) for index in range(3)])
    return make_renderer(black, white)


def _caption(shape: tuple[int, ...], axes: str, z: int, depth: int) -> str:
    """Describe which plane, time point and channels the picture of the whole frame shows. `z` counts from 0."""
    lengths = dict(zip(axes, shape, strict=True))
    parts = [f"XY, plane {z + 1} of {depth}"] * (depth > 1)
    parts += [f"time point 1 of {lengths['T']}"] if lengths.get("T", 1) > 1 else []
    if (count := lengths.get("C", 1)) > 1:
        colours = "1 and 2 in green and magenta" if count == 2 else f"1 to 3 of {count} in red, green and blue"
        parts.append(f"channel 1 of {count}" if "S" in axes else f"channels {colours}")
    return "; ".join(parts)
