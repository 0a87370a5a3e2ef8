"""One picture to judge a restoration by: before and after, whole and at 100 %, and the blur."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.io.images import write_picture
from deblur.io.picture import Picture
from deblur.jobs.showing.blurs import blur_caption, field_picture, kernel_picture, veil
from deblur.jobs.showing.display import black_and_white, make_display, shown_plane, shrunk, telling_spot
from deblur.restoration.result import Result

_WHOLE, _CROP, _KERNEL = 640, 384, 160  # the panels' longest sides
_GAP, _CAPTION, _NARROWEST = 12, 24, 190
_PAPER, _INK, _MARK = (32, 32, 32), (235, 235, 235), (255, 200, 0)

Panel = tuple[str, Image.Image]


def write_preview(path: Path, original: np.ndarray, result: Result) -> None:
    planes = [shown_plane(pixels, result.settings["axes"]) for pixels in (original, result.image)]
    display = make_display(*black_and_white(*planes))
    before, after = (shrunk(plane, display, 2 * _WHOLE).convert("RGB") for plane in planes)
    left, top, right, bottom = telling_spot(before, after, planes[0].shape, _CROP)
    longest = max(planes[0].shape[:2])
    wholes, crops = [], []
    for word, plane, whole in zip(("Before", "After"), planes, (before, after), strict=True):
        whole.thumbnail((_WHOLE, _WHOLE), Image.Resampling.LANCZOS)
        if longest > _CROP:
            whole, zoom = whole.copy(), max(whole.size) / longest
            ImageDraw.Draw(whole).rectangle([zoom * edge for edge in (left, top, right - 1, bottom - 1)], outline=_MARK)
            crops.append((f"{word}, 100 %", display(plane[top:bottom, left:right])))
        wholes.append((word if crops else f"{word}, 100 %", whole))

    caption, places = blur_caption(result.kernel, result.field), []
    if result.field is None:
        wholes.append((caption, _enlarged(kernel_picture(result.kernel), _KERNEL)))
    else:
        places.append((caption, _enlarged(field_picture(result.field), max(*after.size, _CROP))))
    if tint := veil(result.restored_map):
        tint = tint.resize(after.size, Image.Resampling.BILINEAR)
        veiled = Image.alpha_composite(after.convert("L").convert("RGBA"), tint)
        places.append((f"Left alone (blue), {100 * (1 - result.restored_share):.0f} %", veiled))
    write_picture(Picture(np.asarray(_sheet([wholes, crops, places])), "YXS"), path)


def _enlarged(picture: Image.Image, side: int) -> Image.Image:
    zoom = side // max(picture.size) or side / max(picture.size)
    size = max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom))
    return picture.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX)


def _sheet(rows: list[list[Panel]]) -> Image.Image:
    rows = [row for row in rows if row]
    columns = [[row[index][1].width for row in rows if index < len(row)] for index in range(len(rows[0]))]
    widths = [max(*column, _NARROWEST) + _GAP for column in columns]
    heights = [max(picture.height for _, picture in row) + _CAPTION + _GAP for row in rows]
    sheet = Image.new("RGB", (_GAP + sum(widths), _GAP + sum(heights)), _PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for row, panels in enumerate(rows):
        for column, (caption, picture) in enumerate(panels):
            left, top = _GAP + sum(widths[:column]), _GAP + sum(heights[:row])
            pen.text((left, top), caption, fill=_INK, font=font)
            sheet.paste(picture, (left, top + _CAPTION))
    return sheet
