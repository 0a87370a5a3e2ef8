"""The small pictures of one restoration. They are made by the worker that holds its pixels."""

from __future__ import annotations

import hashlib
import io
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from deblur.jobs.figures.blurs import blur_caption, field_picture, kernel_picture, veil
from deblur.jobs.figures.display import Display, black_and_white, make_display, shrunk, telling_spot, thinned
from deblur.jobs.planning.inputs import MARK
from deblur.restoration.result import Result

_WHOLE, _SPOT = 1024, 320  # longest sides; a spot fits a phone
_SHRUNK, _FULL_SIZE = {"quality": 80}, {"quality": 93, "subsampling": 0}


@dataclass(frozen=True)
class ImagePair:
    """Two files' names, and the size in which to show them."""

    caption: str
    before: str
    after: str
    width: int
    height: int


@dataclass(frozen=True)
class Thumbnails:
    whole: ImagePair
    spot: ImagePair
    corner: tuple[int, int]
    """The spot's left and top."""
    section: ImagePair | None
    blur: ImagePair | None
    veil: str | None
    files: dict[str, bytes] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        views = filter(None, (self.whole, self.spot, self.section, self.blur))
        return {name for view in views for name in (view.before, view.after)} | ({self.veil} if self.veil else set())


class _Files(dict[str, bytes]):
    """Named by content, so that equal pictures share a file, and marked, so that no run takes one for an input."""

    def add(self, picture: Image.Image, jpeg: dict[str, int] | None = None) -> str:
        stream = io.BytesIO()
        picture.save(stream, "JPEG" if jpeg else "PNG", **jpeg or {"compress_level": 1})
        name = f"{hashlib.sha256(stream.getbuffer()).hexdigest()[:20]}{MARK}.{'jpg' if jpeg else 'png'}"
        self[name] = stream.getvalue()
        return name


def make_thumbnails(original: np.ndarray, result: Result) -> Thumbnails:
    axes, is_changed = result.settings["axes"], result.restored_share > 0
    # What was left alone is drawn once.
    stacks = [_stack(pixels, axes) for pixels in ((original, result.image) if is_changed else (original,))]
    depth, height, width = stacks[0].shape[:3]
    channels = _shown_channels(stacks[0], axes)
    z = _liveliest(stacks[-1], 0)
    planes = [stack[z][..., channels] for stack in stacks]
    display = _display(planes[0], planes[-1], each_alone="S" not in axes)
    files = _Files()

    def view(caption: str, pictures: list[Image.Image], width: int, height: int) -> ImagePair:
        names = [files.add(each, _SHRUNK if each.width < width else _FULL_SIZE) for each in pictures]
        return ImagePair(caption, names[0], names[-1], width, height)

    wholes = [shrunk(plane, display, _WHOLE) for plane in planes]
    whole = view(_caption(original.shape, axes, z, depth), wholes, width, height)
    left, top, right, bottom = telling_spot(wholes[0], wholes[-1], (height, width), _SPOT)
    spot = whole
    if max(height, width) > _SPOT:
        spot = view("", [display(plane[top:bottom, left:right]) for plane in planes], right - left, bottom - top)
    section = blur = None
    if depth > 1:
        y = _liveliest(stacks[-1][z : z + 1], 1)
        cuts = [shrunk(stack[:, y][..., channels], display, _WHOLE) for stack in stacks]
        section = view(f"XZ, at y = {y}", cuts, width, max(1, round(depth * (result.settings.get("z_step") or 1))))
    if is_changed:
        drawn = kernel_picture(result.kernel) if result.field is None else field_picture(result.field)
        name = files.add(drawn)
        blur = ImagePair(blur_caption(result.kernel, result.field).replace(" x ", " × "), name, name, *drawn.size)
    tint = veil(result.restored_map) if is_changed else None
    return Thumbnails(whole, spot, (left, top), section, blur, files.add(tint) if tint else None, dict(files))


def _depth_axis(axes: str) -> int:
    return axes.rfind("Z" if "Z" in axes else "Q")


def _stack(pixels: np.ndarray, axes: str) -> np.ndarray:
    """A view with planes, rows, columns, and colours or else channels. Of any other axis, it has the first."""
    places = [_depth_axis(axes), axes.find("Y"), axes.find("X"), axes.find("S" if "S" in axes else "C")]
    kept = [place for place in places if place >= 0]
    first = np.moveaxis(pixels, kept, range(-len(kept), 0))[(0,) * (pixels.ndim - len(kept))]
    return np.expand_dims(first, [index for index, place in enumerate(places) if place < 0])


def _shown_channels(stack: np.ndarray, axes: str) -> slice | list[int]:
    """Two channels are green and magenta, which the colour-blind tell apart. More are red, green and blue."""
    count = stack.shape[3]
    return [1, 0, 1] if count == 2 else slice(4 if "S" in axes and count == 4 else 3)


def _liveliest(stack: np.ndarray, axis: int) -> int:
    """The plane or row with most contrast. The middle one of a stack of beads may well be empty."""
    if stack.shape[axis] == 1:
        return 0
    cuts = (thinned(cut, 256) for cut in np.moveaxis(stack, axis, 0))
    return int(np.argmax([np.nan_to_num(cut, posinf=0, neginf=0).var(dtype=np.float64) for cut in cuts]))


def _display(before: np.ndarray, after: np.ndarray, each_alone: bool) -> Display:
    """Channels of fluorescence differ in brightness at will, so each has its own black and white."""
    if not each_alone or before.shape[2] == 1:
        return make_display(*black_and_white(before, after))
    black, white = np.transpose([black_and_white(before[..., index], after[..., index]) for index in range(3)])
    return make_display(black, white)


def _caption(shape: tuple[int, ...], axes: str, z: int, depth: int) -> str:
    lengths = dict(zip(axes, shape, strict=True))
    parts = [f"XY, plane {z + 1} of {depth}"] * (depth > 1)
    parts += [f"time point 1 of {lengths['T']}"] if lengths.get("T", 1) > 1 else []
    if (count := lengths.get("C", 1)) > 1:
        colours = "1 and 2 in green and magenta" if count == 2 else f"1 to 3 of {count} in red, green and blue"
        parts.append(f"channel 1 of {count}" if "S" in axes else f"channels {colours}")
    return "; ".join(parts)
