"""Appends to a report's file, which takes the same time however long the report is."""

from pathlib import Path

from deblur.errors import DeblurError


def append_text(path: Path, text: str) -> None:
    """Add `text` to the end of the file `path`, or raise `DeblurError`.

    Once this returns, the text survives a kill of the process, but a kill during the write can leave part of an entry.
    The text is not synchronised to the disk, so a power cut may lose it.
    """
    try:
        with path.open("ab") as stream:
            # Python holds the bytes of a file name that are not UTF-8 as surrogates. This writes them back unchanged.
            stream.write(text.encode("utf-8", "surrogateescape"))
    except OSError as error:
        raise DeblurError(f"cannot write {path}: {error.strerror}") from None
