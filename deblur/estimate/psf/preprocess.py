"""A table that was given as a kernel, made into one: a bead on its camera's background, or a lamp's trail on a wall.

A table that is a kernel already comes back as it is, and so does one that was mended before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.errors import SettingsError
from deblur.estimate.noise.background import MAD_TO_STD, mean_square, roughness
from deblur.estimate.psf.beads import distilled
from deblur.estimate.psf.points import faded_out, patch_at
from deblur.model.kernels import fwhm_per_axis

LEAST_SIDE = 9  # a smaller table has no rim to speak of


@dataclass(frozen=True, eq=False)
class _Ground:
    level: np.ndarray  # (rows, columns)
    noise: float
    unevenness: float  # of the rim about the level, noise included
    doubt: float  # how far the level may be off


def preprocess_psf(table: np.ndarray, is_cut_out: bool = False) -> tuple[np.ndarray, list[str]]:
    """The kernel, and what was done. A cut-out is from a photograph, and in linear light."""
    if min(table.shape[-2:]) < LEAST_SIDE or np.ptp(table) == 0:
        return table, []
    done = []
    if _is_in_corners(table):
        table = np.fft.fftshift(table)
        done.append("its centre was in the corners, as for an FFT, and was moved to the middle")
    ground = _ground(table)
    if table.min() >= 0 and (ground.level - table).max() > 3 * (table - ground.level).max() + 10 * ground.unevenness:
        table, ground = ground.level - table, _ground(ground.level - table)
        done.append("it was dark on a bright ground, and was inverted")
    light = table - ground.level
    has_ground = _has_ground(table, ground)
    is_cut_out = is_cut_out or (not has_ground and _is_on_a_wall(table, ground))
    if not (is_cut_out or has_ground):
        _refuse_a_picture(table, ground)
        return _centred(table, done, least=1.0) if table.ndim == 3 else table, done
    if light.max() < 7 * ground.unevenness:
        raise SettingsError("the kernel is no PSF: nothing in it stands out of its background and noise")
    if abs(level := ground.level.mean()) > 1e-9 * light.max():
        done.append(f"{'its ground' if is_cut_out else f'a background of {level:.4g}'} was subtracted")
    if is_cut_out:
        kernel = _trail(light, ground)
    elif ground.noise and (beads := distilled(light, ground.noise, ground.doubt)):
        kernel = beads[0]
        done.append(f"{beads[1]} beads were distilled to one PSF")
    else:
        if ground.noise and np.count_nonzero(table == table.max()) >= 4:
            done.append("its peak is saturated, so it is too wide: take a shorter exposure")
        kernel = (
            faded_out(light, ground.noise, ground.doubt)
            if ground.noise
            else np.where(light > 1e-9 * light.max(), light, 0)
        )
        kernel = _centred(kernel, done, least=0.15) if ground.noise or kernel.ndim == 3 else kernel
    return _with_dark_rim(np.maximum(kernel, 0)), done


def _rim(shape: tuple[int, ...], depth: int) -> np.ndarray:
    rim = np.ones(shape[-2:], bool)
    rim[depth:-depth, depth:-depth] = False
    return rim


def _is_in_corners(table: np.ndarray) -> bool:
    middle = tuple(side // 2 for side in table.shape)
    corners = table[(0,) * (table.ndim - 2)][np.ix_([0, -1], [0, -1])]
    is_dark = max(abs(table[middle]), abs(np.median(table))) < 0.1 * (corners.min() - 0.01 * table.max())
    return bool(table.flat[0] == table.max() and is_dark)


def _ground(table: np.ndarray) -> _Ground:
    """A plane through the rim. In a stack, that of the planes near the focus, which the cone of haze does not reach."""
    planes = table.reshape(-1, *table.shape[-2:])
    focus = int(np.argmax(planes.max(axis=(1, 2))))
    planes = planes[max(focus - 1, 0) : focus + 2]
    rim = _rim(table.shape, 1 if min(table.shape[-2:]) < 20 else 2)
    terms = np.stack([np.ones(rim.shape), *(each - each.mean() for each in np.indices(rim.shape))], axis=-1)
    values, at = planes[:, rim].ravel(), np.tile(terms[rim], (len(planes), 1))
    plane = np.array([np.median(values), 0, 0])
    for _ in range(4):
        misfit = values - at @ plane
        scatter = MAD_TO_STD * float(np.median(np.abs(misfit)))
        near = np.abs(misfit) <= 4 * (scatter or min(np.sqrt(mean_square(misfit)), 0.01 * np.ptp(table)))
        plane += np.linalg.lstsq(at[near], misfit[near])[0]
    unevenness = float(np.sqrt(np.mean((values - at @ plane)[near] ** 2)))
    if np.ptp(terms[rim][:, 1:] @ plane[1:]) < 12 * unevenness / np.sqrt(len(values)) or table.ndim == 3:
        plane[1:] = 0
    # Rings are the same on opposite sides, and noise is not.
    lopsided = np.sqrt(mean_square(np.diff(values - values[::-1])) / 4)
    noise = float(
        min(np.sqrt(mean_square(roughness(planes)[:, rim[1:-1, 1:-1] | _rim(rim[2:, 2:].shape, 1)])), lopsided)
    )
    doubt = 2 * noise / len(values) ** 0.5
    return _Ground(terms @ plane, noise if noise > 1e-7 * np.ptp(table) else 0.0, unevenness, doubt)


def _has_ground(table: np.ndarray, ground: _Ground) -> bool:
    """The rim of a kernel that was only cut short still slopes, and lies below most of the table."""
    level, peak = float(ground.level.mean()), float(table.max())
    slack = 1e-3 * abs(level)
    is_level = ground.unevenness <= 2 * ground.noise + slack
    # Haze lifts most of a stack, but not most of its plane of focus.
    plane = table[np.unravel_index(np.argmax(table), table.shape)[:-2]]
    is_typical = np.median(plane - ground.level) <= 2 * ground.unevenness + slack
    if not ground.noise:
        return bool(is_level and is_typical and level > 0 and peak > 1.05 * level)
    # An estimated kernel has specks on its rim, among zeros. Random weights have no peak.
    is_noisy = np.mean(plane[_rim(plane.shape, 1)] == 0) < 0.25
    stands_out = peak - level > 7 * ground.unevenness or min(plane.shape) >= 32
    return bool(is_level and is_typical and is_noisy and stands_out)


def _is_on_a_wall(table: np.ndarray, ground: _Ground) -> bool:
    """Whether a plane is mostly a ground that is patterned, or smoothed by JPEG."""
    light, unevenness = table - ground.level, ground.unevenness
    is_lifted = ground.level.min() > 4 * unevenness and light.max() > 10 * unevenness
    return bool(table.ndim == 2 and is_lifted and np.median(light) < unevenness and _is_lopsided(light, 0.02))


def _is_lopsided(table: np.ndarray, share: float) -> bool:
    return bool(np.abs(table - table[..., ::-1, ::-1]).sum() > share * np.abs(table).sum())


def _refuse_a_picture(table: np.ndarray, ground: _Ground) -> None:
    """A blur that reaches its rim everywhere, as a box or a cut-off Gaussian does, is at least symmetric."""
    if min(table.shape[-2:]) >= 48 and _is_lopsided(table, 0.15) and ground.level.mean() > 0.1 * table.max():
        raise SettingsError(
            "the kernel looks like a picture, and not like a point of light: it is bright up to its rim"
        )


def _trail(light: np.ndarray, ground: _Ground) -> np.ndarray:
    """What hangs together with the brightest part. JPEG's ripples and the ground's own pattern do not."""
    least = max(4 * ground.unevenness, 0.02 * light.max())
    labels, _ = ndimage.label(light > least, np.ones((3, 3)))
    trail = np.isin(labels, labels[light > 0.25 * light.max()])
    if trail[_rim(light.shape, 1)].mean() > 0.1:
        raise SettingsError("the kernel's trail runs out of it: cut it out with dark ground all round")
    return np.where(ndimage.binary_dilation(trail), light, 0)


def _centred(kernel: np.ndarray, done: list[str], least: float) -> np.ndarray:
    """A bead's peak moved to the centre, if it is `least` pixels off. A shake stays where the user put it."""
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    bright = kernel > kernel[peak] / 2
    core, widths = patch_at(bright, tuple(map(int, peak))), fwhm_per_axis(kernel)
    centre = np.array(ndimage.center_of_mass(np.where(core, kernel - kernel[peak] / 2, 0)))
    offset = centre - np.array(kernel.shape) // 2
    if np.abs(offset).max() < least or min(widths[-2:]) < 1.2 or not _is_round(kernel[peak[:-2]], centre[-2:]):
        return kernel
    whole = np.rint(offset).astype(int)
    halves = [
        max(at, side - 1 - at) for at, side in zip(np.array(kernel.shape) // 2 + whole, kernel.shape, strict=True)
    ]
    before = np.array(halves) - np.array(kernel.shape) // 2 - whole
    kernel = np.pad(kernel, [(b, 2 * h + 1 - b - n) for b, h, n in zip(before, halves, kernel.shape, strict=True)])
    done.append(f"the bead was re-centred by ({', '.join(f'{0 - each:.1f}' for each in offset)}) pixels")
    rest = np.where((np.array(widths) >= 2) & (np.abs(offset - whole) > 0.05), whole - offset, 0)
    return (
        np.maximum(ndimage.shift(kernel, rest, order=3), 0) * (ndimage.maximum_filter(kernel, 3) > 0)
        if rest.any()
        else kernel
    )


def _is_round(plane: np.ndarray, centre: np.ndarray) -> bool:
    """Whether its bright part looks much the same after a quarter turn."""
    bright = np.maximum(plane - 0.1 * plane.max(), 0)
    turn = np.array([[0, 1], [-1, 0]])
    turned = ndimage.affine_transform(bright, turn, centre - turn @ centre, order=1)
    return bool(np.sum(bright * turned) > 0.9 * np.linalg.norm(bright) * np.linalg.norm(turned))


def _with_dark_rim(kernel: np.ndarray) -> np.ndarray:
    """Cut to where there is light, about the same centre, with a rim of zeros to show that no background is left."""
    for axis, side in enumerate(kernel.shape):
        lit = np.flatnonzero(kernel.any(axis=tuple(other for other in range(kernel.ndim) if other != axis)))
        half = int(np.abs(lit - side // 2).max())
        padded = np.pad(kernel, [(1, 1) if other == axis else (0, 0) for other in range(kernel.ndim)])
        kernel = padded.take(np.arange(side // 2 - half + 1, side // 2 + half + 2), axis)
    return np.pad(kernel, [(0, 0)] * (kernel.ndim - 2) + [(2, 2)] * 2)
