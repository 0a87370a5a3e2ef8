"""Lengths as microscopy files state them."""

import math

_NANOMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "\\u00B5m"), 1e3),
    **{"pm": 1e-3, "Å": 0.1, "nm": 1.0, "mm": 1e6, "cm": 1e7, "m": 1e9},
}


def positive(value: object, factor: float = 1.0) -> float | None:
    """The size of a number that a file states. Files write 0, or nothing, for what they do not know."""
    try:
        number = abs(float(str(value))) * factor
    except ValueError:
        return None
    return float(f"{number:.12g}") if 0 < number < math.inf else None


def nanometres(value: object, unit: str) -> float | None:
    return positive(value, _NANOMETRES.get(unit, 0))


def ratio(z: object, z_unit: str, x: object, x_unit: str) -> float | None:
    """Like units need not be known."""
    over, under = (positive(z), positive(x)) if z_unit == x_unit else (nanometres(z, z_unit), nanometres(x, x_unit))
    return over / under if over and under else None


def airy_units(diameter_nm: float | None, emission_nm: float | None, na: float | None) -> float | None:
    """Of a pinhole whose image in the specimen has this diameter."""
    return diameter_nm * na / (1.22 * emission_nm) if diameter_nm and emission_nm and na else None
