"""The PSFs of widefield and confocal microscopes, from scalar diffraction without aberrations. Lengths are in nm.

These point spread functions are the kernels that a user names as `widefield:...` and `confocal:...`.

Take an evenly lit pupil of radius 1, the numerical aperture NA, a medium of refractive index n, and k = 2π/λ for the
wavelength λ. At a distance r from the axis and z from the focus, the amplitude is

    ∫ J₀(k·NA·ρ·r) · exp(i·k·z·√(n² − NA²ρ²)) ρ dρ    over 0 ≤ ρ ≤ 1,

and the intensity is its squared magnitude.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from deblur.errors import SettingsError
from deblur.model.kernel_shapes import check_kernel_shape

# The default half-widths of the PSFs: laterally in Airy radii, and axially in distances to the first axial minimum.
# Widefield haze has no end, but beyond this it is so even that it can be treated as background.
_WIDEFIELD_REACH = 11, 8
_CONFOCAL_REACH = 4.5, 3
_MAX_CONE_RADIUS = 64  # pixels out to which a widefield PSF is widened to hold its cone of defocus
_SAMPLES_PER_AIRY_RADIUS = 6  # the least density of the subsamples over which a pixel is averaged
_MAX_OVERSAMPLING = 9  # subsamples along each side of a pixel


def usual_immersion_index(na: float) -> float:
    """The refractive index of the usual immersion medium for the aperture `na`: air, water, oil or high-index oil."""
    return 1.0 if na < 1 else 1.333 if na <= 1.2 else 1.515 if na < 1.515 else 1.78


@dataclass(frozen=True)
class _Lens:
    """An ideal objective at one wavelength, in a medium of refractive index `index`."""

    na: float
    index: float
    wavelength: float

    def __post_init__(self) -> None:
        if self.na >= self.index:
            raise SettingsError(f"na {self.na:g} is impossible in a medium of index {self.index:g}: na must be lower")

    @property
    def airy_radius(self) -> float:
        """The radius of the first dark ring in the plane of focus."""
        return 0.61 * self.wavelength / self.na

    @property
    def axial_radius(self) -> float:
        """The distance from the focus to the first minimum on the axis."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, radii: np.ndarray, z: float) -> np.ndarray:
        """The unnormalised intensity at each of the `radii` from the axis, in the plane at `z` from the focus.

        The integral is taken by Gauss–Legendre quadrature along one radial profile, which is then interpolated.
        """
        from scipy.special import j0, roots_legendre

        k = 2 * math.pi / self.wavelength
        max_radius = float(radii.max())
        oscillations = max_radius / self.airy_radius + abs(z) / self.axial_radius  # of the integrand, roughly
        nodes, weights = roots_legendre(32 + 4 * math.ceil(oscillations))
        rho = (nodes + 1) / 2
        pupil = weights * rho * np.exp(1j * k * z * np.sqrt(self.index**2 - (self.na * rho) ** 2))
        profile_radii = np.linspace(0, max_radius, 2 + math.ceil(40 * max_radius / self.airy_radius))
        amplitude = np.sum(j0(k * self.na * profile_radii[:, None] * rho) * pupil, axis=1)
        return np.asarray(np.interp(radii, profile_radii, np.abs(amplitude) ** 2))


