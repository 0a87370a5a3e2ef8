"""The picture's power spectrum, as a witness for or against a kernel.

A scene's own spectrum S is smooth, so the dips and rings in the picture's, |K|²S + noise, belong to the kernel.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from deblur.model.operators import Convolution, Gradient, frequencies

_BAND = 0.4  # cycles per pixel; beyond lies little but the camera's processing
_DENSE = 30  # rings from this one outwards are thinned to as many frequencies as it has


class LogSpectrum:
    def __init__(self, grey: np.ndarray, turns: int = 48):
        """`turns`: how finely the scene's spectrum may vary with the direction, as straight edges make it."""
        self.side = side = min(256 if min(grey.shape) < 768 else 384, (min(grey.shape) - 1) // 2 * 2)
        self._grid = side, side
        taper = np.sin(np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
        power = _mean_periodogram(grey, np.outer(taper, taper))
        self._log_power = np.log(power + 1e-9 * power.mean() + 1e-30).astype(np.float32)
        self.lags = fft.fftfreq(side, 1 / side)
        overlap = fft.irfft(np.abs(fft.rfft(taper, 2 * side)) ** 2)[np.abs(self.lags).astype(int)]
        self._lag_window = (np.outer(overlap, overlap) / overlap[0] ** 2).astype(np.float32)

        # Every ring gets the same say, by thinning the outer ones and weighting the inner.
        down, across = np.broadcast_arrays(*frequencies(self._grid))
        self._radius = np.hypot(down, across)
        ring = self._radius * side
        lots = np.random.default_rng(0).random(ring.shape)
        self._used = (ring > 2.5) & (self._radius < _BAND) & (lots * ring < _DENSE)
        weight = 1 / np.minimum(ring[self._used], _DENSE)
        self._weight = (weight / weight.sum()).astype(np.float32)

        radius, angle = self._radius[self._used], np.arctan2(down, across)[self._used]
        octave = np.log(radius / 0.1)
        waves = [wave(turn * angle) for turn in range(2, min(turns, side // 4) + 1, 2) for wave in (np.cos, np.sin)]
        slanted = [octave * wave for wave in waves[: len(waves) // 12 * 2]]
        self._scene_basis = np.array([octave**0, octave, octave**2, octave**3, *waves, *slanted], np.float32)
        self._noise_basis = np.array([octave**0, (radius / _BAND) ** 2], np.float32)
        white, fine = Gradient(np.ones((1, 2))).gram_spectrum(self._grid)[0], self._radius > _BAND
        self._white_noise = np.log(white[self._used], dtype=np.float32)
        self.noise = float(np.sqrt(np.median(power[fine] / white[fine])))
        self._unblurred = self._misfit(np.ones((1, 1)))

    def gain(self, kernel: np.ndarray) -> float:
        """How much better this kernel explains the spectrum than no blur does, as the logarithm of a ratio."""
        return self._unblurred - self._misfit(kernel)

    def _misfit(self, kernel: np.ndarray) -> float:
        """The logarithm of the mean squared error in log power, with the best smooth spectra of scene and noise."""
        response = np.abs(Convolution(kernel, self._grid, np.float32).spectrum) ** 2
        smeared = fft.rfft2(fft.irfft2(response, self._grid) * self._lag_window).real  # as the taper smears it
        passed, observed = np.maximum(smeared[self._used], 0) + 1e-6, self._log_power[self._used]
        split = len(self._scene_basis)
        terms = np.zeros(split + len(self._noise_basis), np.float32)
        terms[0] = np.average(observed - np.log(passed), weights=self._weight * passed)
        terms[split] = np.quantile(observed - self._white_noise, 0.2)
        least = np.inf
        for _ in range(7):  # Gauss-Newton
            signal = passed * np.exp(terms[:split] @ self._scene_basis)
            total = signal + np.exp(terms[split:] @ self._noise_basis + self._white_noise)
            error, share = observed - np.log(total), signal / total
            least = min(least, float(self._weight @ error**2))
            slopes = np.concatenate([self._scene_basis * share, self._noise_basis * (1 - share)])
            weighted = slopes * self._weight
            step = np.linalg.solve(weighted @ slopes.T + 1e-4 * np.eye(len(terms)), weighted @ error)
            terms += step / max(1, np.abs(step).max() / 2)
        return float(np.log(least + 1e-12))

    def cepstrum(self, band: float = _BAND) -> np.ndarray:
        """Negative at the lag that spans an even blur from end to end. Its rows and columns are `lags`."""
        fade = np.cos(np.pi / 2 * np.minimum(self._radius / band, 1)) ** 2
        return np.asarray(fft.irfft2((self._log_power - np.average(self._log_power, weights=fade)) * fade, self._grid))


def _mean_periodogram(grey: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Of the differences, whose spectrum is nearly flat and so leaks little, over overlapping tiles."""
    corner = grey[:-1, :-1]
    differences = np.nan_to_num(np.stack([grey[1:, :-1] - corner, grey[:-1, 1:] - corner]))
    tiles = sliding_window_view(differences, taper.shape, axis=(1, 2))
    tops, lefts = (np.linspace(0, room - 1, 2 + 2 * room // len(taper)).astype(int) for room in tiles.shape[1:3])
    total = np.sum([(np.abs(fft.rfft2(tiles[:, top, lefts] * taper)) ** 2).sum(axis=(0, 1)) for top in tops], axis=0)
    return np.asarray(total / (len(tops) * len(lefts) * np.sum(taper**2)))
