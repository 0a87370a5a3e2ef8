"""Parses kernel specs, which name a family of kernels and its parameters, and builds the kernels that they describe.

A *family* is a type of kernel with a formula, such as `disk`. `PARAMETERS` lists them.
A spec is text, such as `disk:radius=9`, or a mapping, such as `{type: gaussian, std: 5}`. Two forms leave the kernel to
be estimated from the image: `motion:auto` fits a family's parameters, and `auto` or `auto:size=51` finds any shape.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from deblur.errors import SettingsError
from deblur.model import kernel_shapes as shapes
from deblur.model import optics
from deblur.settings.parsers import Number, Switch, canonical_key, suggestion

_GAUSSIAN_WIDTHS = ("std", "std_x", "std_y", "std_z", "fwhm", "fwhm_x", "fwhm_y", "fwhm_z")
PARAMETERS = {
    "auto": ("size",),
    "gaussian": (*_GAUSSIAN_WIDTHS, "angle", "size"),
    "disk": ("radius",),
    "motion": ("length", "angle"),
    "box": ("size", "width", "height", "angle"),
    "moffat": ("fwhm", "beta", "size"),
    "airy": ("radius", "fwhm", "size"),
    "widefield": ("na", "wavelength", "index", "pixel", "plane", "size", "planes"),
    "confocal": ("na", "wavelength", "excitation", "pinhole", "index", "pixel", "plane", "size", "planes"),
}
FITTABLE = ("gaussian", "disk", "motion", "moffat")  # the families that accept `FAMILY:auto`
MICROSCOPES = ("widefield", "confocal")
# The parameters of a microscope's PSF that have no default, as error messages describe them.
_OPTICS_DESCRIPTIONS = {
    "na": "na (the numerical aperture)",
    "wavelength": "wavelength (of the emission, in nm)",
    "excitation": "excitation (its wavelength in nm)",
    "pinhole": "pinhole (its diameter in Airy units)",
    "pixel": "pixel (its size in nm, which --voxel-size gives too)",
    "plane": "plane (the distance between planes in nm, which --voxel-size gives too)",
}
_AIRY_FWHM_PER_RADIUS = 0.84366  # the FWHM of an Airy pattern over the radius of its first dark ring


@dataclass(frozen=True)
class KernelSpec:
    """A parsed spec.

    Attributes:
        family: The kernel's type, which is a key of `PARAMETERS`.
        parameters: The values that were given, each within its range. Some that are required may still be missing.
        estimated: Whether the kernel is to be estimated from the image.
    """

    family: str
    parameters: dict[str, float]
    estimated: bool = False

    def __str__(self) -> str:
        """The spec as text, which `parse_spec` reads back exactly."""
        words = [f"{key}={value!r}".removesuffix(".0") for key, value in self.parameters.items()]
        if self.estimated and self.family != "auto":
            words.insert(0, "auto")
        return f"{self.family}:{','.join(words)}" if words else self.family

    def missing_optics(self, is_3d: bool = False) -> list[str]:
        """The parameters that a microscope's PSF still lacks. If `is_3d`, it needs the distance between planes too."""
        needed = _OPTICS_DESCRIPTIONS.keys() - self.parameters - (set() if is_3d else {"plane"})
        return [key for key in PARAMETERS[self.family] if key in needed]

    def check_optics(self, is_3d: bool = False) -> None:
        """Raise one SettingsError that names all the `missing_optics`, if there are any. See there for `is_3d`."""
        if missing := self.missing_optics(is_3d):
            raise SettingsError(f"kernel {self.family} needs {described_optics(missing)}")

    def to_array(self) -> np.ndarray:
        """The kernel's weights, built by its family's formula and not yet normalised.

        Raises:
            SettingsError: If the kernel is to be estimated, or if parameters are missing or contradict each other.
        """
        if self.estimated:
            raise SettingsError(f"kernel '{self}' is estimated from an image; give its parameters instead")
        arguments = dict(self.parameters)
        if self.family == "gaussian":
            arguments = _with_std_per_axis(arguments)
        elif self.family == "box":
            size = arguments.pop("size", None)
            arguments = ({"width": size, "height": size} if size else {}) | arguments
        elif self.family == "airy" and "fwhm" in arguments:
            if "radius" in arguments:
                raise SettingsError("kernel airy takes radius or fwhm, not both")
            arguments["radius"] = arguments.pop("fwhm") / _AIRY_FWHM_PER_RADIUS
        self.check_optics()
        build, required, hint = _BUILDERS[self.family]
        if not set(required) <= set(arguments):
            raise SettingsError(f"kernel {self.family} needs {hint}")
        return build(**arguments)