class _Sampling:
    """The voxels of a PSF, and the subsamples over which each pixel is averaged.

    `size` and `planes` count the voxels. Where they are 0 they follow from `reach`, the lateral and axial half-width
    in units of the lens's own radii. The PSF is symmetric about the focus, so only the `depths` on one side are needed.
    """

    def __init__(self, lens: _Lens, reach: tuple[float, float], pixel: float, plane: float, size: int, planes: int):
        self.side = size or 2 * math.ceil(reach[0] * lens.airy_radius / pixel) + 1
        count = (planes or 2 * math.ceil(reach[1] * lens.axial_radius / plane) + 1) if plane else 1
        check_kernel_shape((count, self.side, self.side))
        if self.side * pixel > 2000 * lens.airy_radius or count * plane > 2000 * lens.axial_radius:
            raise SettingsError(f"a voxel of {pixel:g} × {plane:g} nm is far coarser than these optics resolve")
        odd_oversampling = 2 * math.ceil(_SAMPLES_PER_AIRY_RADIUS * pixel / lens.airy_radius / 2) + 1
        self.oversampling = min(odd_oversampling, _MAX_OVERSAMPLING)
        self.step = pixel / self.oversampling
        self.planes_from_focus = np.abs(np.arange(count) - count // 2)
        self.depths = plane * np.arange(count // 2 + 1)

    def radii(self, margin: int = 0) -> np.ndarray:
        """The distance from the axis of each subsample in a plane, with `margin` more subsamples on each side."""
        indices = np.arange(-margin, self.side * self.oversampling + margin)
        x = self.step * (indices - self.side // 2 * self.oversampling)
        x -= self.step * (self.oversampling // 2)
        return np.asarray(np.hypot(x, x[:, None]))

    def pixel_means(self, subsamples: np.ndarray) -> np.ndarray:
        """A plane of pixels, each of which is the mean of its `subsamples`."""
        blocks = subsamples.reshape(self.side, self.oversampling, self.side, self.oversampling)
        return np.asarray(blocks.mean(axis=(1, 3)))

    def mirrored(self, planes: list[np.ndarray]) -> np.ndarray:
        """The whole PSF from its `planes` at `depths`, mirrored about the focus. A single plane stays 2-D."""
        return np.stack(planes)[self.planes_from_focus] if len(self.planes_from_focus) > 1 else planes[0]


def widefield(
    na: float, wavelength: float, pixel: float, plane: float = 0, index: float = 0, size: int = 0, planes: int = 0
) -> np.ndarray:
    """The PSF of a widefield fluorescence microscope.

    Args:
        na: The numerical aperture.
        wavelength: That of the emission, in nm.
        pixel: The side of a pixel in the specimen, in nm.
        plane: The distance between planes, in nm. With 0, the PSF is the plane of focus alone.
        index: The refractive index of the immersion medium, or 0 for the usual one at this aperture.
        size: The PSF's side in pixels, or 0 to choose it.
        planes: The PSF's number of planes, or 0 to choose it.

    Returns:
        The unnormalised intensity, as (planes, size, size), or as (size, size) for a single plane.
    """
    lens = _Lens(na, index or usual_immersion_index(na), wavelength)
    # The PSF is widened to hold the cone of defocus, up to 45°. Otherwise the haze in the first and last planes of a
    # deep stack would not be removed.
    cone_radius = min(planes // 2 * plane * min(math.tan(math.asin(na / lens.index)), 1), _MAX_CONE_RADIUS * pixel)
    reach = max(_WIDEFIELD_REACH[0], cone_radius / lens.airy_radius), _WIDEFIELD_REACH[1]
    sampling = _Sampling(lens, reach, pixel, plane, size, planes)
    radii = sampling.radii()
    return sampling.mirrored([sampling.pixel_means(lens.intensity(radii, z)) for z in sampling.depths])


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
    """The PSF of a confocal microscope: that of the excitation, times that of the emission convolved with the pinhole.

    Args:
        na: The numerical aperture.
        wavelength: That of the emission, in nm.
        excitation: The wavelength of the excitation, in nm.
        pinhole: The pinhole's diameter, in Airy units: diameters of the emission's first dark ring.
        pixel: The side of a pixel in the specimen, in nm.
        plane: The distance between planes, in nm. With 0, the PSF is the plane of focus alone.
        index: The refractive index of the immersion medium, or 0 for the usual one at this aperture.
        size: The PSF's side in pixels, or 0 to choose it.
        planes: The PSF's number of planes, or 0 to choose it.

    Returns:
        The unnormalised intensity, as (planes, size, size), or as (size, size) for a single plane.
    """
    from scipy.signal import fftconvolve

    emission_lens = _Lens(na, index or usual_immersion_index(na), wavelength)
    excitation_lens = _Lens(na, index or usual_immersion_index(na), excitation)
    widening = max(pinhole, 1)  # An open pinhole lets haze in, so the PSF reaches farther.
    lateral_reach = min(widening * _CONFOCAL_REACH[0], _WIDEFIELD_REACH[0])
    axial_reach = min(widening * _CONFOCAL_REACH[1], _WIDEFIELD_REACH[1])
    sampling = _Sampling(emission_lens, (lateral_reach, axial_reach), pixel, plane, size, planes)

    pinhole_radius = pinhole * emission_lens.airy_radius / sampling.step  # in subsamples
    margin = math.ceil(pinhole_radius)
    x = np.arange(-margin, margin + 1)
    pinhole_disk = np.clip(pinhole_radius + 0.5 - np.hypot(x, x[:, None]), 0, 1)
    radii, padded_radii = sampling.radii(), sampling.radii(margin)

    def plane_at(z: float) -> np.ndarray:
        """The PSF's plane at `z` from the focus."""
        detection = fftconvolve(emission_lens.intensity(padded_radii, z), pinhole_disk, "valid")
        return sampling.pixel_means(excitation_lens.intensity(radii, z) * np.maximum(detection, 0))

    return sampling.mirrored([plane_at(z) for z in sampling.depths])
