"""Text files, in the encodings that people's editors save."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from deblur.errors import SettingsError

_BLOCK_BYTES = 1 << 20
# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_blocks(path: Path, longest_line: int) -> Iterator[str]:
    """The text of a file in blocks of whole lines, with plain line ends, so that a caller can stop at a limit.

    Bytes of a legacy code page become U+FFFD rather than a guess: they do no harm in a comment or a title, and
    the caller refuses them elsewhere.
    """
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(_BLOCK_BYTES)
            decoder, text = codecs.getincrementaldecoder(_encoding(data))("replace"), ""
            while following := stream.read(_BLOCK_BYTES):
                text += decoder.decode(data)
                # The last line waits for the next block, which may hold the rest of it or of its line end.
                body = text.rstrip("\r")
                end = max(body.rfind("\n"), body.rfind("\r")) + 1
                if end:
                    yield _cleaned(text[:end], path)
                data, text = following, text[end:]
                if len(text) > longest_line:
                    _cleaned(text, path)  # A binary file is better refused as such.
                    raise SettingsError(f"{path}: the file is too large (a line is above {longest_line >> 20} MB)")
            yield _cleaned((text + decoder.decode(data, final=True)).rstrip("\x1a\0"), path)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror or error}") from error


def _cleaned(text: str, path: Path) -> str:
    if "\0" in text:
        raise SettingsError(f"{path}: it is not a text file")
    text = text.replace("\ufeff", "")
    if "\r" in text:
        text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    # Text pasted from a web page or a chat may bring its code fence along.
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
