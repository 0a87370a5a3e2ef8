"""Draws the picture that `--preview` saves, and recognises one that was saved earlier.

Its first row shows the whole frame before and after restoration, and the kernel. The second shows a crop of both at
full size. The third shows the kernel field (the grid of kernels of a blur that varies across the frame) and the parts
that were not restored, if there are any.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from deblur.errors import DeblurError
from deblur.io.images import read_picture, write_picture
from deblur.io.picture import Metadata, Picture
from deblur.jobs.figures.blurs import blur_caption, field_picture, kernel_picture, unrestored_overlay
from deblur.jobs.figures.colours import profile_to_embed
from deblur.jobs.figures.display import display_range, downscaled, make_renderer, most_changed_region, shown_plane
from deblur.restoration.result import Result

# These are the longest sides of the three kinds of panel, in pixels.
_OVERVIEW_SIDE = 640
_CROP_SIDE = 384
_KERNEL_SIDE = 160
# These set the layout, in pixels. `is_preview` relies on them and on the colours to recognise earlier previews.
_GAP = 12
_CAPTION_HEIGHT = 24
_MIN_COLUMN_WIDTH = 190
_BACKGROUND_COLOUR = (32, 32, 32)
_TEXT_COLOUR = (235, 235, 235)
_OUTLINE_COLOUR = (255, 200, 0)
_MAX_PREVIEW_PIXELS = 12_000_000  # No preview is larger, even if its colours are counted as pixels.

Panel = tuple[str, Image.Image]  # A panel is a caption and its picture.


def write_preview(path: Path, original: np.ndarray, result: Result, icc: bytes | None = None) -> None:
    """Save a preview of one restoration.

    Args:
        path: The image file to write.
        original: The input's pixels, of the same shape as the result's.
        result: The restoration.
        icc: The image's colour profile, if it has one.
    """
    planes = [shown_plane(pixels, result.settings["axes"]) for pixels in (original, result.image)]
    render = make_renderer(*display_range(planes[0], planes[1], icc), icc)
    before, after = (downscaled(plane, render, 2 * _OVERVIEW_SIDE).convert("RGB") for plane in planes)
    left, top, right, bottom = most_changed_region(before, after, planes[0].shape, _CROP_SIDE)
    longest = max(planes[0].shape[:2])
    overview_row, crop_row = [], []
    for word, plane, overview in zip(("Before", "After"), planes, (before, after), strict=True):
        overview.thumbnail((_OVERVIEW_SIDE, _OVERVIEW_SIDE), Image.Resampling.LANCZOS)
        if longest > _CROP_SIDE:
            overview = overview.copy()
            zoom = max(overview.size) / longest
            crop_outline = [zoom * edge for edge in (left, top, right - 1, bottom - 1)]
            ImageDraw.Draw(overview).rectangle(crop_outline, outline=_OUTLINE_COLOUR)
            crop_row.append((f"{word}, 100 %", render(plane[top:bottom, left:right])))
        overview_row.append((word if crop_row else f"{word}, 100 %", overview))

    caption = blur_caption(result.kernel, result.field)
    map_row = []
    if result.field is None:
        overview_row.append((caption, _zoomed(kernel_picture(result.kernel), _KERNEL_SIDE)))
    else:
        map_row.append((caption, _zoomed(field_picture(result.field), max(*after.size, _CROP_SIDE))))
    if overlay := unrestored_overlay(result.restored_map):
        overlay = overlay.resize(after.size, Image.Resampling.BILINEAR)
        overlaid = Image.alpha_composite(after.convert("L").convert("RGBA"), overlay)
        map_row.append((f"Left alone (blue), {100 * (1 - result.restored_share):.0f} %", overlaid))
    sheet = _lay_out([overview_row, crop_row, map_row])
    write_picture(Picture(np.asarray(sheet), "YXS", metadata=Metadata(icc=profile_to_embed(icc, sheet))), path)


def is_preview(path: Path) -> bool:
    """Return whether the file `path` looks like a preview from any release, and so may be replaced by a new one.

    A preview has dark grey margins, and the word "Before" in its top left corner. The tolerances allow for lossy
    formats.
    """
    try:
        picture = read_picture(path, max_pixels=_MAX_PREVIEW_PIXELS)
    except DeblurError:
        return False
    pixels = picture.pixels
    if pixels.ndim == 3 and pixels.shape[0] == 3:  # FITS stores the colours as planes.
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or pixels.shape[1] < _MIN_COLUMN_WIDTH:
        return False
    edge = _GAP // 2
    margins = pixels[:edge], pixels[-edge:], pixels[:, :edge], pixels[:, -edge:]
    if any(np.abs(margin - np.array(_BACKGROUND_COLOUR)).mean() > 3 for margin in margins):
        return False
    # The first caption is compared with a freshly drawn one, over its first 44 pixels, where the word stands.
    corner = np.s_[_GAP : _GAP + _CAPTION_HEIGHT, _GAP : _GAP + 44]
    actual = pixels[corner]
    expected = np.asarray(_lay_out([[("Before", Image.new("RGB", (1, 1)))]]))[corner]
    if actual.shape != expected.shape or not np.ptp(actual):
        return False
    return bool(np.corrcoef(actual.ravel(), expected.ravel())[0, 1] > 0.6)


def _zoomed(picture: Image.Image, side: int) -> Image.Image:
    """Scale `picture` to fit `side` pixels: up by a whole factor, so that its pixels stay blocks, or else down."""
    zoom = side // max(picture.size) or side / max(picture.size)
    size = max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom))
    return picture.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX)


def _lay_out(rows: list[list[Panel]]) -> Image.Image:
    """Arrange rows of captioned panels in aligned columns on one picture. The first row must be the longest."""
    rows = [row for row in rows if row]
    columns = [[row[index][1].width for row in rows if index < len(row)] for index in range(len(rows[0]))]
    widths = [max(*column, _MIN_COLUMN_WIDTH) + _GAP for column in columns]
    heights = [max(picture.height for _, picture in row) + _CAPTION_HEIGHT + _GAP for row in rows]
    sheet = Image.new("RGB", (_GAP + sum(widths), _GAP + sum(heights)), _BACKGROUND_COLOUR)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for row, panels in enumerate(rows):
        for column, (caption, picture) in enumerate(panels):
            left, top = _GAP + sum(widths[:column]), _GAP + sum(heights[:row])
            pen.text((left, top), caption, fill=_TEXT_COLOUR, font=font)
            sheet.paste(picture, (left, top + _CAPTION_HEIGHT))
    return sheet
