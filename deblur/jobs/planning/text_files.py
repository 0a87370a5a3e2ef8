"""Distinguishes text files from images and other data, by name and by content.

A report or a side file, such as a saved config, may overwrite text. It must not overwrite a user's image, even one in a
format that deblur cannot read.
"""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from deblur.io import formats
from deblur.io.images import is_image

_SAMPLE_BYTES = 1 << 16  # This many bytes at the start of a file are examined.
# These suffixes belong to common image formats that deblur does not read.
_OTHER_IMAGE_SUFFIXES = """
    .gif .apng .psd .psb .xcf .kra .ora .svg .svgz .eps .jxl .jxr .jp2 .j2k .jpf .jpx .mpo .exr .hdr .dpx .tga .pcx .ico
    .dds .qoi .dib .pbm .pgm .ppm .pnm .pam .pfm .xbm .xpm .raw .x3f .kdc .dcr .mef .mos .gpr .btf .tf8 .lsm .stk .ims
    .oib .oir .vsi .svs .ndpi .dv .mrc .dm3 .dm4 .dcm .nii .nrrd .xisf .ser
"""
# These formats are written as text, or begin with a header of text: Netpbm, Radiance, PostScript, PDF, XPM, XBM, NRRD
# and SVG.
_IMAGE_AS_TEXT = re.compile(
    r"P[1-7Ff]\s+[#\dA-Z]|#\?(RADIANCE|RGBE)|%!PS|%PDF|/\* XPM|#define \w+_width|NRRD0"
    r"|\s*((<\?[^>]*>|<!--(?>.*?-->)|<!DOCTYPE svg[^>\[]*(\[[^\]]*\])?\s*>)\s*)*<(svg:)?svg\b",
    re.DOTALL,
)
_CONTROL_CHARACTER = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED_BYTE = re.compile(r"[\udc80-\udcff]")
# A file that begins like one of our tables or pages is text, whatever odd file names or damage follow.
_REPORT = re.compile(r"input,output,status,|<!doctype html>")


def has_image_suffix(path: Path) -> bool:
    """Return whether `path` is named like an image, in a format that deblur reads or in another common one."""
    return is_image(path) or path.suffix.lower() in _OTHER_IMAGE_SUFFIXES.split()


def decode_text(data: bytes) -> str:
    """Return `data` as text, from UTF-16 or UTF-8 as spreadsheets and editors save them.

    Bytes that are not valid UTF-8, such as those of another code page, are kept as surrogate escapes.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.decode("utf-8-sig", "surrogateescape")


def holds_text(path: Path) -> bool:
    """Return whether the file `path` is empty, or holds text that is not an image, judging by its first 64 KiB."""
    with path.open("rb") as stream:
        start = stream.read(_SAMPLE_BYTES)
    text = decode_text(start)
    if _REPORT.match(text):
        return True
    if formats.by_content(start[: formats.SIGNATURE_BYTES]) or _IMAGE_AS_TEXT.match(text):
        return False
    # Text in an old code page has a few bytes that are not UTF-8, while bright pixels without a header have many.
    return not _CONTROL_CHARACTER.search(text) and len(_UNDECODED_BYTE.findall(text)) <= len(text) / 4
