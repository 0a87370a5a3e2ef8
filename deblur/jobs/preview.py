"""One picture to judge a restoration by: before and after, whole and at 100 %, and the kernel."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.io.images import write_picture
from deblur.io.picture import Picture
from deblur.restoration.levels import nominal_scale

_WHOLE, _CROP, _KERNEL = 640, 384, 160  # the panels' longest sides
_GAP, _CAPTION, _NARROWEST = 12, 24, 150
_PAPER, _INK, _MARK = (32, 32, 32), (235, 235, 235), (255, 200, 0)

Display = Callable[[np.ndarray], Image.Image]
Panel = tuple[str, Image.Image]


def write_preview(path: Path, before: np.ndarray, after: np.ndarray, axes: str, kernel: np.ndarray) -> None:
    before, after = _plane(before, axes), _plane(after, axes)
    display = _display(*_range(before, after))
    left, top, right, bottom = _detailed_spot(after)
    wholes, crops = [], []
    for word, plane in (("Before", before), ("After", after)):
        whole = display(_thinned(plane, 2 * _WHOLE))
        whole.thumbnail((_WHOLE, _WHOLE), Image.Resampling.LANCZOS)
        if max(plane.shape[:2]) > _CROP:
            zoom = max(whole.size) / max(plane.shape[:2])
            ImageDraw.Draw(whole).rectangle([zoom * edge for edge in (left, top, right - 1, bottom - 1)], outline=_MARK)
            crops.append((f"{word}, 100 %", display(plane[top:bottom, left:right])))
        wholes.append((word if crops else f"{word}, 100 %", whole))
    sheet = _sheet([[*wholes, _kernel_panel(kernel)], crops])
    write_picture(Picture(np.asarray(sheet), "YXS"), path)


def _plane(pixels: np.ndarray, axes: str) -> np.ndarray:
    """Rows, columns and 1, 3 or 4 samples: of a stack, the middle plane of the first time point and channel."""
    index = tuple(
        slice(None) if axis in "YXS" else length // 2 if axis in "ZQ" else 0
        for axis, length in zip(axes, pixels.shape, strict=True)
    )
    kept = [axis for axis in axes if axis in "YXS"]
    plane = np.atleast_3d(pixels[index].transpose([kept.index(axis) for axis in "YXS" if axis in kept]))
    return plane if plane.shape[2] in (3, 4) else plane[..., :1]


def _thinned(plane: np.ndarray, side: int) -> np.ndarray:
    """A view of every nth pixel, so that a huge image is never copied."""
    step = -(-max(plane.shape[:2]) // side)
    return plane[::step, ::step]


def _fractions(plane: np.ndarray) -> np.ndarray:
    return plane / np.float64(nominal_scale(plane.dtype))


def _range(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """Black and white, the same for both. Only 8-bit data can be trusted to be ready for display."""
    if before.dtype == np.uint8:
        return 0.0, 1.0
    values = np.concatenate([_fractions(_thinned(plane, 512)).ravel() for plane in (before, after)])
    values = values[np.isfinite(values)]
    for tail in (0.1, 0.0) if values.size else ():  # the second is for a few stars on a flat sky
        black, white = np.percentile(values, [tail, 100 - tail])
        if white > black:
            return black, white
    return 0.0, 1.0


def _display(black: float, white: float) -> Display:
    def display(plane: np.ndarray) -> Image.Image:
        shown = np.clip(np.nan_to_num((_fractions(plane) - black) / (white - black)), 0, 1)
        if shown.shape[2] == 4:  # CMYK
            shown = (1 - shown[..., :3]) * (1 - shown[..., 3:])
        return Image.fromarray(np.rint(255 * shown).astype(np.uint8).repeat(3 // shown.shape[2], axis=2))

    return display


def _detailed_spot(plane: np.ndarray) -> tuple[int, int, int, int]:
    """Of a grid of crops, the one with the most change between neighbours: left, top, right and bottom."""
    height, width = (min(_CROP, side) for side in plane.shape[:2])

    def detail(corner: tuple[int, int]) -> float:
        top, left = corner
        crop = plane[top : top + height, left : left + width, plane.shape[2] // 2][::3, ::3].astype(np.float64)
        crop[np.isinf(crop)] = np.nan
        return sum(np.nansum(np.abs(np.diff(crop, axis=axis))) for axis in (0, 1))

    tops, lefts = (np.linspace(0, room, 12).astype(int) for room in (len(plane) - height, plane.shape[1] - width))
    top, left = max(((int(top), int(left)) for top in tops for left in lefts), key=detail)
    return left, top, left + width, top + height


def _kernel_panel(kernel: np.ndarray) -> Panel:
    flat = kernel.max(axis=0) if kernel.ndim == 3 else kernel
    picture = _display(0, flat.max())(flat[..., None])
    zoom = _KERNEL // max(flat.shape) or _KERNEL / max(flat.shape)
    size = max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom))
    caption = f"Kernel, {' x '.join(map(str, kernel.shape[::-1]))}"
    return caption, picture.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX)


def _sheet(rows: list[list[Panel]]) -> Image.Image:
    rows = [row for row in rows if row]
    widths = [max(picture.width, _NARROWEST) + _GAP for _, picture in rows[0]]
    heights = [max(picture.height for _, picture in row) + _CAPTION + _GAP for row in rows]
    sheet = Image.new("RGB", (_GAP + sum(widths), _GAP + sum(heights)), _PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for row, panels in enumerate(rows):
        for column, (caption, picture) in enumerate(panels):
            left, top = _GAP + sum(widths[:column]), _GAP + sum(heights[:row])
            pen.text((left, top), caption, fill=_INK, font=font)
            sheet.paste(picture, (left, top + _CAPTION))
    return sheet
