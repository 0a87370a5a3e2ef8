"""Padding: pixels that are not part of the scene, such as black bars, fill, transparency and `nodata` values.

Padding is added to the mask, so that no estimate or fit uses it, and is afterwards copied to the output unchanged.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from deblur.estimate.content.borders import find_borders
from deblur.restoration.prepare.layout import as_mask, resolve_axes
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.result import Result
from deblur.settings import Settings

_MIN_PLANE_FRACTION = 0.2  # Fill that is found in a smaller fraction of the planes is put down to chance.
_SAMPLED_PLANES = 64  # In a long stack, this many planes are tested before all the others are searched.


@dataclass(frozen=True, eq=False)
class Padding:
    """The padding of one image.

    Attributes:
        image: The input.
        requested: The user's settings.
        is_padding: True at the padding, in the image's shape, or None if there is none.
        mask: The union of the padding and the user's mask, or None if there is no padding.
        causes: A description of each type of padding that is present, for the warning.
        was_detected: Whether any padding came from the image or its transparency, and not from the setting `nodata`.
    """

    image: np.ndarray
    requested: Settings
    is_padding: np.ndarray | None = None
    mask: np.ndarray | None = None
    causes: tuple[str, ...] = ()
    was_detected: bool = False

    @staticmethod
    def of(image: np.ndarray, requested: Settings, hidden: np.ndarray | None = None) -> Padding:
        """Find an image's padding.

        Args:
            image: The input.
            requested: The user's settings. `skip_padding` turns the search on or off, and by default it is on unless
                `sigma` is set. Pixels equal to `nodata` count in either case.
            hidden: True where the file is transparent or lacks a frame. It has no axis of colour samples.

        Returns:
            The padding. It is empty if it would leave no pixel to restore.
        """
        axes = resolve_axes(image.shape, requested.axes, False)
        candidates = {}
        if requested.skip_padding or (requested.skip_padding is None and not requested.states_objective):
            candidates["bars or fill"] = _find_fill(image, axes)
            if hidden is not None:
                broadcast_shape = hidden.shape + (1,) * (image.ndim - hidden.ndim)
                candidates["transparency or missing frames"] = hidden.reshape(broadcast_shape)
        if requested.nodata is not None:
            candidates[f"nodata, {requested.nodata:g}"] = image == _as_pixel_value(requested.nodata, image.dtype)
        parts = {
            cause: part for cause, part in candidates.items() if part is not None and part.any() and not part.all()
        }
        if not parts:
            return Padding(image, requested)
        is_padding = np.logical_or.reduce(np.broadcast_arrays(*parts.values()))
        # Pixels under the user's mask are to be filled in by the solve, so they must not be copied.
        if (user_mask := as_mask(requested.mask, image.shape, axes)) is not None:
            is_padding = is_padding & ~user_mask
        mask = np.broadcast_to(is_padding if user_mask is None else is_padding | user_mask, image.shape)
        if mask.all() or not is_padding.any():
            return Padding(image, requested)
        was_detected = any(not cause.startswith("nodata") for cause in parts)
        return Padding(image, requested, np.broadcast_to(is_padding, image.shape), mask, tuple(parts), was_detected)

    @property
    def settings(self) -> Settings:
        """The user's settings, with the padding added to the mask."""
        return self.requested if self.mask is None else replace(self.requested, mask=self.mask)

    def copy_into(self, result: Result) -> Result:
        """Copy the padding into the image of `result` in place, and return the result with a warning about it.

        The returned settings hold the user's own mask again, and a `skip_padding` that finds the same padding. There is
        no warning if there is no padding. Restored pixels that happen to equal `nodata` are moved to an adjacent value.
        """
        settings = {key: value for key, value in result.settings.items() if key != "mask"}
        settings["skip_padding"] = self.was_detected
        if self.requested.mask is not None:
            settings["mask"] = self.requested.mask
        output = result.image
        if self.requested.nodata is not None:
            nodata = _as_pixel_value(self.requested.nodata, self.image.dtype)
            if np.isfinite(nodata):
                _nudge_off_nodata(output, rescaled(np.array([nodata]), output.dtype)[0])
        if self.is_padding is None:
            return replace(result, settings=settings)
        output[self.is_padding] = copied = rescaled(self.image[self.is_padding], output.dtype)
        warning = (
            f"{100 * copied.size / output.size:.2g}% of the pixels are not the scene ({'; '.join(self.causes)}), "
            "and were copied as they are; --no-skip-padding restores them too"
        )
        return replace(result, settings=settings, warnings=(warning, *result.warnings))


