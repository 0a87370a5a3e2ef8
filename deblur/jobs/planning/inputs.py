"""Finds the images that the paths on a command line stand for, and the sharp reference that belongs to each."""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from deblur.errors import DeblurError
from deblur.io.images import is_image, split_name
from deblur.jobs.planning.guard import file_identity

# This goes before the suffix of a default output. A search of a folder passes over the files that have it.
OUTPUT_TAG = ".deblurred"


@dataclass(frozen=True)
class Input:
    """One image to restore.

    Attributes:
        path: Where the image is.
        name: Its path within the folder that was given, which is also its output's path within the output folder. For a
            file that was given directly, it is the file's name.
    """

    path: Path
    name: Path


@dataclass(frozen=True)
class InputSearch:
    """The rules by which images are taken from a folder. Hidden files and earlier default outputs are never taken.

    Attributes:
        recursive: Whether to enter subfolders.
        ignored: Files and subfolders that have another role in this run, such as the kernel or the output folder.
        ignored_endings: The endings of the names of this run's side files (further outputs, such as previews).
    """

    recursive: bool = False
    ignored: Collection[Path] = ()
    ignored_endings: tuple[str, ...] = ()

    def inputs(self, paths: Sequence[Path]) -> list[Input]:
        """Return the files among `paths` and the images in the folders among them, in order and without repeats.

        A path that is not a folder is taken as it is, even if it is missing or is not an image.

        Raises:
            DeblurError: There are no images.
        """
        images: list[Input] = []
        for path in paths:
            if path.is_dir():
                images += [Input(each, each.relative_to(path)) for each in self._images_in(path)]
            else:
                images.append(Input(path, Path(path.name)))
        if not images:
            hint = "" if self.recursive else "; --recursive looks in subfolders"
            raise DeblurError(f"no images to restore in {', '.join(map(str, paths))}{hint}")
        return list(dict.fromkeys(images))

    @cached_property
    def _ignored(self) -> set[Hashable]:
        """The identities of the ignored paths, which match them under any name."""
        return set(map(file_identity, self.ignored))

    def _images_in(self, folder: Path) -> Iterator[Path]:
        """Yield the images in `folder` that these rules allow, sorted by name."""
        for path in sorted(folder.iterdir()):
            if path.name.startswith(".") or file_identity(path) in self._ignored:
                continue
            if path.is_dir():
                if self.recursive and not path.is_symlink():  # A link could lead round in a circle.
                    yield from self._images_in(path)
            elif is_image(path) and not _is_output(path) and not path.name.endswith(self.ignored_endings):
                yield path


def _is_output(path: Path) -> bool:
    """Return whether `path` is named like a default output, `NAME.deblurred.EXT`."""
    return split_name(path)[0].endswith(OUTPUT_TAG)


class References:
    """Finds each input's reference, which is its sharp original, in the given `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_stem: dict[Path, dict[str, Path]] = {}

    def match(self, name: Path) -> Path:
        """Return the reference for the input whose relative path is `name`.

        That is the file of the same name, or else the first image with the same stem. If there is neither, the path of
        the same name is returned, so that reading it fails for this input only.
        """
        exact = self._folder / name
        if os.path.lexists(exact) or not exact.parent.is_dir():
            return exact
        if exact.parent not in self._by_stem:
            # The order is reversed so that, of images with one stem, the first by name is stored last and stays.
            images = sorted(filter(is_image, exact.parent.iterdir()), reverse=True)
            self._by_stem[exact.parent] = {split_name(path)[0]: path for path in images}
        return self._by_stem[exact.parent].get(split_name(exact)[0], exact)
