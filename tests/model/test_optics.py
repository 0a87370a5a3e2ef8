import numpy as np
import pytest

import deblur
from deblur.model.kernels import fwhm_per_axis


def angular_spectrum_psf(na, index, wavelength, pixel, z, side=1024):
    """An independent PSF, from the Fourier transform of the pupil and without Bessel functions."""
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side, pixel)] * 2)) * wavelength
    pupil = (k <= na) * np.exp(2j * np.pi * z / wavelength * np.sqrt(np.maximum(index**2 - k**2, 0)))
    return np.fft.fftshift(np.abs(np.fft.ifft2(pupil)) ** 2)


def test_widefield_agrees_with_the_transform_of_the_pupil():
    fine = [angular_spectrum_psf(1.2, 1.333, 600, 30, z)[466:559, 466:559] for z in range(-900, 901, 300)]
    expected = np.reshape(fine, (7, 31, 3, 31, 3)).sum(axis=(2, 4))
    psf = deblur.make_kernel("widefield:na=1.2,wavelength=600,pixel=90,plane=300,size=31,planes=7")
    assert np.linalg.norm(psf - expected / expected.sum()) < 0.01 * np.linalg.norm(psf)


@pytest.mark.parametrize(("na", "index"), [(0.3, 1.0), (1.1, 1.333), (1.4, 1.515)])
def test_widefield_has_the_textbook_widths_in_the_usual_medium(na, index):
    across, along = 0.514 * 500 / na, 0.886 * 500 / (index - np.sqrt(index**2 - na**2))
    psf = deblur.make_kernel(
        f"widefield:na={na},wavelength=500,pixel={across / 10},plane={along / 10},size=31,planes=21"
    )
    assert fwhm_per_axis(psf) == pytest.approx([10, 10, 10], rel=0.02 if na < 1.2 else 0.05)


def test_a_closed_pinhole_squares_the_psf_and_an_open_one_leaves_the_excitation():
    optics = "na=1.2,pixel=20,size=21"
    exciting = deblur.make_kernel(f"widefield:{optics},wavelength=480")
    emitted = deblur.make_kernel(f"widefield:{optics},wavelength=560")
    closed, wide = (
        deblur.make_kernel(f"confocal:{optics},wavelength=560,excitation=480,pinhole={p}") for p in (0.05, 8)
    )
    assert closed == pytest.approx(exciting * emitted / (exciting * emitted).sum(), abs=0.01 * closed.max())
    assert wide == pytest.approx(exciting, abs=0.01 * wide.max())


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("widefield:na=1.4,pixel=80", "needs wavelength"),
        ("widefield:na=1.4,wavelength=520", "needs pixel"),
        ("confocal:na=1.4,wavelength=520,pixel=80", "excitation .* and pinhole"),
        ("widefield:na=1.4,wavelength=0.52,pixel=80", "in nm"),
        ("widefield:na=1.4,wavelength=520,pixel=80,index=1.33", "na must be lower"),
    ],
)
def test_what_is_missing_or_impossible_is_named(spec, cause):
    with pytest.raises(deblur.SettingsError, match=cause):
        deblur.make_kernel(spec)
