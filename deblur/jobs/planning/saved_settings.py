"""A result's settings in the user's terms: files by their names, not their contents."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from deblur.jobs.request.loading import Request, names_a_file
from deblur.model.blurs import KernelField
from deblur.model.field_parts import written_out
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.settings import Settings


def for_record(resolved: Mapping[str, object], request: Request) -> dict[str, object]:
    """An estimated table of weights is too long for a line, and stays `auto`."""
    return _named(resolved, request, str, inline=False)


def for_config(resolved: Mapping[str, object], request: Request, names: Mapping[Path, str]) -> dict[str, object]:
    """Complete, so that it gives the same pixels. `names` is from `names_seen_from`."""
    return _named(resolved, request, names.__getitem__, inline=True)


def names_seen_from(config: Path, request: Request) -> dict[Path, str]:
    """What a config in that place must call each kernel and mask file."""

    def relative(path: Path) -> str:
        try:
            name = Path(os.path.relpath(path.parent.resolve() / path.name, config.parent.resolve())).as_posix()
        except ValueError:  # on another drive
            return str(path.resolve())
        return name if names_a_file(name, config.parent) and name[0] != "~" else f"./{name}"

    return {path: relative(path) for _, path in request.origins}


def _named(
    resolved: Mapping[str, object], request: Request, name: Callable[[Path], str], inline: bool
) -> dict[str, object]:
    def translated(values: Mapping[str, object], requested: Settings) -> dict[str, object]:
        named = dict(values)
        for key in {"kernel", "mask"} & {key for key in values if isinstance(values[key], np.ndarray | KernelField)}:
            given = getattr(requested, key)
            if path := request.file_of(given):
                named[key] = name(path)
            elif not inline and is_spec(given):
                named[key] = str(parse_spec(given))
            elif isinstance(field := values[key], KernelField):
                named[key] = written_out(field)
        return named

    named = translated(resolved, request.settings)
    if isinstance(channels := named.get("channels"), list):
        named["channels"] = [translated(own, request.settings.for_channel(index)) for index, own in enumerate(channels)]
    return named | ({"depth": request.depth} if request.depth else {})
