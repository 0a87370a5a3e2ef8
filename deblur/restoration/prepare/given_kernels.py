"""Preparing the kernels that the user gave for one image.

A microscope's spec is completed with the image's voxel size and depth. An array may be a measured point spread function
(PSF), such as a bead or a point light's trail, so it is preprocessed: its background is removed, and it is centred and
resampled to the image's voxel size where necessary.

A spec is a kernel given by name and parameters, and its family is that name. A table is a kernel given as an array.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deblur.errors import SettingsError
from deblur.model import optics
from deblur.model.blurs import KernelField
from deblur.model.kernel_specs import MICROSCOPES, KernelSpec, parse_spec
from deblur.model.kernels import as_table, is_spec
from deblur.model.measured import MeasuredKernel, resampled
from deblur.model.tone_curves import srgb_to_linear
from deblur.restoration.prepare.layout import resolve_axes
from deblur.settings import Settings, check_setting

_VOXEL_TOLERANCE = 0.02  # Voxel sizes that differ by less than this fraction count as equal.
_MAX_ZOOM = 10  # Voxel sizes that differ by more than this factor are refused as a mistake.
_MAX_PLANES = 81  # A widefield PSF gets at most this many planes by default.


def preprocesses_kernel(requested: Settings) -> bool:
    """Return whether the `requested` settings turn on the preprocessing of kernel arrays.

    The setting `mend_kernel` decides. By default it is on, unless `sigma` is set.
    """
    return not requested.states_objective if requested.mend_kernel is None else requested.mend_kernel


def prepare_kernels(settings: Settings, shape: tuple[int, ...]) -> tuple[Settings, list[str]]:
    """Complete or preprocess the kernel of the whole image, or that of each channel.

    Args:
        settings: The user's settings.
        shape: The image's shape.

    Returns:
        The settings with the prepared kernels, and with `z_step` if it follows from the voxel size; and a warning for
        each kernel array that was changed or is doubtful.

    Raises:
        SettingsError: A spec lacks a parameter, or an array cannot be a PSF.
    """
    if settings.z_step is None and len(settings.voxel_size or ()) == 2:
        pixel, plane = settings.voxel_size or ()
        settings = replace(settings, z_step=plane / pixel)
    if not settings.channels:
        changes, actions = _prepare_kernel(settings, shape)
        return settings.updated(changes), [f"kernel: {'; '.join(actions)}"] if actions else []
    channels, warnings = [], []
    for index, overrides in enumerate(settings.channels):
        try:
            changes, actions = _prepare_kernel(settings.for_channel(index), shape)
        except SettingsError as error:
            raise SettingsError(f"channel {index + 1}: {error}") from None
        channels.append(overrides | changes)
        if actions:
            warnings.append(f"kernel of channel {index + 1}: {'; '.join(actions)}")
    return replace(settings, channels=tuple(channels)), warnings


def _prepare_kernel(requested: Settings, shape: tuple[int, ...]) -> tuple[dict[str, object], list[str]]:
    """Prepare one kernel, and return the settings to change and a description of each thing that was done to it."""
    kernel = requested.kernel
    if is_spec(kernel):
        spec = parse_spec(kernel)
        if spec.family not in MICROSCOPES:
            return {}, []
        return {"kernel": str(_complete_microscope_spec(spec, requested, shape))}, []
    if isinstance(kernel, KernelField):
        return {}, []
    values = kernel.values if isinstance(kernel, MeasuredKernel) else kernel
    if not preprocesses_kernel(requested):
        return {"kernel": values}, []
    table, actions = _preprocess_table(values)
    if isinstance(kernel, MeasuredKernel):
        table, actions = _resample_to_image_voxel(table, kernel.voxel_size, requested, actions)
    # `mend_kernel` is recorded, so that a run with the saved settings reads a kernel file in the same way.
    is_changed = actions or values is not kernel
    return {"kernel": table, "mend_kernel": True} if is_changed else {}, actions


def _preprocess_table(values: object) -> tuple[np.ndarray, list[str]]:
    """Preprocess an array into a kernel, and return that with a description of each thing that was done.

    A cut-out of a photograph is first converted from sRGB colour to grey linear intensity.
    """
    table = as_table(values)
    # A small array has no rim on which to measure a background.
    if min(table.shape[-2:]) < 9 and not is_photo_cut_out(values):
        return table, []
    from deblur.estimate.psf.preprocess import preprocess_psf

    if not is_photo_cut_out(values):
        return preprocess_psf(table)
    # A clipped colour has lost the trail's shape, so only the colours with the fewest clipped pixels are averaged.
    clipped_counts = np.count_nonzero(table >= 250, axis=(0, 1))
    linear = srgb_to_linear(table[..., clipped_counts <= clipped_counts.min() + 2] / 255).mean(axis=-1)
    kernel, actions = preprocess_psf(linear, True)
    actions = ["taken as a cut-out of a photograph, in sRGB values", *actions]
    if clipped_counts.min() > 4:
        actions.append("the trail is clipped, so its weights are too even: a dimmer lamp is better")
    return kernel, actions


def is_photo_cut_out(values: object) -> bool:
    """Return whether `values` look like a cut-out of a photograph: 8-bit RGB, at least 9×9, on a non-black background.

    A kernel that was saved as an image has a black background, which the top and bottom rows would show. A cut-out
    shows a point light's trail in sRGB, so it must be made linear and lose its background before it is a kernel.
    """
    if not isinstance(values, np.ndarray) or values.dtype != np.uint8 or values.ndim != 3:
        return False
    return bool(values.shape[-1] == 3 and min(values.shape[:2]) >= 9 and np.median(values[[0, -1]]))


def _resample_to_image_voxel(
    table: np.ndarray, kernel_voxel: object, requested: Settings, actions: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Resample a measured kernel from its own voxel size to the image's if they differ, and add that to `actions`."""
    kernel_sizes = check_setting("voxel_size", kernel_voxel) or ()
    image_sizes = _image_voxel(requested)
    # Sizes are listed as (pixel, plane), and one that is unknown on either side counts as equal.
    ratios = [size / other for size, other in zip(kernel_sizes, image_sizes, strict=False)] + [1.0, 1.0]
    ratios = [1.0 if abs(ratio - 1) < _VOXEL_TOLERANCE else ratio for ratio in ratios]
    zooms = [ratios[1], ratios[0], ratios[0]][-table.ndim :]
    if set(zooms) == {1.0}:
        return table, actions
    before, after = (
        " × ".join(f"{size:.4g}" for size in each[: table.ndim - 1]) for each in (kernel_sizes, image_sizes)
    )
    if max(max(zooms), 1 / min(zooms)) > _MAX_ZOOM:
        raise SettingsError(
            f"the kernel's voxel of {before} nm cannot be meant for the image's of {after} nm: "
            "correct voxel_size, or turn mend_kernel off to take the kernel as it is"
        )
    table = np.pad(resampled(table, zooms), [(0, 0)] * (table.ndim - 2) + [(2, 2)] * 2)
    return table, [*actions, f"resampled from a voxel of {before} nm to the image's {after} nm"]


