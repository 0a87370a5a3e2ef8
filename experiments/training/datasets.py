"""Makes the examples in worker processes. Each has a seed of its own, so the number of workers does not matter."""

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from PIL import Image, ImageOps
from tqdm import tqdm

from deblur.parallel import usable_cores
from deblur.restoration.tiling.memory import keep_freed_memory

Example = TypeVar("Example")

_HELD_OUT = slice(5, None, 6)  # Every sixth picture is kept for validation.
# A camera's full-size picture is soft at the scale of its pixels, so its short side is reduced to this.
_MAX_SIDE = 768
_MIN_SIDE = 256
_SHARD = 100  # examples in one file


def split_pictures(folder: Path) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """Return the pictures in `folder` to train on, and those that are held out.

    Raises:
        ValueError: There are too few pictures to hold any out, or one is too small or unreadable.
    """
    suffixes = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp")
    paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() in suffixes)
    held_out = tuple(paths[_HELD_OUT])
    if not held_out:
        raise ValueError(f"{folder} has {len(paths)} pictures, and at least {_HELD_OUT.step} are needed")
    for path in paths:
        try:
            with Image.open(path) as picture:
                size = picture.size
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error}") from None
        if min(size) < _MIN_SIDE:
            raise ValueError(f"{path} is {size[0]}×{size[1]}, and a scene needs {_MIN_SIDE} pixels on each side")
    return tuple(path for path in paths if path not in held_out), held_out


@cache
def read_scene(path: Path) -> Image.Image:
    """Read a picture as 8-bit RGB, reduced if it is large."""
    picture = Image.open(path)
    if picture.mode.startswith("I"):  # Pillow would clip 16-bit grey instead of scaling it.
        picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
    picture = picture.convert("RGB")
    return ImageOps.cover(picture, (_MAX_SIDE, _MAX_SIDE), Image.LANCZOS) if min(picture.size) > _MAX_SIDE else picture


def _make_shard(make: Callable[..., object], paths: Sequence[Path], seeds: list[tuple[int, ...]], file: Path) -> None:
    """Make one example for each seed, and save them in `file`."""
    keep_freed_memory()
    pictures = [read_scene(path) for path in paths]
    examples = [make(np.random.default_rng(seed), pictures) for seed in seeds]
    (unfinished := file.with_suffix(".part")).write_bytes(pickle.dumps(examples))
    unfinished.replace(file)


def make_examples(
    make: Callable[..., Example], paths: Sequence[Path], count: int, seed: tuple[int, ...], folder: Path, reuse: bool
) -> list[Example]:
    """Make a set of examples.

    Args:
        make: Makes one example from a random generator and the pictures.
        paths: The sharp pictures.
        count: How many examples to make.
        seed: The set's seed, which each example extends by its index.
        folder: Where the set is saved.
        reuse: Whether to take what an earlier run saved there. That is right only if the simulator and the pictures
            are the same.
    """
    folder.mkdir(parents=True, exist_ok=True)
    shards = {}
    for start in range(0, count, _SHARD):
        seeds = [(*seed, index) for index in range(start, min(start + _SHARD, count))]
        shards[folder / f"{'-'.join(map(str, seeds[-1]))}.pickle"] = seeds
    missing = [file for file in shards if not (reuse and file.exists())]
    with ProcessPoolExecutor(usable_cores()) as pool:
        done = pool.map(partial(_make_shard, make, paths), [shards[file] for file in missing], missing)
        list(tqdm(done, make.__name__, len(missing), unit="file"))
    return [example for file in shards for example in pickle.loads(file.read_bytes())]
