"""Appends to a report's file, which takes the same time however long the report is."""

from pathlib import Path

from deblur.errors import DeblurError


def append_text(path: Path, text: str) -> None:
    """Add `text` to the end of the file `path`, or raise `DeblurError`.

    The text survives if the process is killed. It is not synchronised to the disk, so a power cut may lose it.
    """
    try:
        with path.open("ab") as stream:
            stream.write(text.encode("utf-8", "surrogateescape"))
    except OSError as error:
        raise DeblurError(f"cannot write {path}: {error.strerror}") from None
