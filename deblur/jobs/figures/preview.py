"""One picture to judge a restoration by: before and after, whole and at 100 %, and the blur."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.errors import DeblurError
from deblur.io.images import read_picture, write_picture
from deblur.io.picture import Picture
from deblur.jobs.figures.blurs import blur_caption, field_picture, kernel_picture, veil
from deblur.jobs.figures.display import black_and_white, make_display, shown_plane, shrunk, telling_spot
from deblur.restoration.result import Result

_WHOLE, _CROP, _KERNEL = 640, 384, 160  # the panels' longest sides
_GAP, _CAPTION, _NARROWEST = 12, 24, 190
_PAPER, _INK, _MARK = (32, 32, 32), (235, 235, 235), (255, 200, 0)
_MOST_PIXELS = 12_000_000  # No preview is larger, even if its colours are counted as pixels.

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


def is_preview(path: Path) -> bool:
    """Whether a file is a preview of any release: it has dark grey margins, and "Before" in its top left corner.

    The tolerances allow for lossy formats.
    """
    try:
        picture = read_picture(path, max_pixels=_MOST_PIXELS)
    except DeblurError:
        return False
    pixels = picture.pixels
    if pixels.ndim == 3 and pixels.shape[0] == 3:  # FITS stores the colours as planes.
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or pixels.shape[1] < _NARROWEST:
        return False
    edge = _GAP // 2
    margins = pixels[:edge], pixels[-edge:], pixels[:, :edge], pixels[:, -edge:]
    if any(np.abs(margin - np.array(_PAPER)).mean() > 3 for margin in margins):
        return False
    corner = np.s_[_GAP : _GAP + _CAPTION, _GAP : _GAP + 44]
    found, expected = pixels[corner], np.asarray(_sheet([[("Before", Image.new("RGB", (1, 1)))]]))[corner]
    if found.shape != expected.shape or not np.ptp(found):
        return False
    return bool(np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.6)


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
