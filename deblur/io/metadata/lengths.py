"""Parse the numbers and lengths in microscopy metadata, and convert them to nanometres and Airy units.

The results are the voxel size and optics from which a microscope's point spread function (PSF) is computed. Every
function returns None for a quantity that is unknown.
"""

import math

_NANOMETRES_PER_UNIT = {
    # The first two are the micro sign and the Greek mu. The last is ImageJ's escaped spelling.
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "\\u00B5m"), 1e3),
    **{"pm": 1e-3, "Å": 0.1, "nm": 1.0, "mm": 1e6, "cm": 1e7, "m": 1e9},
}


def parse_magnitude(value: object, factor: float = 1.0) -> float | None:
    """Return `abs(value) * factor` for a number or its text, or None unless that is positive and finite.

    Files write 0, or nothing, for an unknown quantity. The result is rounded to 12 significant digits, which removes
    the rounding error of a change of units.
    """
    try:
        number = abs(float(str(value))) * factor
    except ValueError:
        return None
    return float(f"{number:.12g}") if 0 < number < math.inf else None


def to_nanometres(value: object, unit: str) -> float | None:
    """Return the length `value`, given in `unit`, in nanometres, or None if either is unknown."""
    return parse_magnitude(value, _NANOMETRES_PER_UNIT.get(unit, 0))


def z_step_in_pixels(z_spacing: object, z_unit: str, pixel_width: object, x_unit: str) -> float | None:
    """Return the distance between z planes divided by the width of a pixel, or None if that is unknown.

    A 3-D restoration divides differences along z by this step, so that its penalty treats all directions alike.

    Args:
        z_spacing: The distance between planes, as a number or its text.
        z_unit: The unit of `z_spacing`.
        pixel_width: The width of a pixel, as a number or its text.
        x_unit: The unit of `pixel_width`. Equal units cancel, so they need not be recognised.
    """
    if z_unit == x_unit:
        z, x = parse_magnitude(z_spacing), parse_magnitude(pixel_width)
    else:
        z, x = to_nanometres(z_spacing, z_unit), to_nanometres(pixel_width, x_unit)
    return z / x if z and x else None


def to_airy_units(diameter_nm: float | None, emission_nm: float | None, na: float | None) -> float | None:
    """Return a pinhole's diameter in Airy units of 1.22 λ / NA, or None if an argument is unknown.

    The model of a confocal PSF takes its pinhole in these units.

    Args:
        diameter_nm: The diameter of the pinhole's image in the specimen.
        emission_nm: The emission wavelength λ.
        na: The objective's numerical aperture.
    """
    return diameter_nm * na / (1.22 * emission_nm) if diameter_nm and emission_nm and na else None
