"""Prepares the settings that a restoration used for a record or a saved config.

A result holds its kernels and masks as arrays. Here, each one that came from a file is replaced by the file's name.
A spec is a kernel given by name, such as `auto` or `disk:radius=3`, and a kernel field is a grid of kernels.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from deblur.jobs.request.loading import Request, names_a_file
from deblur.model.blurs import KernelField
from deblur.model.field_parts import field_to_config
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.settings import Settings


def for_record(used: Mapping[str, object], request: Request) -> dict[str, object]:
    """Return the settings `used` by a restoration, for its record. `request` gives the names of the files.

    An estimated kernel has too many weights for one line, so it keeps the spec that was requested, such as `auto`.
    """
    return _with_file_names(used, request, str, write_estimates=False)


def for_config(used: Mapping[str, object], request: Request, names: Mapping[Path, str]) -> dict[str, object]:
    """Prepare settings for `--save-config`, with estimated kernels written out so that it gives the same pixels.

    Args:
        used: The settings of the result, with the automatic choices filled in.
        request: The request that led to the result.
        names: What the config calls each kernel and mask file, from `names_seen_from`.

    Returns:
        The config's values by key.
    """
    return _with_file_names(used, request, names.__getitem__, write_estimates=True)


def names_seen_from(config: Path, request: Request) -> dict[Path, str]:
    """Return, for each kernel and mask file of `request`, the path by which a config saved at `config` must name it."""

    def relative(path: Path) -> str:
        """Return the path from the config's folder, with `./` in front if it could be read as a spec or as `~`."""
        try:
            name = Path(os.path.relpath(path.parent.resolve() / path.name, config.parent.resolve())).as_posix()
        except ValueError:  # The two are on different drives.
            return str(path.resolve())
        return name if names_a_file(name, config.parent) and name[0] != "~" else f"./{name}"

    return {path: relative(path) for _, path in request.loaded_files}


def _with_file_names(
    used: Mapping[str, object], request: Request, name_of: Callable[[Path], str], write_estimates: bool
) -> dict[str, object]:
    """Replace the arrays in the settings, and in each channel's, by what can be written, and add the output's depth.

    An array from a file becomes `name_of(path)`. Any other is kept in full, except that without `write_estimates` an
    array that was requested by a spec becomes that spec again.
    """

    def replace_arrays(values: Mapping[str, object], requested: Settings) -> dict[str, object]:
        """Make these replacements in `values`, the shared settings or one channel's, given what was `requested`."""
        named = dict(values)
        for key in {"kernel", "mask"} & {key for key in values if isinstance(values[key], np.ndarray | KernelField)}:
            given = getattr(requested, key)
            if path := request.file_of(given):
                named[key] = name_of(path)
            elif not write_estimates and is_spec(given):
                named[key] = str(parse_spec(given))
            elif isinstance(field := values[key], KernelField):
                named[key] = field_to_config(field)
        return named

    named = replace_arrays(used, request.settings)
    if isinstance(channels := named.get("channels"), list | tuple):
        named["channels"] = [
            replace_arrays(channel, request.settings.for_channel(index)) for index, channel in enumerate(channels)
        ]
    return named | ({"depth": request.depth} if request.depth else {})
