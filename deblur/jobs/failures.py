"""Any exception, or any file's name, as one line."""

from deblur.errors import DeblurError


def cause_of(error: BaseException) -> str:
    if isinstance(error, DeblurError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(f"unexpected {type(error).__name__}: {error}".split()).removesuffix(":")


def about(name: object, message: str) -> str:
    """The message with a file's name in it, once."""
    return message if message.startswith((f"{name}:", f"cannot read {name}:")) else f"{name}: {message}"


def legible(text: str) -> str:
    """Line breaks and undecodable bytes, which a file's name may hold, become escapes."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
