"""Print the reference of the Python API from its docstrings, which `make reference` saves as docs/api.md."""

import inspect
import re
from collections.abc import Callable, Iterator
from itertools import chain

import deblur
from docs.generate_reference import markdown_table

INTRODUCTION = """\
# Python API

<!-- Generated from the docstrings by `make reference`. -->

Every name on this page is an attribute of the package `deblur`, and keeps working in later releases. Any other name is
private. The keywords of `**settings` are listed under [Settings](reference.md#settings)."""

# The commonest names come first, and the others follow in the order of `__all__`.
FIRST_NAMES = ("restore", "Result", "restore_files", "estimate_kernel", "make_kernel", "blur", "minimize", "Solution")
MEMBERS = {"KernelField": ("kernel", "at"), "Penalty": ("value", "slope", "curvature", "prox")}
COLUMN_OF_SECTION = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def signature_of(name: str, function: Callable[..., object]) -> str:
    """Return the call of a function or class, with its defaults but without annotations or `self`."""
    listed = inspect.signature(function).parameters.values()
    parameters = [each.replace(annotation=each.empty) for each in listed if each.name != "self"]
    return f"{name}{inspect.Signature(parameters)}"


def docstring_blocks(documented: object) -> Iterator[str]:
    """Yield the Markdown for a Google-style docstring: its paragraphs as they are, and its lists as tables."""
    for paragraph in inspect.getdoc(documented).split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        if title in COLUMN_OF_SECTION:
            entries = (each.partition(": ") for each in re.split(r"^ {4}(?=\S)", body, flags=re.MULTILINE)[1:])
            rows = [(f"`{name}`", " ".join(text.split())) for name, _, text in entries]
            yield markdown_table([COLUMN_OF_SECTION[title], "When" if title == "Raises" else "Meaning"], rows)
        elif title == "Returns":
            yield f"**Returns.** {' '.join(body.split())}"
        else:
            yield paragraph


def section(name: str) -> Iterator[str]:
    """Yield the Markdown for one public name, and for a class also that of its public `MEMBERS`."""
    public = getattr(deblur, name)
    yield f"## {name}"
    # Results and errors are made by the library, so the way to call them is of no use to the reader.
    if name not in ("Result", "Solution", "Penalty") and not name.endswith("Error"):
        yield f"`{signature_of(f'deblur.{name}', public)}`"
    yield from docstring_blocks(public)
    for member in MEMBERS.get(name, ()):
        value = inspect.getattr_static(public, member)
        yield f"### `{signature_of(f'{name}.{member}', value) if callable(value) else f'{name}.{member}'}`"
        yield from docstring_blocks(value)


if __name__ == "__main__":
    names = list(dict.fromkeys([*FIRST_NAMES, *deblur.__all__]))
    contents = ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
    print("\n\n".join([INTRODUCTION, contents, *chain.from_iterable(map(section, names))]))
