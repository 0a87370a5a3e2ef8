"""A microscope's z-stack that comes without a kernel.

Its blur is 3-D, and its objects are soft by nature, so an estimate made for photographs would only harm it. It is left
as it is, and the user is told how to give its point spread function (PSF).
"""

from deblur.model.kernel_specs import MICROSCOPES, KernelSpec, described_optics, parse_spec
from deblur.model.kernels import is_spec
from deblur.settings import Settings


def needs_a_psf(settings: Settings, axes: str, shape: tuple[int, ...], letter: str = "Z") -> bool:
    """Whether an image has grey planes along the axis with this letter, and the user has said nothing of its blur.

    A kernel type to fit, a size or a region asks for an estimate from single planes, and gets it.
    """
    is_stack = "S" not in axes and any(each == letter and length > 1 for each, length in zip(axes, shape, strict=False))
    is_open = is_spec(settings.kernel) and str(parse_spec(settings.kernel)) == "auto" and not settings.region
    return is_stack and is_open and not settings.channels


def psf_advice(known: KernelSpec | None = None, is_labelled: bool = True) -> str:
    """What to give for a z-stack, as a warning.

    Args:
        known: The kind of microscope, with the values that are known already.
        is_labelled: False if the stack's axis has no label, so that it could also hold pages or the frames of a film.
    """
    spec = known or KernelSpec("widefield", {})
    opening = "a z-stack needs" if is_labelled else "no blur was found in single planes. If this is a z-stack, it needs"
    if spec.family not in MICROSCOPES:
        return f"{opening} its PSF, and there is no model of this microscope: give a measured PSF, as --kernel psf.tif"
    if not (missing := spec.missing_optics(is_3d=True)):
        return f"{opening} its PSF: give --axes with a Z, and --kernel {spec.family} or a measured PSF"
    example = f"{spec.family}:{','.join(f'{key}=...' for key in missing)}"
    advice = f"{opening} its PSF: give --kernel {example} with {described_optics(missing)}"
    confocal = "; for a confocal, --kernel confocal:... with excitation and pinhole too" * (spec.family == "widefield")
    return f"{advice}{confocal}; or a measured PSF, as --kernel psf.tif"
