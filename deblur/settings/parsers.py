"""Check a value from a config, a flag or a Python call. Each parser raises ValueError with the cause."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real

_GREEK = {"ε": "epsilon", "σ": "sigma", "α": "alpha"}


def canonical_key(text: object) -> str:
    """Fold letter case, separators and Greek letters: `Alpha-Max` and `α_max` are both `alpha_max`."""
    folded = unicodedata.normalize("NFKC", str(text)).strip().casefold()
    return "_".join(_GREEK.get(word, word) for word in re.split(r"[\s_-]+", folded))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message about an unknown word."""
    options = list(known)
    nearest = get_close_matches(word, options, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 40 else f"{text[:37]}..."


@dataclass(frozen=True)
class Number:
    """A finite number, also as text: `1e-7`, `1/2`."""

    above: float | None = None
    least: float | None = None
    most: float | None = None
    whole: bool = False

    def __str__(self) -> str:
        bounds = (("above", self.above), ("at least", self.least), ("at most", self.most))
        limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        return ", ".join(filter(None, ["a whole number" if self.whole else "a number", limits]))

    def __call__(self, value: object) -> float:
        number = self._read(value)
        if not (
            math.isfinite(number)
            and (self.above is None or number > self.above)
            and (self.least is None or number >= self.least)
            and (self.most is None or number <= self.most)
            and (not self.whole or number.is_integer())
        ):
            comma = isinstance(value, str) and re.fullmatch(r"\s*-?\d+,\d+\S*\s*", value)
            raise ValueError(f"must be {self}, not {_brief(value)}{' (write a decimal point)' if comma else ''}")
        return int(number) if self.whole else number

    @staticmethod
    def _read(value: object) -> float:
        try:
            if isinstance(value, str):
                top, slash, bottom = value.replace("−", "-").partition("/")
                return float(top) / float(bottom) if slash else float(top)
            return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        except (ValueError, ArithmeticError):
            return math.nan


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join(self.options)

    def __call__(self, value: object) -> str:
        word = canonical_key(value).replace("_", "-")
        if word not in self.options:
            raise ValueError(f"cannot be {_brief(value)}: {suggestion(word, self.options)}")
        return word


@dataclass(frozen=True)
class Switch:
    def __str__(self) -> str:
        return "true, false"

    def __call__(self, value: object) -> bool:
        word = canonical_key(value)
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise ValueError(f"must be true or false, not {_brief(value)}")
        return word in ("true", "yes", "on", "1")


@dataclass(frozen=True)
class Level:
    """A pixel value, or `off`."""

    def __str__(self) -> str:
        return "a number, or off"

    def __call__(self, value: object) -> float | str:
        if canonical_key(value) in ("off", "false", "no"):  # YAML 1.1 reads off as false
            return "off"
        try:
            return Number()(value)
        except ValueError:
            raise ValueError(f"must be {self}, not {_brief(value)}") from None


@dataclass(frozen=True)
class Curve:
    """A tone curve. The value stays text, in one spelling for each curve."""

    def __str__(self) -> str:
        return "srgb, linear, GAMMA or GAMMA,OFFSET"

    def __call__(self, value: object) -> str:
        if (word := canonical_key(value)) in ("srgb", "linear"):
            return word
        parts = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
        try:
            gamma, offset = (*parts, 0) if len(parts) == 1 else parts
            gamma, offset = Number(least=1, most=10)(gamma), Number(least=0, most=0.5)(offset)
        except ValueError:
            raise ValueError(f"must be {self}, with a gamma from 1 to 10 as in 1.8, not {_brief(value)}") from None
        return "linear" if gamma == 1 else f"{gamma:g},{offset:g}".removesuffix(",0")


@dataclass(frozen=True)
class Axes:
    def __str__(self) -> str:
        return "letters from TZCQYXS"

    def __call__(self, value: object) -> str:
        axes = str(value).strip().upper()
        named = axes.replace("Q", "")
        if not (set("YX") <= set(named) <= set("TZCYXS") and len(set(named)) == len(named)):
            raise ValueError(f"must be {self}, with Y and X, and only Q repeated, not {_brief(value)}")
        return axes


@dataclass(frozen=True)
class Region:
    def __str__(self) -> str:
        return "X,Y,WIDTH,HEIGHT"

    def __call__(self, value: object) -> tuple[int, ...]:
        parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else ()
        try:
            x, y, width, height = map(Number(least=0, whole=True), parts)
        except ValueError:
            raise ValueError(f"must be {self} in whole pixels, not {_brief(value)}") from None
        return int(x), int(y), int(width), int(height)


@dataclass(frozen=True)
class Voxel:
    def __str__(self) -> str:
        return "PIXEL or PIXEL,PLANE"

    def __call__(self, value: object) -> tuple[float, ...]:
        sizes = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
        try:
            pixel, *plane = map(Number(least=2), sizes)
            if len(plane) < 2:
                return float(pixel), *map(float, plane)
        except ValueError:
            pass
        raise ValueError(f"must be {self} in nm, as in 65,200, not {_brief(value)}")


@dataclass(frozen=True)
class CheckedLater:
    """A value that only a higher layer can check, such as a kernel or a file."""

    description: str

    def __str__(self) -> str:
        return self.description

    def __call__(self, value: object) -> object:
        return value
