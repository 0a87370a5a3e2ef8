"""Adding to the end of a report's file, which costs the same however long the report is."""

from pathlib import Path

from deblur.errors import DeblurError


def append_text(path: Path, text: str) -> None:
    """The text outlasts a killed process. It is not flushed to the disk, so a power cut may lose it."""
    try:
        with path.open("ab") as stream:
            stream.write(text.encode("utf-8", "surrogateescape"))
    except OSError as error:
        raise DeblurError(f"cannot write {path}: {error.strerror}") from None
