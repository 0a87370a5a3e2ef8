"""Small text files, in the encodings that people's editors save."""

import codecs
import re
from pathlib import Path

from deblur.errors import SettingsError

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file, with plain line ends.

    Bytes of a legacy code page become U+FFFD rather than a guess: they do no harm in a comment or a title, and
    the caller refuses them elsewhere.
    """
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > max_bytes:
        raise SettingsError(f"{path}: the file is too large (above {max_bytes >> 20} MB)")
    text = data.decode(_encoding(data), "replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise SettingsError(f"{path}: it is not a text file")
    # Text pasted from a web page or a chat may bring its code fence along.
    return re.sub(r"(?m)^```\w* *$", "", re.sub(r"\r{0,2}\n|\r", "\n", text))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