def _image_voxel(requested: Settings) -> tuple[float, ...]:
    """Return the image's voxel size in nm as far as it is known: (pixel, plane), (pixel,) or nothing."""
    sizes = requested.voxel_size or ()
    return (sizes[0], sizes[0] * requested.z_step) if len(sizes) == 1 and requested.z_step else sizes


def _complete_microscope_spec(spec: KernelSpec, requested: Settings, shape: tuple[int, ...]) -> KernelSpec:
    """Complete a microscope's spec with the image's voxel size, the usual immersion index and the PSF's depth.

    The spec's own parameters take precedence. A single plane gets a 2-D PSF unless the spec states a plane spacing.
    """
    parameters = dict(zip(("pixel", "plane"), _image_voxel(requested), strict=False)) | spec.parameters
    depth = _stack_depth(shape, requested.axes)
    needs_plane_spacing = depth > 1 and not requested.z_step and parameters.get("planes") != 1
    replace(spec, parameters=parameters).check_optics(needs_plane_spacing)
    if requested.z_step:
        parameters.setdefault("plane", parameters["pixel"] * requested.z_step)
    if depth == 1 and "plane" not in spec.parameters:
        parameters.pop("plane", None)
    parameters.setdefault("index", optics.usual_immersion_index(parameters["na"]))
    if spec.family == "widefield" and "plane" in parameters:
        # Every plane of a widefield PSF has the same mass. A PSF as deep as the stack leaves the stack's flux
        # unchanged.
        parameters.setdefault("planes", min(_MAX_PLANES, max(depth - 1 + depth % 2, 3)))
    return replace(spec, parameters={key: float(f"{value:.6g}") for key, value in parameters.items()})


def _stack_depth(shape: tuple[int, ...], axes: str | None) -> int:
    """Return the length of the Z axis, or 1 if there is none. One unlabelled axis that is not colour counts as Z."""
    try:
        resolved_axes = resolve_axes(shape, axes, not (axes is None and len(shape) == 3 and shape[-1] == 3))
    except SettingsError:
        return 1
    return shape[resolved_axes.index("Z")] if "Z" in resolved_axes else 1
