"""Read the text of configs and kernel tables, in UTF-8, UTF-16 or UTF-32 and with any line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from deblur.errors import SettingsError

_BLOCK_BYTES = 1 << 20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_blocks(path: Path, longest_line: int) -> Iterator[str]:
    """Read a text file block by block, so that the caller can stop at a size limit.

    Bytes in a legacy code page become U+FFFD, since the code page could only be guessed. They do no harm in a comment
    or a title, and the caller refuses them elsewhere.

    Args:
        path: The file to read.
        longest_line: The most characters of an unfinished line to carry from one block to the next. More is an error.
            The length of the whole file is not limited here.

    Yields:
        Blocks of whole lines, with line feeds as line ends.

    Raises:
        SettingsError: The file cannot be read, is not text, or has too long a line.
    """
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(_BLOCK_BYTES)
            decoder = codecs.getincrementaldecoder(_detect_encoding(data))("replace")
            text = ""
            while next_data := stream.read(_BLOCK_BYTES):
                text += decoder.decode(data)
                # The last line is held back, because the next block may hold the rest of it or of its line end.
                body = text.rstrip("\r")
                end = max(body.rfind("\n"), body.rfind("\r")) + 1
                if end:
                    yield _cleaned(text[:end], path)
                data, text = next_data, text[end:]
                if len(text) > longest_line:
                    # This call raises for a binary file, for which "not a text file" is the clearer message.
                    _cleaned(text, path)
                    raise SettingsError(f"{path}: the file is too large (a line is above {longest_line >> 20} MB)")
            # A DOS end-of-file character and padding zeros may follow the text.
            yield _cleaned((text + decoder.decode(data, final=True)).rstrip("\x1a\0"), path)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror or error}") from error


def _cleaned(text: str, path: Path) -> str:
    """Normalise line ends, and remove byte order marks and Markdown code fences. Refuse binary data."""
    if "\0" in text:
        raise SettingsError(f"{path}: it is not a text file")
    text = text.replace("\ufeff", "")
    if "\r" in text:
        text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    # Text that was pasted from a web page or a chat may include its code fence.
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def _detect_encoding(data: bytes) -> str:
    """Return the name of the codec for a file that begins with `data`. The default is UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 is recognised by the zero byte in each ASCII character. Over half of the
    # characters in the first 400 bytes must have one.
    even_zeros, odd_zeros = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > len(data[:400]) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"
