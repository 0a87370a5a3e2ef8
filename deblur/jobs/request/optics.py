"""The PSF of a microscope, from the optics that its file states."""

from dataclasses import replace

from deblur.io.picture import Optics, Picture
from deblur.model.kernel_specs import MICROSCOPES, PARAMETERS, KernelSpec, parse_spec
from deblur.restoration.prepare.z_stacks import needs_a_psf
from deblur.settings import Settings


def with_file_optics(spec: KernelSpec, optics: Optics, channel: int) -> KernelSpec:
    """A `widefield` or `confocal` spec, with the file's value for each parameter that the user left out."""
    each = {"wavelength": optics.emission_nm, "excitation": optics.excitation_nm, "pinhole": optics.pinhole_au}
    stated = {"na": optics.na, "index": optics.index} | {
        key: values[channel] for key, values in each.items() if channel < len(values)
    }
    # An index that is not above the aperture is impossible, so it is a default that nobody corrected.
    if (stated["index"] or 0) <= spec.parameters.get("na", optics.na or 0):
        del stated["index"]
    known = {key: value for key in PARAMETERS[spec.family] if (value := stated.get(key))}
    return replace(spec, parameters=known | spec.parameters)


def with_psf_of_optics(settings: Settings, picture: Picture) -> Settings:
    """For a z-stack without a kernel, ask for the PSF of its optics if all of them are known."""
    if needs_a_psf(settings, settings.axes or picture.axes, picture.pixels.shape):
        known = known_optics(settings, picture)
        if known.family in MICROSCOPES and not known.missing_optics(is_3d=True):
            return replace(settings, kernel=known.family)
    return settings


def known_optics(settings: Settings, picture: Picture) -> KernelSpec:
    """The kind of microscope that took a z-stack, and the parameters that are known for all of its channels.

    The values are those of the first channel. A file that shows no sign of a pinhole is taken for a widefield one.
    For a microscope of which there is no model, such as a light sheet, the spec is `auto`.
    """
    optics, axes = picture.optics, settings.axes or picture.axes
    if optics.modality == "other":
        return parse_spec("auto")
    family = optics.modality or "widefield"
    count = dict(zip(axes, picture.pixels.shape, strict=False)).get("C", 1)
    first, *others = (with_file_optics(KernelSpec(family, {}), optics, each).parameters for each in range(count))
    pixel, plane = (*(settings.voxel_size or (optics.pixel_nm,)), optics.plane_nm)[:2]
    voxel = {"pixel": pixel, "plane": plane or (pixel and pixel * (settings.z_step or picture.z_step or 0))}
    known = {key: value for key, value in first.items() if all(key in own for own in others)}
    return KernelSpec(family, known | {key: size for key, size in voxel.items() if size})
