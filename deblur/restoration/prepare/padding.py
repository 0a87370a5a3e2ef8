"""Pixels that are not the scene. They join the mask, so that no estimate or fit sees them, and are then copied."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from deblur.estimate.content.borders import find_borders
from deblur.restoration.prepare.layout import as_mask, resolve_axes
from deblur.restoration.prepare.levels import rescaled
from deblur.restoration.result import Result
from deblur.settings import Settings

_LEAST_SHARE = 0.2  # of the planes; fill in fewer is chance
_POLL = 64  # planes that are asked first, if there are many


@dataclass(frozen=True, eq=False)
class Padding:
    image: np.ndarray
    requested: Settings
    where: np.ndarray | None = None  # of the image's shape
    mask: np.ndarray | None = None  # that and the user's own
    causes: tuple[str, ...] = ()
    was_found: bool = False  # rather than stated by `nodata`

    @staticmethod
    def of(image: np.ndarray, requested: Settings, hidden: np.ndarray | None = None) -> Padding:
        """`hidden` is where a file is transparent, or lacks a frame. It has no axis of samples."""
        axes = resolve_axes(image.shape, requested.axes, False)
        found = {}
        if requested.skip_padding or (requested.skip_padding is None and not requested.states_objective):
            found["bars or fill"] = _fill(image, axes)
            if hidden is not None:
                found["transparency or missing frames"] = hidden.reshape(
                    hidden.shape + (1,) * (image.ndim - hidden.ndim)
                )
        if requested.nodata is not None:
            found[f"nodata, {requested.nodata:g}"] = image == _stored(requested.nodata, image.dtype)
        parts = {cause: part for cause, part in found.items() if part is not None and part.any() and not part.all()}
        if not parts:
            return Padding(image, requested)
        where = np.logical_or.reduce(np.broadcast_arrays(*parts.values()))
        if (own := as_mask(requested.mask, image.shape, axes)) is not None:  # which asks for its pixels to be filled in
            where = where & ~own
        mask = np.broadcast_to(where if own is None else where | own, image.shape)
        if mask.all() or not where.any():
            return Padding(image, requested)
        was_found = any(not cause.startswith("nodata") for cause in parts)
        return Padding(image, requested, np.broadcast_to(where, image.shape), mask, tuple(parts), was_found)

    @property
    def settings(self) -> Settings:
        return self.requested if self.mask is None else replace(self.requested, mask=self.mask)

    def put_back(self, result: Result) -> Result:
        """The result, with these pixels as they were, and settings that find them again."""
        settings = {key: value for key, value in result.settings.items() if key != "mask"}
        settings |= {"skip_padding": self.was_found} | (
            {} if self.requested.mask is None else {"mask": self.requested.mask}
        )
        output = result.image
        if self.requested.nodata is not None and np.isfinite(
            nodata := _stored(self.requested.nodata, self.image.dtype)
        ):
            _avoid(output, rescaled(np.array([nodata]), output.dtype)[0])
        if self.where is None:
            return replace(result, settings=settings)
        output[self.where] = copied = rescaled(self.image[self.where], output.dtype)
        note = (
            f"{100 * copied.size / output.size:.2g}% of the pixels are not the scene ({'; '.join(self.causes)}), "
            "and were copied as they are; --no-skip-padding restores them too"
        )
        return replace(result, settings=settings, warnings=(note, *result.warnings))


def _fill(image: np.ndarray, axes: str) -> np.ndarray | None:
    """Each plane is judged by itself: the overhang of a deskewed stack moves from one to the next."""
    shape = [1 if letter == "S" else side for letter, side in zip(axes, image.shape, strict=True)]
    found = np.zeros(shape, bool)
    planes, marks = (_as_planes(each, axes) for each in (image, found))
    places = list(np.ndindex(planes.shape[:-3]))
    if len(places) > 2 * _POLL:  # at random, as even steps could keep time with a series of stacks
        polled = np.random.default_rng(0).choice(len(places), _POLL, replace=False)
        if np.mean([find_borders(planes[places[index]]) is not None for index in polled]) < _LEAST_SHARE / 4:
            return None
    for place in places:
        if (own := find_borders(planes[place])) is not None:
            marks[place] = own[..., None]
    if marks.any(axis=(-3, -2, -1)).mean() < _LEAST_SHARE:
        return None
    if len(places) == 1:
        return found
    # What is fill in those planes is so in the others, where too little of it, or nothing else, is to be seen.
    values = planes[np.broadcast_to(marks, planes.shape)][:: len(places)]
    if (values == values[0]).all():
        for place in places:
            is_fill = (planes[place] == values[0]).all(axis=-1)
            for axis in (0, 1):
                whole = is_fill.all(axis=axis, keepdims=True)
                for step in (1, -1):
                    inwards = np.s_[::step, ::step]
                    marks[place][..., 0] |= np.logical_and.accumulate(whole[inwards], axis=1 - axis)[inwards]
    return found


def _as_planes(array: np.ndarray, axes: str) -> np.ndarray:
    array, axes = (array, axes) if "S" in axes else (array[..., None], axes + "S")
    return np.moveaxis(array, [axes.index(letter) for letter in "YXS"], [-3, -2, -1])


def _stored(value: float, dtype: np.dtype) -> np.generic:
    """A file may state a float's value with more digits, or fewer, than the type has."""
    if dtype.kind == "f":
        value = min(max(value, float(np.finfo(dtype).min)), float(np.finfo(dtype).max))
    elif dtype.kind == "b" or value != round(value) or not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:
        return np.float64(np.nan)
    stored: np.generic = dtype.type(value)
    return stored


def _avoid(output: np.ndarray, nodata: np.generic) -> None:
    """A restored pixel must not read as missing."""
    if output.dtype.kind == "f":
        output[output == nodata] = np.nextafter(nodata, output.dtype.type(np.inf if nodata.item() <= 0 else 0))
    elif output.dtype.kind in "iu":
        output[output == nodata] = nodata.item() + (1 if nodata.item() <= 0 else -1)
