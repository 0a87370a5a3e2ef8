"""Settings as the words of a command line."""

from collections.abc import Mapping


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def as_words(flags: Mapping[str, object]) -> list[str]:
    """The words of a command line that would give these flags."""
    words = []
    for name, given in flags.items():
        for value in given if isinstance(given, tuple) else [given]:
            if isinstance(value, bool):
                words.append(flag_of(name if value else f"no_{name}"))
            elif value is not None:
                words += [flag_of(name), str(value)]
    return words
