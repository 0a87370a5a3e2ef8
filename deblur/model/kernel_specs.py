"""Kernels by name: `disk:radius=9`, `{type: gaussian, std: 5}`, `motion:auto`, `auto:size=51`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from deblur.errors import SettingsError
from deblur.model import kernel_shapes as shapes
from deblur.model import optics
from deblur.settings.parsers import Number, Switch, canonical_key, suggestion

_WIDTHS = ("std", "std_x", "std_y", "std_z", "fwhm", "fwhm_x", "fwhm_y", "fwhm_z")
PARAMETERS = {
    "auto": ("size",),
    "gaussian": (*_WIDTHS, "angle", "size"),
    "disk": ("radius",),
    "motion": ("length", "angle"),
    "box": ("size", "width", "height", "angle"),
    "moffat": ("fwhm", "beta", "size"),
    "airy": ("radius", "fwhm", "size"),
    "widefield": ("na", "wavelength", "index", "pixel", "plane", "size", "planes"),
    "confocal": ("na", "wavelength", "excitation", "pinhole", "index", "pixel", "plane", "size", "planes"),
}
FITTABLE = ("gaussian", "disk", "motion", "moffat")
MICROSCOPES = ("widefield", "confocal")
_OPTICS = {
    "na": "na (the numerical aperture)",
    "wavelength": "wavelength (of the emission, in nm)",
    "excitation": "excitation (its wavelength in nm)",
    "pinhole": "pinhole (its diameter in Airy units)",
    "pixel": "pixel (its size in nm, which --voxel-size gives too)",
    "plane": "plane (the distance between planes in nm, which --voxel-size gives too)",
}
_AIRY_FWHM_PER_RADIUS = 0.84366


@dataclass(frozen=True)
class KernelSpec:
    family: str
    parameters: dict[str, float]
    estimated: bool = False  # whether the image must tell the rest

    def __str__(self) -> str:
        words = [f"{key}={value!r}".removesuffix(".0") for key, value in self.parameters.items()]
        if self.estimated and self.family != "auto":
            words.insert(0, "auto")
        return f"{self.family}:{','.join(words)}" if words else self.family

    def missing_optics(self, is_3d: bool = False) -> list[str]:
        """The parameters that a microscope's PSF still needs. `is_3d` says that it is for a z-stack."""
        needed = _OPTICS.keys() - self.parameters - (set() if is_3d else {"plane"})
        return [key for key in PARAMETERS[self.family] if key in needed]

    def check_optics(self, is_3d: bool = False) -> None:
        """Raise one SettingsError that names every parameter in `missing_optics`."""
        if missing := self.missing_optics(is_3d):
            raise SettingsError(f"kernel {self.family} needs {described_optics(missing)}")

    def draw(self) -> np.ndarray:
        if self.estimated:
            raise SettingsError(f"kernel '{self}' is estimated from an image; give its parameters instead")
        given = dict(self.parameters)
        if self.family == "gaussian":
            given = _gaussian_widths(given)
        elif self.family == "box":
            size = given.pop("size", None)
            given = ({"width": size, "height": size} if size else {}) | given
        elif self.family == "airy" and "fwhm" in given:
            if "radius" in given:
                raise SettingsError("kernel airy takes radius or fwhm, not both")
            given["radius"] = given.pop("fwhm") / _AIRY_FWHM_PER_RADIUS
        self.check_optics()
        shape, needed, hint = _SHAPES[self.family]
        if not set(needed) <= set(given):
            raise SettingsError(f"kernel {self.family} needs {hint}")
        return shape(**given)


_SHAPES: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...], str]] = {
    "gaussian": (shapes.gaussian, ("std_x", "std_y"), "std or fwhm, as in gaussian:std=2"),
    "disk": (shapes.disk, ("radius",), "radius, as in disk:radius=9"),
    "motion": (shapes.motion, ("length",), "length, as in motion:length=20,angle=30"),
    "box": (shapes.box, ("width", "height"), "size, or width and height, as in box:size=5"),
    "moffat": (shapes.moffat, ("fwhm",), "fwhm, as in moffat:fwhm=4"),
    "airy": (shapes.airy, ("radius",), "radius or fwhm, as in airy:radius=3"),
    "widefield": (optics.widefield, (), ""),
    "confocal": (optics.confocal, (), ""),
}


