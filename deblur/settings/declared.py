"""Every setting, declared once. The config key, the flag, the Python keyword and the reference all come from here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from deblur.errors import SettingsError
from deblur.settings.parsers import (
    Axes,
    CheckedLater,
    Choice,
    Curve,
    Level,
    Number,
    Region,
    Switch,
    Voxel,
    canonical_key,
    suggestion,
)

FORMAT_VERSION = 1  # of configs
MAIN, SCIENCE, MODEL, SOLVER = GROUPS = ("Main settings", "Stacks and sensors", "Objective", "Solver")
SOLVERS = ("ilr-admm", "direct-admm", "in-loop-admm")
PENALTIES = ("power", "logistic", "etp", "geman", "laplace")

_POSITIVE = Number(above=0)
_COUNT = Number(least=1, whole=True)


def _setting(group: str, default: object, parse: Callable[[object], object], help: str) -> Any:  # as `field`
    return field(default=default, metadata={"group": group, "parse": parse, "help": help})


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked settings. `None` stands for `auto`: chosen from the image."""

    kernel: object = _setting(
        MAIN, None, CheckedLater("TYPE:key=value,... or a file"),
        "The blur: disk:radius=9, gaussian:std=2, motion:length=20,angle=30, a file, or disk:auto to fit one.",
    )  # fmt: skip
    strength: float = _setting(
        MAIN, 1.0, Number(least=1e-3, most=1e3), "Scales the automatic sigma: 2 is smoother, 0.5 is crisper."
    )
    noise: float | None = _setting(
        MAIN, None, Number(least=0), "Standard deviation of the noise, as a fraction of full scale."
    )
    quality: str = _setting(
        MAIN, "standard", Choice(("standard", "best")), "best refines by block matching, and takes much longer."
    )
    linear_light: bool | None = _setting(
        MAIN,
        None,
        Switch(),
        "Undo the tone curve for the solve. Automatic: if the picture shows that the blur acted on light.",
    )
    tone_curve: str | None = _setting(
        MAIN, None, Curve(), "How the values encode light. Automatic: from the file's profile or format, or else srgb."
    )
    local_check: bool | None = _setting(
        MAIN, None, Switch(), "Leave alone the parts that the kernel does not fit. Automatic: if it is estimated."
    )
    region: tuple[int, int, int, int] | None = _setting(
        MAIN, None, Region(), "The part of the picture to estimate an unknown kernel from."
    )

    axes: str | None = _setting(
        SCIENCE, None, Axes(), "The image's axes: Time, Z, Channel, Y, X, colour Samples, Q for any other."
    )
    z_step: float | None = _setting(
        SCIENCE, None, _POSITIVE, "Distance between planes, in pixels. Automatic: from the file, or else 1."
    )
    voxel_size: tuple[float, ...] | None = _setting(
        SCIENCE, None, Voxel(), "In nm, for a kernel from the optics or of another voxel. Automatic: from the file."
    )
    mend_kernel: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Mend a measured kernel's background, centre and voxel. Automatic: if sigma is.",
    )
    light_on_background: bool | None = _setting(
        SCIENCE, None, Switch(), "Restore as stars or fluorescence, above their background. Automatic: if recognised."
    )
    noise_model: str | None = _setting(
        SCIENCE, None, Choice(("gaussian", "poisson", "impulse", "camera")),
        "poisson for photon counts, impulse for hot pixels. Automatic: camera in linear light, or else gaussian.",
    )  # fmt: skip
    gain: float | None = _setting(SCIENCE, None, _POSITIVE, "Pixel value per photon, for poisson.")
    offset: float = _setting(SCIENCE, 0.0, Number(), "Pixel value in the dark, for poisson and nonnegative.")
    nonnegative: bool | None = _setting(
        SCIENCE, None, Switch(), "Allow no value below zero. Always so for poisson. Automatic: for a 3-D kernel."
    )
    saturation: float | str | None = _setting(
        SCIENCE, None, Level(), "Pixel value from which highlights count as 'at least this bright', or off."
    )
    mask: object = _setting(
        SCIENCE, None, CheckedLater("an image file"), "Pixels to leave out of the fit: non-zero in this image."
    )
    skip_padding: bool | None = _setting(
        SCIENCE, None, Switch(),
        "Leave bars, borders, fill and transparent pixels out of the fit, and copy them. Automatic: if sigma is too.",
    )  # fmt: skip
    nodata: float | None = _setting(
        SCIENCE, None, Number(), "Pixel value that marks no data, and is copied. Automatic: a GeoTIFF's own."
    )
    bayer: bool | None = _setting(
        SCIENCE, None, Switch(), "Restore a 2 × 2 colour mosaic colour by colour. Automatic: for FITS with BAYERPAT."
    )
    channels: tuple[dict[str, Any], ...] | None = _setting(
        SCIENCE, None, CheckedLater("a list of mappings"), "Settings for each channel of a C axis, such as its kernel."
    )

    sigma: float | None = _setting(
        MODEL, None, _POSITIVE, "Weight of the prior. When it is set, the result solves the stated objective."
    )
    q: float | None = _setting(
        MODEL, None, Number(above=0, most=1), "Exponent of the power penalty. Small suits text, 1 suits photographs."
    )
    epsilon: float | None = _setting(
        MODEL, None, Number(least=1e-15), "Size of the differences at which the penalty starts to bend."
    )
    penalty: str = _setting(MODEL, "power", Choice(PENALTIES), "The concave function of each difference.")
    tv: str = _setting(
        MODEL, "isotropic", Choice(("isotropic", "anisotropic")),
        "Penalise the length of the gradient, across colours too, or each difference alone.",
    )  # fmt: skip
    chroma_weight: float | None = _setting(
        MODEL, None, _POSITIVE, "Weight of colour against brightness in isotropic TV. Automatic: 1 if sigma is set."
    )
    boundary: str = _setting(
        MODEL, "open", Choice(("open", "periodic")), "The scene goes on outside the frame, or wraps around."
    )
    full_scale: float | None = _setting(
        MODEL, None, _POSITIVE, "The pixel value that counts as 1 in sigma, epsilon and noise."
    )
    refine: bool | None = _setting(
        MODEL, None, Switch(), "Bring back texture after the solve. Automatic: for photographs, if sigma is too."
    )

    solver: str = _setting(SOLVER, "ilr-admm", Choice(SOLVERS), "How the nonconvex step is taken.")
    iterations: int | None = _setting(SOLVER, None, _COUNT, "The most iterations to run.")
    tolerance: float | None = _setting(
        SOLVER, None, Number(least=0), "Stop when the relative step and residual are both below this. 0 never stops."
    )
    alpha: float | None = _setting(SOLVER, None, _POSITIVE, "First value of the ADMM penalty.")
    alpha_growth: float | None = _setting(SOLVER, None, Number(least=1), "Factor on alpha after each iteration.")
    alpha_max: float | None = _setting(SOLVER, None, _POSITIVE, "Where alpha stops growing.")
    epsilon_start: float | None = _setting(
        SOLVER, None, _POSITIVE, "Come down to epsilon gradually from here. Automatic: only if alpha is automatic too."
    )
    relaxation: float | None = _setting(
        SOLVER, None, Number(above=0, most=1.99), "Over-relaxation. Automatic: 1, which is none, if alpha is set."
    )
    inner_iterations: int = _setting(SOLVER, 10, _COUNT, "Reweighted steps in each iteration of in-loop-admm.")
    precision: str = _setting(SOLVER, "float32", Choice(("float32", "float64")), "The arithmetic of the solve.")
    engine: str | None = _setting(
        SOLVER, None, Choice(("numba", "numpy")), "Automatic: numba, if the job is large enough to repay loading it."
    )
    tile: int | None = _setting(
        SOLVER, None, Number(least=0, whole=True), "Side of a tile in pixels, less its overlap. 0 solves in one piece."
    )

    def updated(self, values: Mapping[str, object]) -> Settings:
        """These settings with `values` checked and laid over them, and over each channel's own."""
        checked = _check_all(values)
        if self.channels and "channels" not in checked:
            kept = tuple({key: own[key] for key in own if key not in checked} for own in self.channels)
            checked["channels"] = kept if any(kept) else None
        return replace(self, **checked)

    @property
    def states_objective(self) -> bool:
        return self.sigma is not None or any(own.get("sigma") is not None for own in self.channels or ())

    def for_channel(self, index: int) -> Settings:
        return replace(self, channels=None, **self.channels[index]) if self.channels else self

    def each_channel(self) -> list[Settings]:
        """The settings of each entry under `channels`, or just these if there are none."""
        return [self.for_channel(index) for index in range(len(self.channels or ()) or 1)]

    def as_dict(self) -> dict[str, object]:
        """The settings that have a value."""
        return {name: value for name in DECLARATIONS if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Declaration:
    name: str
    default: object
    group: str
    parse: Callable[[object], object]
    help: str


DECLARATIONS = {each.name: Declaration(each.name, each.default, **each.metadata) for each in fields(Settings)}

_WHOLE_IMAGE = ("channels", "axes", "mask", "skip_padding", "nodata", "bayer", "z_step", "voxel_size")
# What other tools call our settings. Spelling alone would suggest the wrong one.
_CALLED_ELSEWHERE = {
    "iterations": ("max_iter", "maxiter", "max_iters", "num_iter", "n_iter", "niter"),
    "tolerance": ("tol",),
    "kernel": ("psf", "blur"),
    "sigma": ("lambda", "λ", "weight", "regularization", "regularisation"),
    "alpha": ("rho",),
    "solver": ("method", "algorithm"),
}


def check_setting(key: str, value: object) -> Any:
    """The checked value of one setting. `None` and `auto` give its default."""
    if key not in DECLARATIONS:
        meant = next((name for name, others in _CALLED_ELSEWHERE.items() if key in others), key)
        raise SettingsError(f"unknown setting '{key}': {suggestion(meant, DECLARATIONS)}")
    declared = DECLARATIONS[key]
    if value is None or (isinstance(value, str) and canonical_key(value) == "auto"):
        return declared.default
    if key == "channels":
        return _check_channels(value)
    try:
        return declared.parse(value)
    except ValueError as error:
        raise SettingsError(f"{key} {error}") from None


def _check_all(values: Mapping[str, object]) -> dict[str, Any]:
    return {canonical_key(key): check_setting(canonical_key(key), value) for key, value in values.items()}


def _check_channels(value: object) -> tuple[dict[str, Any], ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(own, Mapping) for own in value):
        raise SettingsError("channels must be a list with a mapping of settings for each channel")
    if shared := [key for own in value for key in map(canonical_key, own) if key in _WHOLE_IMAGE]:
        raise SettingsError(f"{shared[0]} belongs to the whole image, and cannot be set under channels")
    return tuple(map(_check_all, value))
