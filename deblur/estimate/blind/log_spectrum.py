"""Scores a kernel by how well it explains the dips and rings in the image's power spectrum.

A scene's own spectrum is smooth, so such structure must come from the kernel. The power spectrum of the image's
gradients is modelled, at each frequency ω, as

    P(ω) = |K(ω)|² S(ω) + L(ω) N(ω).

|K|² is the kernel's squared modulation transfer function (MTF), S is the spectrum of the scene's gradients, N is that
of the noise, and L is the Laplacian spectrum (the squared response of the differences). log S is a cubic in log |ω|
plus harmonics of the direction, and log N is linear in |ω|². For each kernel, S and N are fitted by least squares to
the measured log P, and the error that remains is compared with the error for no blur.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from deblur.model.operators import frequencies, laplacian_spectrum
from deblur.model.power_spectra import smeared_mtf_squared

# The fit stops at this frequency, in cycles per pixel. Higher ones hold little but noise and the camera's processing.
_MAX_FREQUENCY = 0.4
# Rings of frequencies beyond this radius, in FFT bins, are subsampled to as many frequencies as a ring of this radius.
_SUBSAMPLING_RADIUS = 30
_MAX_HARMONIC = 4  # This is the highest angular harmonic in the model of the scene's spectrum.
_FIT_STEPS = 6


class LogSpectrum:
    """The log power spectrum of an image's gradients, estimated by Welch's method, against which kernels are scored.

    Args:
        grey: A 2-D image, with NaN for missing pixels.

    Attributes:
        side: The side of the square tiles that the spectrum is averaged over, in pixels.
        lags: The signed lag of each row or column of the cepstrum, in pixels and in FFT order.
        noise: The standard deviation of white noise that would give the median power above `_MAX_FREQUENCY`.
    """

    def __init__(self, grey: np.ndarray):
        self.side = side = min(256 if min(grey.shape) < 768 else 384, (min(grey.shape) - 1) // 2 * 2)
        self._grid = side, side
        taper = np.sin(np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
        power = _mean_gradient_periodogram(grey, np.outer(taper, taper))
        self._log_power = np.log(power + 1e-9 * power.mean() + 1e-30).astype(np.float32)

        # Tapering a tile multiplies its expected autocorrelation by the taper's own, which is the lag window.
        self.lags = fft.fftfreq(side, 1 / side)
        taper_autocorrelation = fft.irfft(np.abs(fft.rfft(taper, 2 * side)) ** 2)[np.abs(self.lags).astype(int)]
        lag_window = np.outer(taper_autocorrelation, taper_autocorrelation) / taper_autocorrelation[0] ** 2
        self._lag_window = lag_window.astype(np.float32)

        # Every ring gets the same total weight: the outer ones are subsampled, and the inner ones are weighted up.
        fy, fx = np.broadcast_arrays(*frequencies(self._grid))
        self._radial_frequency = np.hypot(fy, fx)
        ring = self._radial_frequency * side
        is_sampled = np.random.default_rng(0).random(ring.shape) * ring < _SUBSAMPLING_RADIUS
        self._in_fit = (ring > 2.5) & (self._radial_frequency < _MAX_FREQUENCY) & is_sampled
        weight = 1 / np.minimum(ring[self._in_fit], _SUBSAMPLING_RADIUS)
        self._weight = (weight / weight.sum()).astype(np.float32)

        # A power spectrum is symmetric about the origin, so it has only even harmonics.
        radius = self._radial_frequency[self._in_fit]
        angle = np.arctan2(fy, fx)[self._in_fit]
        log_radius = np.log(radius / 0.1)
        orders = range(2, min(_MAX_HARMONIC, side // 4) + 1, 2)
        harmonics = [wave(order * angle) for order in orders for wave in (np.cos, np.sin)]
        cubic = [log_radius**0, log_radius, log_radius**2, log_radius**3]
        self._scene_basis = np.array([*cubic, *harmonics], np.float32)
        self._noise_basis = np.array([log_radius**0, (radius / _MAX_FREQUENCY) ** 2], np.float32)

        laplacian = laplacian_spectrum(self._grid)
        self._log_laplacian = np.log(laplacian[self._in_fit], dtype=np.float32)
        self._observed = self._log_power[self._in_fit]
        self._first_log_noise = np.quantile(self._observed - self._log_laplacian, 0.2)
        beyond_fit = self._radial_frequency > _MAX_FREQUENCY
        self.noise = float(np.sqrt(np.median(power[beyond_fit] / laplacian[beyond_fit])))
        self._log_error_without_blur = self._log_fit_error(np.ones((1, 1)))

    def evidence(self, kernel: np.ndarray) -> float:
        """Return the spectral evidence for `kernel`: log(mean squared error with no blur / that with the kernel).

        It is positive if the kernel helps to explain the spectrum, and 0.1 means an error about 10 % smaller.
        """
        return self._log_error_without_blur - self._log_fit_error(kernel)

    def _log_fit_error(self, kernel: np.ndarray) -> float:
        """Fit the scene's and the noise's spectra for a kernel, and return the log of the mean squared error in log P.

        The fit takes damped Gauss-Newton steps on the coefficients of log S and log N, and keeps the least error seen.
        """
        # The taper smooths the measured spectrum, so the model must be smoothed in the same way.
        mtf_squared = np.maximum(smeared_mtf_squared([kernel], self._lag_window)[self._in_fit], 0) + 1e-6
        observed = self._observed

        # Both spectra start flat. S is set from where the MTF is high, and N from the lowest fifth of the power.
        scene_terms = len(self._scene_basis)
        coefficients = np.zeros(scene_terms + len(self._noise_basis), np.float32)
        coefficients[0] = np.average(observed - np.log(mtf_squared), weights=self._weight * mtf_squared)
        coefficients[scene_terms] = self._first_log_noise
        least_error = np.inf
        jacobian = np.empty((len(coefficients), len(observed)), np.float32)
        damping = 1e-4 * np.eye(len(coefficients))
        for steps_left in reversed(range(_FIT_STEPS + 1)):
            signal = mtf_squared * np.exp(coefficients[:scene_terms] @ self._scene_basis)
            total = signal + np.exp(coefficients[scene_terms:] @ self._noise_basis + self._log_laplacian)
            residual = observed - np.log(total)
            least_error = min(least_error, float(self._weight @ residual**2))
            if not steps_left:
                break
            signal_fraction = signal / total
            np.multiply(self._scene_basis, signal_fraction, out=jacobian[:scene_terms])
            np.multiply(self._noise_basis, 1 - signal_fraction, out=jacobian[scene_terms:])
            weighted = jacobian * self._weight
            step = np.linalg.solve(weighted @ jacobian.T + damping, weighted @ residual)
            coefficients += step / max(1, np.abs(step).max() / 2)  # No coefficient changes by more than 2.
        return float(np.log(least_error + 1e-12))

    def cepstrum(self, max_frequency: float = _MAX_FREQUENCY) -> np.ndarray:
        """Return the inverse transform of the log power, faded out towards `max_frequency` in cycles per pixel.

        The result is (side, side), and `lags` gives the lag of its rows and columns. A uniform blur leaves a negative
        peak at the lag that spans it, which is the length of a line or the diameter of a disk. That gives the fits of
        those shapes their first guesses.
        """
        fade = np.cos(np.pi / 2 * np.minimum(self._radial_frequency / max_frequency, 1)) ** 2
        return np.asarray(fft.irfft2((self._log_power - np.average(self._log_power, weights=fade)) * fade, self._grid))


def _mean_gradient_periodogram(grey: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Return the periodograms of the vertical and horizontal differences, added, and averaged over overlapping tiles.

    Differences are used because their spectrum is nearly flat, so little power leaks from low frequencies to high ones.
    """
    unshifted = grey[:-1, :-1]
    differences = np.nan_to_num(np.stack([grey[1:, :-1] - unshifted, grey[:-1, 1:] - unshifted]))
    tiles = sliding_window_view(differences, taper.shape, axis=(1, 2))
    tops, lefts = (
        np.linspace(0, positions - 1, 2 + 2 * positions // len(taper)).astype(int) for positions in tiles.shape[1:3]
    )
    total = np.sum([(np.abs(fft.rfft2(tiles[:, top, lefts] * taper)) ** 2).sum(axis=(0, 1)) for top in tops], axis=0)
    return np.asarray(total / (len(tops) * len(lefts) * np.sum(taper**2)))