def described_optics(keys: list[str]) -> str:
    """These parameters of a microscope's PSF, each with its meaning, as part of a sentence."""
    *first, last = (_OPTICS[key] for key in keys)
    return f"{', '.join(first)} and {last}" if first else last


def _gaussian_widths(given: dict[str, float]) -> dict[str, float]:
    for axis in ("", "_x", "_y", "_z"):
        if f"fwhm{axis}" in given:
            if f"std{axis}" in given:
                raise SettingsError(f"kernel gaussian takes std{axis} or fwhm{axis}, not both")
            given[f"std{axis}"] = given.pop(f"fwhm{axis}") / shapes.FWHM_PER_STD
    std = given.pop("std", None)
    return ({"std_x": std, "std_y": std} if std else {}) | given


def names_a_family(text: str) -> bool:
    """Whether a `--kernel` value is a spec, right or misspelt, and not a file name."""
    return canonical_key(text) in PARAMETERS or bool(re.match(r"\s*[A-Za-z]{2,}\s*:(?!/)", text))


def parse_spec(spec: str | Mapping[str, object] | None) -> KernelSpec:
    """Read a spec. No kernel at all means `auto`."""
    family, pairs = _split(spec or "auto") if not isinstance(spec, Mapping) else _split_mapping(spec)
    if isinstance(spec, str) and ":" not in spec and re.search(r"\.[A-Za-z]+$", spec):
        raise SettingsError(f"the library takes arrays, not files: read the kernel {spec} first")
    if family not in PARAMETERS:
        raise SettingsError(f"unknown kernel type '{family}': {suggestion(family, PARAMETERS)}")
    parameters: dict[str, float] = {}
    for key, value in pairs:
        if key in parameters:
            raise SettingsError(f"kernel {family} has {key} twice")
        parameters[key] = _parameter(family, key, value)
    fitted = bool(parameters.pop("auto", False))
    if fitted and (parameters or family not in FITTABLE):
        raise SettingsError(f"only these kernels can be fitted: {', '.join(f'{name}:auto' for name in FITTABLE)}")
    return KernelSpec(family, parameters, fitted or family == "auto")


def _split(text: str) -> tuple[str, list[tuple[str, object]]]:
    family, _, rest = text.partition(":")
    pairs: list[tuple[str, object]] = []
    for word in filter(str.strip, rest.split(",")):
        key, equals, value = word.partition("=")
        if not equals and canonical_key(key) != "auto":
            raise SettingsError(f"kernel '{text}': expected key=value, with a decimal point, not '{word.strip()}'")
        pairs.append((canonical_key(key), value if equals else True))
    return canonical_key(family), pairs


def _split_mapping(spec: Mapping[str, object]) -> tuple[str, list[tuple[str, object]]]:
    folded = {canonical_key(key): value for key, value in spec.items()}
    if "type" not in folded:
        raise SettingsError("kernel needs a type, as in {type: gaussian, std: 2}; a file is kernel: psf.tif")
    return canonical_key(folded.pop("type")), list(folded.items())


def _parameter(family: str, key: str, value: object) -> float:
    if key not in (*PARAMETERS[family], "auto"):
        width = family == "gaussian" and key == "sigma"
        hint = "its width is called 'std'" if width else suggestion(key, PARAMETERS[family])
        raise SettingsError(f"kernel {family} has no parameter '{key}': {hint}")
    if family in FITTABLE and canonical_key(value) == "auto":
        raise SettingsError(f"kernel {family}: to fit its parameters to the image, write {family}:auto")
    parsers: dict[str, Callable[[object], float]] = {
        "auto": Switch(),
        "angle": Number(),
        "beta": Number(least=0.1, most=1000),
        "size": Number(least=1, most=shapes.MAX_SIDE, whole=family != "box"),
        "planes": Number(least=1, most=shapes.MAX_SIDE, whole=True),
        "na": Number(least=0.01, most=1.75),
        "index": Number(least=1, most=2),
        "pinhole": Number(least=0.05, most=20),
        **dict.fromkeys(("wavelength", "excitation"), Number(least=100, most=5000)),
        **dict.fromkeys(("pixel", "plane"), Number(least=2, most=1e6)),
    }
    try:
        return parsers.get(key, Number(least=0.01, most=shapes.MAX_SIDE))(value)
    except ValueError as error:
        unit = ", in nm," if key in ("wavelength", "excitation", "pixel", "plane") else ""
        raise SettingsError(f"kernel {family}: {key}{unit} {error}") from None
