"""The kernels that a user gave, made ready for this image: optics get its voxel, and tables are checked."""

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

_SAME_SIZE = 0.02
_MOST_ZOOM = 10
_MOST_PLANES = 81


def preprocesses_kernel(requested: Settings) -> bool:
    return not requested.states_objective if requested.mend_kernel is None else requested.mend_kernel


def with_kernels_ready(settings: Settings, shape: tuple[int, ...]) -> tuple[Settings, list[str]]:
    """The settings with specs that are complete and tables that are kernels, and what was done to the tables."""
    if settings.z_step is None and len(settings.voxel_size or ()) == 2:
        pixel, plane = settings.voxel_size or ()
        settings = replace(settings, z_step=plane / pixel)
    if not settings.channels:
        changes, done = _ready(settings, shape)
        return settings.updated(changes), [f"kernel: {'; '.join(done)}"] if done else []
    channels, notes = [], []
    for index, own in enumerate(settings.channels):
        try:
            changes, done = _ready(settings.for_channel(index), shape)
        except SettingsError as error:
            raise SettingsError(f"channel {index + 1}: {error}") from None
        channels.append(own | changes)
        notes += [f"kernel of channel {index + 1}: {'; '.join(done)}"] * bool(done)
    return replace(settings, channels=tuple(channels)), notes


def _ready(requested: Settings, shape: tuple[int, ...]) -> tuple[dict[str, object], list[str]]:
    kernel = requested.kernel
    if is_spec(kernel):
        spec = parse_spec(kernel)
        return {"kernel": str(_for_voxel(spec, requested, shape))} if spec.family in MICROSCOPES else {}, []
    if isinstance(kernel, KernelField):
        return {}, []
    values = kernel.values if isinstance(kernel, MeasuredKernel) else kernel
    if not preprocesses_kernel(requested):
        return {"kernel": values}, []
    table, done = checked_table(values)
    if isinstance(kernel, MeasuredKernel):
        table, done = _on_voxel(table, kernel.voxel_size, requested, done)
    is_changed = done or values is not kernel  # a file must be read in the same way again
    return {"kernel": table, "mend_kernel": True} if is_changed else {}, done


def checked_table(values: object) -> tuple[np.ndarray, list[str]]:
    table = as_table(values)
    if min(table.shape[-2:]) < 9 and not is_cut_out(values):  # too small to have a rim
        return table, []
    from deblur.estimate.psf.preprocess import preprocess_psf

    if not is_cut_out(values):
        return preprocess_psf(table)
    # A colour that is clipped has lost the trail's shape, which a dimmer one may still have.
    clipped = np.count_nonzero(table >= 250, axis=(0, 1))
    kernel, done = preprocess_psf(srgb_to_linear(table[..., clipped <= clipped.min() + 2] / 255).mean(axis=-1), True)
    warning = ["the trail is clipped, so its weights are too even: a dimmer lamp is better"] * int(clipped.min() > 4)
    return kernel, ["taken as a cut-out of a photograph, in sRGB values", *done, *warning]


def is_cut_out(values: object) -> bool:
    """Of a photograph: eight-bit colours on a ground. A kernel that was saved as a picture has none."""
    if not isinstance(values, np.ndarray) or values.dtype != np.uint8 or values.ndim != 3:
        return False
    return bool(values.shape[-1] == 3 and min(values.shape[:2]) >= 9 and np.median(values[[0, -1]]))


def _on_voxel(table: np.ndarray, own: object, requested: Settings, done: list[str]) -> tuple[np.ndarray, list[str]]:
    sizes, wanted = check_setting("voxel_size", own) or (), _voxel(requested)
    ratios = [size / other for size, other in zip(sizes, wanted, strict=False)] + [1.0, 1.0]
    ratios = [1.0 if abs(ratio - 1) < _SAME_SIZE else ratio for ratio in ratios]
    zooms = [ratios[1], ratios[0], ratios[0]][-table.ndim :]
    if set(zooms) == {1.0}:
        return table, done
    before, after = (" × ".join(f"{size:.4g}" for size in each[: table.ndim - 1]) for each in (sizes, wanted))
    if max(max(zooms), 1 / min(zooms)) > _MOST_ZOOM:
        raise SettingsError(
            f"the kernel's voxel of {before} nm cannot be meant for the image's of {after} nm: "
            "correct voxel_size, or turn mend_kernel off to take the kernel as it is"
        )
    table = np.pad(resampled(table, zooms), [(0, 0)] * (table.ndim - 2) + [(2, 2)] * 2)
    return table, [*done, f"resampled from a voxel of {before} nm to the image's {after} nm"]


def _voxel(requested: Settings) -> tuple[float, ...]:
    sizes = requested.voxel_size or ()
    return (sizes[0], sizes[0] * requested.z_step) if len(sizes) == 1 and requested.z_step else sizes


def _for_voxel(spec: KernelSpec, requested: Settings, shape: tuple[int, ...]) -> KernelSpec:
    given = dict(zip(("pixel", "plane"), _voxel(requested), strict=False)) | spec.parameters
    depth = _depth(shape, requested.axes)
    replace(spec, parameters=given).check_optics(depth > 1 and not requested.z_step and given.get("planes") != 1)
    if requested.z_step:
        given.setdefault("plane", given["pixel"] * requested.z_step)
    if depth == 1 and "plane" not in spec.parameters:
        given.pop("plane", None)
    given.setdefault("index", optics.usual_index(given["na"]))
    if spec.family == "widefield" and "plane" in given:
        # Every plane of it holds as much light. As deep as the stack, it leaves the stack's light as it is.
        given.setdefault("planes", min(_MOST_PLANES, max(depth - 1 + depth % 2, 3)))
    return replace(spec, parameters={key: float(f"{value:.6g}") for key, value in given.items()})


def _depth(shape: tuple[int, ...], axes: str | None) -> int:
    try:
        named = resolve_axes(shape, axes, not (axes is None and len(shape) == 3 and shape[-1] == 3))
    except SettingsError:
        return 1
    return shape[named.index("Z")] if "Z" in named else 1
