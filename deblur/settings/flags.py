"""Turn the names and values of settings into command-line arguments, as for the commands that a review page shows."""

from collections.abc import Mapping


def flag_of(name: str) -> str:
    """Return the flag for the setting `name`: `alpha_max` gives `--alpha-max`."""
    return f"--{name.replace('_', '-')}"


def as_arguments(flags: Mapping[str, object]) -> list[str]:
    """Return the command-line arguments that would set `flags`, a mapping from names to values.

    True gives `--name`, False gives `--no-name`, and None gives nothing. A tuple repeats the flag for each of its
    values.
    """
    words = []
    for name, values in flags.items():
        for value in values if isinstance(values, tuple) else [values]:
            if isinstance(value, bool):
                words.append(flag_of(name if value else f"no_{name}"))
            elif value is not None:
                words += [flag_of(name), str(value)]
    return words
