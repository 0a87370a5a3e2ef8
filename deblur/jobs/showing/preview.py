"""One picture to judge a restoration by: before and after, whole and at 100 %, and the kernel."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.io.images import write_picture
from deblur.io.picture import Picture
from deblur.jobs.showing.display import black_and_white, make_display, shown_plane, thinned

_WHOLE, _CROP, _KERNEL = 640, 384, 160  # the panels' longest sides
_GAP, _CAPTION, _NARROWEST = 12, 24, 150
_PAPER, _INK, _MARK = (32, 32, 32), (235, 235, 235), (255, 200, 0)

Panel = tuple[str, Image.Image]


def write_preview(path: Path, before: np.ndarray, after: np.ndarray, axes: str, kernel: np.ndarray) -> None:
    before, after = shown_plane(before, axes), shown_plane(after, axes)
    display = make_display(*black_and_white(before, after))
    left, top, right, bottom = _detailed_spot(after)
    wholes, crops = [], []
    for word, plane in (("Before", before), ("After", after)):
        whole = display(thinned(plane, 2 * _WHOLE))
        whole.thumbnail((_WHOLE, _WHOLE), Image.Resampling.LANCZOS)
        if max(plane.shape[:2]) > _CROP:
            zoom = max(whole.size) / max(plane.shape[:2])
            ImageDraw.Draw(whole).rectangle([zoom * edge for edge in (left, top, right - 1, bottom - 1)], outline=_MARK)
            crops.append((f"{word}, 100 %", display(plane[top:bottom, left:right])))
        wholes.append((word if crops else f"{word}, 100 %", whole))
    sheet = _sheet([[*wholes, _kernel_panel(kernel)], crops])
    write_picture(Picture(np.asarray(sheet), "YXS"), path)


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
    picture = make_display(0, flat.max())(flat[..., None])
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