def _find_fill(image: np.ndarray, axes: str) -> np.ndarray | None:
    """Return a mask of the bars and fill at an image's borders, with one colour sample, or None if there are none.

    Each plane is searched by itself, because the fill of a deskewed stack moves from one plane to the next.
    """
    shape = [1 if letter == "S" else side for letter, side in zip(axes, image.shape, strict=True)]
    is_fill = np.zeros(shape, bool)
    planes, plane_masks = _as_planes(image, axes), _as_planes(is_fill, axes)
    positions = list(np.ndindex(planes.shape[:-3]))
    if len(positions) > 2 * _SAMPLED_PLANES:
        # The sample is random, because even steps could land on the same plane of every stack in a series.
        sampled = np.random.default_rng(0).choice(len(positions), _SAMPLED_PLANES, replace=False)
        has_fill = [find_borders(planes[positions[index]]) is not None for index in sampled]
        if np.mean(has_fill) < _MIN_PLANE_FRACTION / 4:
            return None
    for position in positions:
        if (borders := find_borders(planes[position])) is not None:
            plane_masks[position] = borders[..., None]
    if plane_masks.any(axis=(-3, -2, -1)).mean() < _MIN_PLANE_FRACTION:
        return None
    if len(positions) == 1:
        return is_fill
    # The search misses planes that have very little fill, or nothing else. So if the fill has a single value, whole
    # rows and columns of that value are marked in every plane, from each border inwards.
    fill_values = planes[np.broadcast_to(plane_masks, planes.shape)][:: len(positions)]
    if (fill_values == fill_values[0]).all():
        for position in positions:
            has_fill_value = (planes[position] == fill_values[0]).all(axis=-1)
            for axis in (0, 1):
                whole_lines = has_fill_value.all(axis=axis, keepdims=True)
                for step in (1, -1):
                    inwards = np.s_[::step, ::step]
                    from_border = np.logical_and.accumulate(whole_lines[inwards], axis=1 - axis)[inwards]
                    plane_masks[position][..., 0] |= from_border
    return is_fill


def _as_planes(array: np.ndarray, axes: str) -> np.ndarray:
    """Return a view of an array as (*other axes, rows, columns, samples), with one sample if it is grey."""
    array, axes = (array, axes) if "S" in axes else (array[..., None], axes + "S")
    return np.moveaxis(array, [axes.index(letter) for letter in "YXS"], [-3, -2, -1])


def _as_pixel_value(value: float, dtype: np.dtype) -> np.generic:
    """Return the `nodata` value as a pixel of type `dtype`, or NaN, which equals no pixel, if the type cannot hold it.

    For floats it is rounded and clipped instead, since a file may state it with more or fewer digits than the type has.
    """
    if dtype.kind == "f":
        value = min(max(value, float(np.finfo(dtype).min)), float(np.finfo(dtype).max))
    elif dtype.kind == "b" or value != round(value) or not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:
        return np.float64(np.nan)
    stored: np.generic = dtype.type(value)
    return stored


def _nudge_off_nodata(output: np.ndarray, nodata: np.generic) -> None:
    """Move each pixel that equals `nodata` to an adjacent value, in place, so that it does not read as missing."""
    if output.dtype.kind == "f":
        output[output == nodata] = np.nextafter(nodata, output.dtype.type(np.inf if nodata.item() <= 0 else 0))
    elif output.dtype.kind in "iu":
        output[output == nodata] = nodata.item() + (1 if nodata.item() <= 0 else -1)
