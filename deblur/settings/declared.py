"""The single declaration of every setting, with its default, parser and help text.

The config keys, the command's flags, the Python keywords and the reference page are all generated from the fields of
`Settings`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from deblur.errors import SettingsError
from deblur.settings.parsers import (
    Axes,
    CheckedLater,
    Choice,
    LevelOrOff,
    Number,
    Region,
    Switch,
    ToneCurveSpec,
    VoxelSize,
    canonical_key,
    suggestion,
)

# This is the version of the config format, which every saved config records.
FORMAT_VERSION = 1
# The settings are listed under these headings in `--help` and on the reference page.
MAIN, SCIENCE, MODEL, SOLVER = GROUPS = ("Main settings", "Stacks and sensors", "Objective", "Solver")
SOLVERS = ("ilr-admm", "direct-admm", "in-loop-admm")
PENALTIES = ("power", "logistic", "etp", "geman", "laplace")

_POSITIVE = Number(above=0)
_COUNT = Number(least=1, whole=True)


def _setting(group: str, default: object, parse: Callable[[object], object], help: str) -> Any:
    """Declare a field of `Settings`. The return type is Any so that it suits the annotation of every field."""
    return field(default=default, metadata={"group": group, "parse": parse, "help": help})


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked settings of a restoration. Each attribute is described by the help text in its declaration.

    `None` stands for `auto`, which means that the value is chosen from the image. The constructor checks nothing, so
    values from a user go through `updated`.
    """

    kernel: object = _setting(
        MAIN, None, CheckedLater("TYPE:key=value,... or a file"),
        "The blur: disk:radius=9, gaussian:std=2, motion:length=20,angle=30, a file, or disk:auto to fit one.",
    )  # fmt: skip
    strength: float = _setting(
        MAIN,
        1.0,
        Number(least=1e-3, most=1e3),
        "How much to smooth: 2 is smoother, 0.5 is crisper. It scales the automatic sigma.",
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
        "Deblur in linear light, with the tone curve undone. By default, on if a trial shows that it does better.",
    )
    tone_curve: str | None = _setting(
        MAIN,
        None,
        ToneCurveSpec(),
        "How the values encode light. By default, from the file's profile or format, or else srgb.",
    )
    local_check: bool | None = _setting(
        MAIN,
        None,
        Switch(),
        "Keep the input where it is better than the result. By default, on for an estimated blur or a camera's JPEG.",
    )
    region: tuple[int, int, int, int] | None = _setting(
        MAIN, None, Region(), "The part of the picture to estimate an unknown kernel from."
    )
    downscale: int | None = _setting(
        MAIN,
        None,
        _COUNT,
        "Solve on a copy this many times smaller. By default, only a wide blur in a large photograph is reduced.",
    )
    kernel_width: float | None = _setting(
        MAIN, None, Number(least=0.1, most=10),
        "Factor on the kernel's width. By default, it is below 1 if the picture is too sharp for a given kernel.",
    )  # fmt: skip

    axes: str | None = _setting(
        SCIENCE, None, Axes(), "The image's axes: Time, Z, Channel, Y, X, colour Samples, Q for any other."
    )
    z_step: float | None = _setting(
        SCIENCE, None, _POSITIVE, "Distance between planes, in pixels. By default, from the file, or else 1."
    )
    voxel_size: tuple[float, ...] | None = _setting(
        SCIENCE,
        None,
        VoxelSize(),
        "The image's voxel in nm, to compute or resample a kernel. By default, from the file.",
    )
    mend_kernel: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Centre a measured kernel, resample it and subtract its background. By default, on unless sigma is given.",
    )
    light_on_background: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Use the method for stars and fluorescence. By default, on if the image is recognised as either.",
    )
    stretched: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Treat stars as stretched for display. By default, on if bright stars are wider than faint ones.",
    )
    noise_model: str | None = _setting(
        SCIENCE, None, Choice(("gaussian", "poisson", "impulse", "camera")),
        "poisson for photon counts, impulse for hot pixels. By default, camera in linear light, or else gaussian.",
    )  # fmt: skip
    coloured_noise: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Allow for grain, scan lines and other noise that is not white. By default, on if such noise is found.",
    )
    gain: float | None = _setting(SCIENCE, None, _POSITIVE, "Pixel value per photon, for the poisson noise model.")
    offset: float = _setting(
        SCIENCE, 0.0, Number(), "Pixel value in the dark, for the poisson noise model and for nonnegative."
    )
    nonnegative: bool | None = _setting(
        SCIENCE, None, Switch(), "Allow no value below zero, as poisson always does. By default, on for a 3-D kernel."
    )
    saturation: float | str | None = _setting(
        SCIENCE, None, LevelOrOff(), "Pixel value from which highlights count as 'at least this bright', or off."
    )
    mask: object = _setting(
        SCIENCE, None, CheckedLater("an image file"), "Pixels to leave out of the fit: non-zero in this image."
    )
    skip_padding: bool | None = _setting(
        SCIENCE, None, Switch(),
        "Copy bars, borders, fill and transparent pixels unchanged. By default, on unless sigma is given.",
    )  # fmt: skip
    nodata: float | None = _setting(
        SCIENCE,
        None,
        Number(),
        "Pixel value that marks no data, and is copied. By default, a GeoTIFF's own nodata value.",
    )
    bayer: bool | None = _setting(
        SCIENCE,
        None,
        Switch(),
        "Restore a 2 × 2 colour mosaic colour by colour. By default, on if the file's header states a mosaic.",
    )
    channels: tuple[dict[str, Any], ...] | None = _setting(
        SCIENCE, None, CheckedLater("a list of mappings"), "Settings for each channel of a C axis, such as its kernel."
    )

    sigma: float | None = _setting(
        MODEL,
        None,
        _POSITIVE,
        "Weight of the prior. Giving it turns off the refinement and the other automatic additions.",
    )
    q: float | None = _setting(
        MODEL, None, Number(above=0, most=1), "Exponent of the power penalty. Small suits text, 1 suits photographs."
    )
    epsilon: float | None = _setting(
        MODEL, None, Number(least=1e-15), "The penalty is nearly linear for differences smaller than this."
    )
    penalty: str = _setting(MODEL, "power", Choice(PENALTIES), "The concave function of each difference.")
    tv: str = _setting(
        MODEL, "isotropic", Choice(("isotropic", "anisotropic")),
        "Penalise the length of the gradient, across colours too, or each difference alone.",
    )  # fmt: skip
    chroma_weight: float | None = _setting(
        MODEL,
        None,
        _POSITIVE,
        "Weight of colour against brightness in isotropic TV. It is 1 by default if sigma is given.",
    )
    boundary: str = _setting(
        MODEL, "open", Choice(("open", "periodic")), "The scene goes on outside the frame, or wraps around."
    )
    full_scale: float | None = _setting(
        MODEL, None, _POSITIVE, "The pixel value that counts as 1 in sigma, epsilon and noise."
    )
    refine: bool | None = _setting(
        MODEL,
        None,
        Switch(),
        "Bring back texture after the solve. By default, on for photographs unless sigma is given.",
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
        SOLVER,
        None,
        _POSITIVE,
        "Lower epsilon gradually from this value. By default, that is done unless alpha is given.",
    )
    relaxation: float | None = _setting(
        SOLVER,
        None,
        Number(above=0, most=1.99),
        "ADMM's over-relaxation factor; 1 means none. It is 1 by default if alpha is given.",
    )
    inner_iterations: int = _setting(SOLVER, 10, _COUNT, "Reweighted steps in each iteration of in-loop-admm.")
    precision: str = _setting(SOLVER, "float32", Choice(("float32", "float64")), "The arithmetic of the solve.")
    engine: str | None = _setting(
        SOLVER,
        None,
        Choice(("numba", "numpy")),
        "The code that iterates. By default, numba if the job is large enough to repay loading it.",
    )
    tile: int | None = _setting(
        SOLVER, None, Number(least=0, whole=True), "Side of a tile in pixels, less its overlap. 0 solves in one piece."
    )

    def updated(self, values: Mapping[str, object]) -> Settings:
        """Return a copy of these settings in which new values replace the old.

        Args:
            values: Unchecked values by setting name, in any spelling. Each also replaces any value that a single
                channel has for that setting, unless `values` sets `channels` too.

        Raises:
            SettingsError: A name is unknown or a value is invalid.
        """
        checked = _check_all(values)
        if self.channels and "channels" not in checked:
            remaining = tuple(
                {key: overrides[key] for key in overrides if key not in checked} for overrides in self.channels
            )
            checked["channels"] = remaining if any(remaining) else None
        return replace(self, **checked)

    @property
    def states_objective(self) -> bool:
        """Whether sigma, the weight of the prior, is set for the image or for any channel.

        The user has then fixed the objective function, so automatic choices that would alter it are turned off.
        """
        return self.sigma is not None or any(overrides.get("sigma") is not None for overrides in self.channels or ())

    def for_channel(self, index: int) -> Settings:
        """Return the settings for channel `index`: the shared ones, with that channel's overrides applied."""
        return replace(self, channels=None, **self.channels[index]) if self.channels else self

    def channel_settings(self) -> list[Settings]:
        """Return the settings for each entry under `channels`, or just these settings if there are no entries.

        This lets a check cover every channel without knowing how many the image has.
        """
        return [self.for_channel(index) for index in range(len(self.channels or ()) or 1)]

    def as_dict(self) -> dict[str, object]:
        """Return the values by setting name, leaving out those that are None (automatic).

        They can thus be passed as keywords, or laid over defaults without hiding them.
        """
        return {name: value for name in DECLARATIONS if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Declaration:
    """The description of one setting, from which its flag and its documentation are built.

    Attributes:
        name: The config key and Python keyword.
        default: The value when none is given. None means automatic.
        group: The heading, one of `GROUPS`, under which it is listed.
        parse: Checks and converts a value, or raises ValueError.
        help: The text that `--help` shows.
    """

    name: str
    default: object
    group: str
    parse: Callable[[object], object]
    help: str


DECLARATIONS = {each.name: Declaration(each.name, each.default, **each.metadata) for each in fields(Settings)}

# These settings describe the whole image, so they cannot differ between channels.
_WHOLE_IMAGE_SETTINGS = ("channels", "axes", "mask", "skip_padding", "nodata", "bayer", "z_step", "voxel_size")
# An error message maps these names to ours, because the closest spelling would suggest the wrong setting.
_NAMES_IN_OTHER_TOOLS = {
    "iterations": ("max_iter", "maxiter", "max_iters", "num_iter", "n_iter", "niter"),
    "tolerance": ("tol",),
    "kernel": ("psf", "blur"),
    "sigma": ("lambda", "λ", "weight", "regularization", "regularisation"),
    "alpha": ("rho",),
    "solver": ("method", "algorithm"),
}


def check_setting(key: str, value: object) -> Any:
    """Check and convert the value of one setting.

    Args:
        key: The setting's name, in the spelling of `canonical_key`.
        value: What the user gave. `None` and `auto` select the default.

    Returns:
        The value in the form that `Settings` holds.

    Raises:
        SettingsError: The name is unknown or the value is invalid.
    """
    if key not in DECLARATIONS:
        intended = next((name for name, synonyms in _NAMES_IN_OTHER_TOOLS.items() if key in synonyms), key)
        raise SettingsError(f"unknown setting '{key}': {suggestion(intended, DECLARATIONS)}")
    declaration = DECLARATIONS[key]
    if value is None or (isinstance(value, str) and canonical_key(value) == "auto"):
        return declaration.default
    if key == "channels":
        return _check_channels(value)
    try:
        return declaration.parse(value)
    except ValueError as error:
        raise SettingsError(f"{key} {error}") from None


def _check_all(values: Mapping[str, object]) -> dict[str, Any]:
    """Check several settings, and return their values under the canonical spellings of their names."""
    return {canonical_key(key): check_setting(canonical_key(key), value) for key, value in values.items()}


def _check_channels(value: object) -> tuple[dict[str, Any], ...]:
    """Check the `channels` setting, which is a list with one mapping of overrides for each channel."""
    if not isinstance(value, list | tuple) or not all(isinstance(overrides, Mapping) for overrides in value):
        raise SettingsError("channels must be a list with a mapping of settings for each channel")
    if misplaced := [
        key for overrides in value for key in map(canonical_key, overrides) if key in _WHOLE_IMAGE_SETTINGS
    ]:
        raise SettingsError(f"{misplaced[0]} belongs to the whole image, and cannot be set under channels")
    return tuple(map(_check_all, value))
