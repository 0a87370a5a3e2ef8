"""Error messages and file names as single lines of text, for the terminal and for reports."""

from deblur.errors import DeblurError


def describe_error(error: BaseException) -> str:
    """Return a message for the user about `error`. An exception of an unforeseen type is labelled "unexpected"."""
    if isinstance(error, DeblurError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(f"unexpected {type(error).__name__}: {error}".split()).removesuffix(":")


def with_file_name(name: object, message: str) -> str:
    """Return `message` with the file's `name` in front, unless it already begins by naming that file.

    This shows the user which of several images an error belongs to.
    """
    return message if message.startswith((f"{name}:", f"cannot read {name}:")) else f"{name}: {message}"


def escape_unprintable(text: str) -> str:
    """Return `text` with backslash escapes for line breaks and undecodable bytes, which a file's name may hold."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