# For each family: the function that builds it, its required arguments, and the hint to show if one is missing.
_BUILDERS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...], str]] = {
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
    """The microscope's parameters `keys`, each with its meaning, joined as a phrase for an error message."""
    *first, last = (_OPTICS_DESCRIPTIONS[key] for key in keys)
    return f"{', '.join(first)} and {last}" if first else last


def _with_std_per_axis(arguments: dict[str, float]) -> dict[str, float]:
    """A Gaussian's arguments with each FWHM converted to a standard deviation, and `std` as the default for x and y."""
    for axis in ("", "_x", "_y", "_z"):
        if f"fwhm{axis}" in arguments:
            if f"std{axis}" in arguments:
                raise SettingsError(f"kernel gaussian takes std{axis} or fwhm{axis}, not both")
            arguments[f"std{axis}"] = arguments.pop(f"fwhm{axis}") / shapes.FWHM_PER_STD
    std = arguments.pop("std", None)
    return ({"std_x": std, "std_y": std} if std else {}) | arguments


def names_a_family(text: str) -> bool:
    """Whether `text`, the value of `--kernel`, is meant as a spec, even a misspelt one, and not as a file name."""
    # Two letters rule out a Windows drive, and a slash after the colon marks a URL or a path.
    return canonical_key(text) in PARAMETERS or bool(re.match(r"\s*[A-Za-z]{2,}\s*:(?!/)", text))


def parse_spec(spec: str | Mapping[str, object] | None) -> KernelSpec:
    """Parse a kernel spec.

    Args:
        spec: Text or a mapping. None and the empty string mean `auto`.

    Returns:
        The family and its checked parameters. Whether all the required ones are there is not checked yet.

    Raises:
        SettingsError: If the family or a parameter is unknown, or if a value is repeated or out of range.
    """
    family, pairs = _split_mapping(spec) if isinstance(spec, Mapping) else _split_text(spec or "auto")
    if isinstance(spec, str) and ":" not in spec and re.search(r"\.[A-Za-z]+$", spec):
        raise SettingsError(f"the library takes arrays, not files: read the kernel {spec} first")
    if family not in PARAMETERS:
        raise SettingsError(f"unknown kernel type '{family}': {suggestion(family, PARAMETERS)}")
    parameters: dict[str, float] = {}
    for key, value in pairs:
        if key in parameters:
            raise SettingsError(f"kernel {family} has {key} twice")
        parameters[key] = _parse_parameter(family, key, value)
    fitted = bool(parameters.pop("auto", False))
    if fitted and (parameters or family not in FITTABLE):
        raise SettingsError(f"only these kernels can be fitted: {', '.join(f'{name}:auto' for name in FITTABLE)}")
    return KernelSpec(family, parameters, fitted or family == "auto")


def _split_text(text: str) -> tuple[str, list[tuple[str, object]]]:
    """The family and the unchecked (key, value) pairs of `FAMILY:key=value,...`. A bare `auto` has the value True."""
    family, _, parameter_text = text.partition(":")
    pairs: list[tuple[str, object]] = []
    for word in filter(str.strip, parameter_text.split(",")):
        key, equals, value = word.partition("=")
        if not equals and canonical_key(key) != "auto":
            raise SettingsError(f"kernel '{text}': expected key=value, with a decimal point, not '{word.strip()}'")
        pairs.append((canonical_key(key), value if equals else True))
    return canonical_key(family), pairs


def _split_mapping(spec: Mapping[str, object]) -> tuple[str, list[tuple[str, object]]]:
    """The family, which is under the key `type`, and the other (key, value) pairs, unchecked."""
    entries = {canonical_key(key): value for key, value in spec.items()}
    if "type" not in entries:
        raise SettingsError("kernel needs a type, as in {type: gaussian, std: 2}; a file is kernel: psf.tif")
    return canonical_key(entries.pop("type")), list(entries.items())


def _parse_parameter(family: str, key: str, value: object) -> float:
    """One parameter's value as a number, after checking that the family has that key and the value is in range."""
    if key not in (*PARAMETERS[family], "auto"):
        means_std = family == "gaussian" and key == "sigma"
        hint = "its width is called 'std'" if means_std else suggestion(key, PARAMETERS[family])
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
