"""Recognising a microscope's z-stack that comes without a kernel, and advising the user.

Its blur is 3-D, and its objects are soft by nature, so an estimate made for photographs would only harm it. It is left
as it is, and a warning explains how to give its point spread function (PSF).
"""

from deblur.model.kernel_specs import MICROSCOPES, KernelSpec, described_optics, parse_spec
from deblur.model.kernels import is_spec
from deblur.settings import Settings


def needs_a_psf(settings: Settings, axes: str, shape: tuple[int, ...], letter: str = "Z") -> bool:
    """Test whether an image is a grey stack for whose blur the user has given nothing.

    A type of kernel to fit, a size, a region or settings for each channel count as a request for an estimate from
    single planes.

    Args:
        settings: The user's settings.
        axes: A letter for each axis of the image.
        shape: The image's shape.
        letter: The axis that must hold several planes: Z, or Q for an axis without a label.

    Returns:
        True if the user should be advised to give a PSF.
    """
    is_stack = "S" not in axes and any(each == letter and length > 1 for each, length in zip(axes, shape, strict=False))
    is_automatic = is_spec(settings.kernel) and str(parse_spec(settings.kernel)) == "auto" and not settings.region
    return is_stack and is_automatic and not settings.channels


def psf_advice(optics: KernelSpec | None = None, is_labelled: bool = True) -> str:
    """Compose the warning that explains how to give a z-stack's PSF.

    Args:
        optics: The type of microscope (`family`), with the parameters that the file states. The default is widefield.
        is_labelled: False if the stack's axis has no label, so that it could also hold pages or the frames of a film.

    Returns:
        The warning, which names the parameters that are still missing.
    """
    spec = optics or KernelSpec("widefield", {})
    opening = "a z-stack needs" if is_labelled else "each plane was taken as a picture. If this is a z-stack, it needs"
    if spec.family not in MICROSCOPES:
        return f"{opening} its PSF, and there is no model of this microscope: give a measured PSF, as --kernel psf.tif"
    if not (missing := spec.missing_optics(is_3d=True)):
        return f"{opening} its PSF: give --axes with a Z, and --kernel {spec.family} or a measured PSF"
    example = f"{spec.family}:{','.join(f'{key}=...' for key in missing)}"
    advice = f"{opening} its PSF: give --kernel {example} with {described_optics(missing)}"
    confocal_hint = "; for a confocal, --kernel confocal:... with excitation and pinhole too" * (
        spec.family == "widefield"
    )
    return f"{advice}{confocal_hint}; or a measured PSF, as --kernel psf.tif"
