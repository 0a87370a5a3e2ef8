"""A guard against the mistake `-o *.png`, in which the output's name was forgotten and a picture would be overwritten.

If the wildcard matches two pictures, the shell makes the first the output and the second the input, which is a valid
command. It cannot be refused, as a script may mean it, so the picture is copied first. With more matches there are
several inputs, and `-o` is refused elsewhere because it is not a folder.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, takewhile
from pathlib import Path

from deblur.io.atomic import write_bytes


def back_up_doubtful_output(words: Sequence[str], source: Path, target: Path) -> str | None:
    """Copy an output that may have come from a wildcard to `NAME.bak`, before it is replaced.

    An existing copy is left as it is: it holds the oldest picture, and a script that is run often makes no more.

    Args:
        words: The command's arguments, in the order in which the shell gave them.
        source: The input file.
        target: The output file.

    Returns:
        A warning if a copy was made, or else None.
    """
    backup = Path(f"{target}.bak")
    if (target, source) not in pairwise(map(Path, words)) or backup.exists() or not _fit_one_wildcard(target, source):
        return None
    write_bytes(backup, target.read_bytes())
    return (
        f"-o replaces {target}, so that file is kept as {backup}: if the output's name was forgotten, -o took the "
        "first picture instead (with -o after the input, no copy is made)"
    )


def _fit_one_wildcard(first: Path, second: Path) -> bool:
    """Whether a pattern with one `*` gives exactly these two files, in this order."""
    if not (first.is_file() and second.is_file()) or first.parent != second.parent or first.samefile(second):
        return False
    names = [first.name, second.name]
    # Shells sort by code point, or in many locales without regard to case and punctuation.
    letters = ["".join(filter(str.isalnum, name.casefold())) for name in names]
    if names != sorted(names) and letters != sorted(letters):
        return False
    start = _common_prefix(*names)
    end = _common_prefix(*(name.removeprefix(start)[::-1] for name in names))[::-1]
    visible = (path.name for path in first.parent.iterdir() if not path.name.startswith("."))
    return sum(name.startswith(start) and name.endswith(end) for name in visible) == 2


def _common_prefix(first: str, second: str) -> str:
    """Return the longest common prefix of two strings."""
    return "".join(pair[0] for pair in takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False)))
