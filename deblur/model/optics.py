"""A microscope's PSF from scalar diffraction, without aberrations. Lengths are in nm.

With a pupil of radius 1 that is lit evenly, and k = 2π/λ, the amplitude at a distance r from the axis and z from the
focus is  ∫ J₀(k·NA·ρ·r) · exp(i·k·z·√(n² − NA²ρ²)) ρ dρ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from deblur.errors import SettingsError
from deblur.model.kernel_shapes import check_kernel_shape

# How far the PSFs reach, in Airy radii sideways and in distances to the first dark point along the axis.
# Widefield haze goes on for ever, but from there it is so even that it passes for background.
_WIDEFIELD_REACH = 11, 8
_CONFOCAL_REACH = 4.5, 3
_WIDEST_CONE = 64  # pixels
_SAMPLES_PER_RADIUS = 6  # of the Airy disk
_MOST_SAMPLES = 9  # along each side of a pixel


def usual_index(na: float) -> float:
    """Air, water or oil: the first that objectives of this aperture are commonly made for."""
    return 1.0 if na < 1 else 1.333 if na <= 1.2 else 1.515 if na < 1.515 else 1.78


@dataclass(frozen=True)
class _Lens:
    na: float
    index: float
    wavelength: float

    def __post_init__(self) -> None:
        if self.na >= self.index:
            raise SettingsError(f"na {self.na:g} is impossible in a medium of index {self.index:g}: na must be lower")

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def depth(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, radii: np.ndarray, z: float) -> np.ndarray:
        """In one plane, at each of the `radii`."""
        from scipy.special import j0, roots_legendre

        k, farthest = 2 * math.pi / self.wavelength, float(radii.max())
        turns = farthest / self.airy_radius + abs(z) / self.depth
        nodes, weights = roots_legendre(32 + 4 * math.ceil(turns))
        rho = (nodes + 1) / 2
        pupil = weights * rho * np.exp(1j * k * z * np.sqrt(self.index**2 - (self.na * rho) ** 2))
        table = np.linspace(0, farthest, 2 + math.ceil(40 * farthest / self.airy_radius))
        amplitude = np.sum(j0(k * self.na * table[:, None] * rho) * pupil, axis=1)
        return np.asarray(np.interp(radii, table, np.abs(amplitude) ** 2))


class _Grid:
    """The voxels of a PSF, and the finer points over which each pixel is averaged."""

    def __init__(self, lens: _Lens, reach: tuple[float, float], pixel: float, plane: float, size: int, planes: int):
        self.side = size or 2 * math.ceil(reach[0] * lens.airy_radius / pixel) + 1
        count = (planes or 2 * math.ceil(reach[1] * lens.depth / plane) + 1) if plane else 1
        check_kernel_shape((count, self.side, self.side))
        if self.side * pixel > 2000 * lens.airy_radius or count * plane > 2000 * lens.depth:
            raise SettingsError(f"a voxel of {pixel:g} × {plane:g} nm is far coarser than these optics resolve")
        self.fine = min(2 * math.ceil(_SAMPLES_PER_RADIUS * pixel / lens.airy_radius / 2) + 1, _MOST_SAMPLES)
        self.step = pixel / self.fine
        self.distances = np.abs(np.arange(count) - count // 2)
        self.depths = plane * np.arange(count // 2 + 1)

    def radii(self, margin: int = 0) -> np.ndarray:
        x = self.step * (np.arange(-margin, self.side * self.fine + margin) - self.side // 2 * self.fine)
        x -= self.step * (self.fine // 2)
        return np.asarray(np.hypot(x, x[:, None]))

    def pixels(self, fine: np.ndarray) -> np.ndarray:
        return np.asarray(fine.reshape(self.side, self.fine, self.side, self.fine).mean(axis=(1, 3)))

    def mirrored(self, planes: list[np.ndarray]) -> np.ndarray:
        return np.stack(planes)[self.distances] if len(self.distances) > 1 else planes[0]


def widefield(
    na: float, wavelength: float, pixel: float, plane: float = 0, index: float = 0, size: int = 0, planes: int = 0
) -> np.ndarray:
    """Without a distance between planes, it is the plane of focus alone."""
    lens = _Lens(na, index or usual_index(na), wavelength)
    # The cone of haze is followed out to 45°, or a deep stack's first and last planes would keep theirs.
    cone = min(planes // 2 * plane * min(math.tan(math.asin(na / lens.index)), 1), _WIDEST_CONE * pixel)
    reach = max(_WIDEFIELD_REACH[0], cone / lens.airy_radius), _WIDEFIELD_REACH[1]
    grid = _Grid(lens, reach, pixel, plane, size, planes)
    radii = grid.radii()
    return grid.mirrored([grid.pixels(lens.intensity(radii, z)) for z in grid.depths])


def confocal(
    na: float,
    wavelength: float,
    excitation: float,
    pinhole: float,
    pixel: float,
    plane: float = 0,
    index: float = 0,
    size: int = 0,
    planes: int = 0,
) -> np.ndarray:
    """The excitation's PSF, times the share of the emission that passes a `pinhole` so many Airy disks wide."""
    from scipy.signal import fftconvolve

    emitted, exciting = (_Lens(na, index or usual_index(na), each) for each in (wavelength, excitation))
    wider = max(pinhole, 1)  # an open pinhole lets haze in
    reach = min(wider * _CONFOCAL_REACH[0], _WIDEFIELD_REACH[0]), min(wider * _CONFOCAL_REACH[1], _WIDEFIELD_REACH[1])
    grid = _Grid(emitted, reach, pixel, plane, size, planes)
    radius = pinhole * emitted.airy_radius / grid.step
    margin = math.ceil(radius)
    x = np.arange(-margin, margin + 1)
    hole = np.clip(radius + 0.5 - np.hypot(x, x[:, None]), 0, 1)
    radii, wider_radii = grid.radii(), grid.radii(margin)

    def at_depth(z: float) -> np.ndarray:
        passed = fftconvolve(emitted.intensity(wider_radii, z), hole, "valid")
        return grid.pixels(exciting.intensity(radii, z) * np.maximum(passed, 0))

    return grid.mirrored([at_depth(z) for z in grid.depths])
