"""Fills in the spec of a microscope's point spread function (PSF) from the optics in an image's metadata.

A spec names a kernel by its family, which here is `widefield` or `confocal`, and its parameters. These are the
numerical aperture `na`, the refractive `index` of the immersion medium, the emission `wavelength` and the `excitation`
wavelength in nm, the `pinhole` in Airy units, and the `pixel` and `plane` spacings in nm.
"""

import math
from dataclasses import replace

from deblur.io.picture import SQUARE_TOLERANCE, Optics, Picture
from deblur.model.kernel_specs import MICROSCOPES, PARAMETERS, KernelSpec, parse_spec
from deblur.model.kernels import is_microscope_spec
from deblur.restoration.prepare.z_stacks import needs_a_psf
from deblur.settings import Settings


def with_file_optics(spec: KernelSpec, optics: Optics, channel: int) -> KernelSpec:
    """Complete a microscope spec with the file's value for each parameter that the user left out.

    Args:
        spec: A `widefield` or `confocal` spec, with the user's parameters.
        optics: The optics metadata of the image.
        channel: The index of the channel whose wavelengths and pinhole to take.

    Returns:
        The completed spec. It still lacks any parameter that neither the user nor the file gave.
    """
    per_channel = {"wavelength": optics.emission_nm, "excitation": optics.excitation_nm, "pinhole": optics.pinhole_au}
    in_file = {"na": optics.na, "index": optics.index} | {
        key: values[channel] for key, values in per_channel.items() if channel < len(values)
    }
    # The refractive index always exceeds the numerical aperture. Any other value is a default that nobody corrected.
    if (in_file["index"] or 0) <= spec.parameters.get("na", optics.na or 0):
        del in_file["index"]
    known = {key: value for key in PARAMETERS[spec.family] if (value := in_file.get(key))}
    return replace(spec, parameters=known | spec.parameters)


def with_psf_of_optics(settings: Settings, picture: Picture) -> Settings:
    """Return `settings` with the microscope's PSF as the kernel, if `picture` is a z-stack for which none was given.

    This spares the user from giving a PSF that the file describes. The settings stay as they are unless the stack is
    grey and all the optical parameters of that PSF are known.
    """
    if needs_a_psf(settings, settings.axes or picture.axes, picture.pixels.shape):
        known = known_optics(settings, picture)
        if known.family in MICROSCOPES and not known.missing_optics(is_3d=True):
            return replace(settings, kernel=known.family)
    return settings


def known_optics(settings: Settings, picture: Picture) -> KernelSpec:
    """Describe the microscope that took a z-stack, as far as it is known.

    Args:
        settings: The user's settings, which may give the axes, the voxel size and the z step.
        picture: The image, with its metadata.

    Returns:
        A spec with the parameters that are known for every channel, at the first channel's values. A file that shows no
        sign of a pinhole is taken to be widefield. For a microscope of which there is no model, such as a light sheet,
        the spec is `auto`.
    """
    optics = picture.optics
    if optics.modality == "other":
        return parse_spec("auto")
    family = optics.modality or "widefield"
    axes = settings.axes or picture.axes
    channel_count = dict(zip(axes, picture.pixels.shape, strict=False)).get("C", 1)
    empty_spec = KernelSpec(family, {})
    first, *others = (with_file_optics(empty_spec, optics, index).parameters for index in range(channel_count))
    # The user's voxel size comes first. If the plane spacing is unknown, it follows from the z step, in pixels.
    pixel_nm, plane_nm = (*(settings.voxel_size or (optics.pixel_nm,)), optics.plane_nm)[:2]
    z_step = settings.z_step or picture.z_step or 0
    voxel = {"pixel": pixel_nm, "plane": plane_nm or (pixel_nm and pixel_nm * z_step)}
    known = {key: value for key, value in first.items() if all(key in channel for channel in others)}
    return KernelSpec(family, known | {key: size for key, size in voxel.items() if size})


def pixel_shape_warning(requested: Settings, picture: Picture) -> str | None:
    """Return a warning if `requested` has a PSF from the optics, which is for square pixels, and `picture` has not."""
    resolution = picture.metadata.resolution
    is_square = resolution is None or math.isclose(resolution.x, resolution.y, rel_tol=SQUARE_TOLERANCE)
    uses_optics = any(is_microscope_spec(channel.kernel) for channel in requested.channel_settings())
    if not uses_optics or (is_square and picture.optics.has_square_pixels):
        return None
    return "the pixels are not square, so the PSF from the optics is right only along X: give a measured PSF"
