"""Parsers that check and convert a setting's value, whether it comes from a config, a flag or a Python call.

A parser is a callable object. It returns the value in a standard form, or raises ValueError with a message that reads
on from the setting's name, as in "must be a number". `str(parser)` describes the accepted values, for error messages
and the reference page.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real

_GREEK = {"ε": "epsilon", "σ": "sigma", "α": "alpha"}


def canonical_key(text: object) -> str:
    """Return `text` in lower case, with underscores between words and Greek letters spelt out.

    For example, `Alpha-Max` and `α_max` both become `alpha_max`.
    """
    folded = unicodedata.normalize("NFKC", str(text)).strip().casefold()
    return "_".join(_GREEK.get(word, word) for word in re.split(r"[\s_-]+", folded))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message about an unknown `word`: the closest of `known`, or else all of them."""
    options = list(known)
    nearest = get_close_matches(word, options, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


def _short_repr(value: object) -> str:
    """Quote a value for an error message, on one line of at most 40 characters."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 40 else f"{text[:37]}..."


@dataclass(frozen=True)
class Number:
    """A parser of finite numbers, which may also be given as text such as `1e-7` or `1/2`.

    Attributes:
        above: An exclusive lower bound, if any.
        least: An inclusive lower bound, if any.
        most: An inclusive upper bound, if any.
        whole: Whether the number must be an integer.
    """

    above: float | None = None
    least: float | None = None
    most: float | None = None
    whole: bool = False

    def __str__(self) -> str:
        bounds = (("above", self.above), ("at least", self.least), ("at most", self.most))
        limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        return ", ".join(filter(None, ["a whole number" if self.whole else "a number", limits]))

    def __call__(self, value: object) -> float:
        """Return `value` as a float, or as an int if `whole` is set. Raise ValueError if it is out of bounds."""
        number = self._to_float(value)
        if not (
            math.isfinite(number)
            and (self.above is None or number > self.above)
            and (self.least is None or number >= self.least)
            and (self.most is None or number <= self.most)
            and (not self.whole or number.is_integer())
        ):
            has_decimal_comma = isinstance(value, str) and re.fullmatch(r"\s*-?\d+,\d+\S*\s*", value)
            advice = " (write a decimal point)" if has_decimal_comma else ""
            raise ValueError(f"must be {self}, not {_short_repr(value)}{advice}")
        return int(number) if self.whole else number

    @staticmethod
    def _to_float(value: object) -> float:
        """Convert a real number, or the text of a decimal or a fraction. Anything else, even a bool, gives NaN."""
        try:
            if isinstance(value, str):
                numerator, slash, denominator = value.replace("−", "-").partition("/")
                return float(numerator) / float(denominator) if slash else float(numerator)
            return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        except (ValueError, ArithmeticError):
            return math.nan


@dataclass(frozen=True)
class Choice:
    """A parser of one word from a fixed list.

    Attributes:
        options: The accepted words, in lower case and with hyphens.
    """

    options: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join(self.options)

    def __call__(self, value: object) -> str:
        """Return the option that `value` names, ignoring letter case and the kind of separator."""
        word = canonical_key(value).replace("_", "-")
        if word not in self.options:
            raise ValueError(f"cannot be {_short_repr(value)}: {suggestion(word, self.options)}")
        return word


@dataclass(frozen=True)
class Switch:
    """A parser of on/off settings."""

    def __str__(self) -> str:
        return "true, false"

    def __call__(self, value: object) -> bool:
        """Return True if `value` is true, yes, on or 1, and False if it is false, no, off or 0."""
        word = canonical_key(value)
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise ValueError(f"must be true or false, not {_short_repr(value)}")
        return word in ("true", "yes", "on", "1")


@dataclass(frozen=True)
class LevelOrOff:
    """A parser of a threshold that can be disabled, such as the saturation level."""

    def __str__(self) -> str:
        return "a number, or off"

    def __call__(self, value: object) -> float | str:
        """Return `value` as a pixel value, or the string "off"."""
        # A YAML 1.1 reader turns `off` into false, so false is accepted too.
        if canonical_key(value) in ("off", "false", "no"):
            return "off"
        try:
            return Number()(value)
        except ValueError:
            raise ValueError(f"must be {self}, not {_short_repr(value)}") from None


@dataclass(frozen=True)
class ToneCurveSpec:
    """A parser of tone curves: `srgb`, `linear`, or a gamma with an optional offset, as in `2.222,0.099`."""

    def __str__(self) -> str:
        return "srgb, linear, GAMMA or GAMMA,OFFSET"

    def __call__(self, value: object) -> str:
        """Return the curve in `value` as text, with one spelling for each curve: a gamma of 1 becomes `linear`."""
        if (word := canonical_key(value)) in ("srgb", "linear"):
            return word
        parts = value.split(",") if isinstance(value, str) else value
        if not isinstance(parts, list | tuple):
            parts = [parts]
        try:
            gamma, offset = (*parts, 0) if len(parts) == 1 else parts
            gamma, offset = Number(least=1, most=10)(gamma), Number(least=0, most=0.5)(offset)
        except ValueError:
            raise ValueError(f"must be {self}, with a gamma from 1 to 10 as in 1.8, not {_short_repr(value)}") from None
        return "linear" if gamma == 1 else f"{gamma:g},{offset:g}".removesuffix(",0")


@dataclass(frozen=True)
class Axes:
    """A parser of an image's axes: T (time), Z, C (channel), Y, X, S (colour samples) and Q (any other)."""

    def __str__(self) -> str:
        return "letters from TZCQYXS"

    def __call__(self, value: object) -> str:
        """Return the letters of `value` in upper case. Y and X are required, and only Q may be repeated."""
        axes = str(value).strip().upper()
        known_axes = axes.replace("Q", "")
        if not (set("YX") <= set(known_axes) <= set("TZCYXS") and len(set(known_axes)) == len(known_axes)):
            raise ValueError(f"must be {self}, with Y and X, and only Q repeated, not {_short_repr(value)}")
        return axes


@dataclass(frozen=True)
class Region:
    """A parser of a rectangle in an image."""

    def __str__(self) -> str:
        return "X,Y,WIDTH,HEIGHT"

    def __call__(self, value: object) -> tuple[int, ...]:
        """Return (x, y, width, height) in pixels, from a `value` that is a sequence or comma-separated text."""
        parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else ()
        try:
            x, y, width, height = map(Number(least=0, whole=True), parts)
        except ValueError:
            raise ValueError(f"must be {self} in whole pixels, not {_short_repr(value)}") from None
        return int(x), int(y), int(width), int(height)


@dataclass(frozen=True)
class VoxelSize:
    """A parser of a microscope's voxel size: the side of a pixel and, optionally, the distance between planes."""

    def __str__(self) -> str:
        return "PIXEL or PIXEL,PLANE"

    def __call__(self, value: object) -> tuple[float, ...]:
        """Return (pixel,) or (pixel, plane) in nm, from a `value` that is a number, a sequence or text with a comma."""
        sizes = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
        try:
            # A size below 2 nm is refused, which catches most sizes that were given in micrometres.
            pixel, *plane = map(Number(least=2), sizes)
            if len(plane) < 2:
                return float(pixel), *map(float, plane)
        except ValueError:
            pass
        raise ValueError(f"must be {self} in nm, as in 65,200, not {_short_repr(value)}")


@dataclass(frozen=True)
class CheckedLater:
    """A stand-in parser for a value that only a higher layer can check, such as a kernel or a file.

    Attributes:
        description: The accepted values in words, for the reference page.
    """

    description: str

    def __str__(self) -> str:
        return self.description

    def __call__(self, value: object) -> object:
        """Return `value` unchanged."""
        return value
