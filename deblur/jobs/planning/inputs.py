"""From the paths on the command line to the images that they stand for."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from deblur.errors import DeblurError
from deblur.io.images import is_image, split_name
from deblur.jobs.planning.guard import identity

MARK = ".deblurred"


@dataclass(frozen=True)
class Input:
    path: Path
    name: Path  # within the folder that was given, and so within the output folder


@dataclass(frozen=True)
class Search:
    """What to take from a folder."""

    recursive: bool = False
    ignored: Collection[Path] = ()  # files and subfolders with another role in this run
    ignored_endings: tuple[str, ...] = ()

    def inputs(self, paths: Sequence[Path]) -> list[Input]:
        found: list[Input] = []
        for path in paths:
            if path.is_dir():
                found += [Input(each, each.relative_to(path)) for each in self._images_in(path)]
            else:
                found.append(Input(path, Path(path.name)))
        if not found:
            hint = "" if self.recursive else "; --recursive looks in subfolders"
            raise DeblurError(f"no images to restore in {', '.join(map(str, paths))}{hint}")
        return list(dict.fromkeys(found))

    @cached_property
    def _ignored(self) -> set[Hashable]:
        return set(map(identity, self.ignored))

    def _images_in(self, folder: Path) -> Iterator[Path]:
        for path in sorted(folder.iterdir()):
            if path.name.startswith(".") or identity(path) in self._ignored:
                continue
            if path.is_dir():
                if self.recursive and not path.is_symlink():  # a link could lead round in a circle
                    yield from self._images_in(path)
            elif is_image(path) and not _is_output(path) and not path.name.endswith(self.ignored_endings):
                yield path


def _is_output(path: Path) -> bool:
    return split_name(path)[0].endswith(MARK)


class References:
    """Finds an input's sharp original in a folder: under the same name, or else with another image suffix."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_stem: dict[Path, dict[str, Path]] = {}

    def match(self, name: Path) -> Path:
        exact = self._folder / name
        if os.path.lexists(exact) or not exact.parent.is_dir():
            return exact
        if exact.parent not in self._by_stem:
            images = sorted(filter(is_image, exact.parent.iterdir()), reverse=True)
            self._by_stem[exact.parent] = {split_name(path)[0]: path for path in images}
        return self._by_stem[exact.parent].get(split_name(exact)[0], exact)
