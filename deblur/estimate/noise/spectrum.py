"""The noise level and the sharp scene's gradient, from the power spectrum of a few windows of the blurred image.

The model is

    power(ν) = |Ψ(ν)|² · amplitude · |ν|^(−slope) + white variance + C(ν),

where ν is the frequency in cycles per pixel, |Ψ|² is the kernel's squared modulation transfer function (MTF), and the
power law stands for the sharp scene. C is the coloured noise that `flat_patches` has measured, if any. JPEG compression
and an inexact kernel add error near edges, which flat patches do not show. That is measured separately, as excess power
at the nulls of the MTF, where the scene contributes nothing.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import fft
from scipy.special import digamma

from deblur.model.operators import Convolution, frequencies, laplacian_spectrum
from deblur.model.power_spectra import power_on_grid, smeared_mtf_squared

# The slopes that are tried are these plus the number of axes, which is the slope of a scale-invariant scene.
_SLOPE_OFFSETS = np.arange(-0.5, 2.6, 0.25)
_MIN_FREQUENCIES = 40  # for their mean power to be reliable
# With white noise alone, the highest of many rings' powers is this many times the variance, by chance.
_CHANCE_FACTOR = 1.25
_NULL_MTF_SQUARED = 0.01  # a frequency with a lower squared MTF counts as a null
# Coloured error goes on rising below the lowest null, where it cannot be measured, so it counts this many times.
_COLOURED_ERROR_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The result of fitting the spectral model, in the units of the windows.

    Attributes:
        noise: The standard deviation of the white noise that would harm deblurring as much as the real error does,
            coloured error included.
        white_noise: The standard deviation of the white part alone.
        gradient: The root mean square gradient of the sharp scene, per pixel.
        signal: The modelled power of the blurred scene, at each frequency of a window's real FFT.
        coloured: The power of the coloured noise at those frequencies, or 0 if there is none.
        bins: The measurements that were fitted, if there were any.
    """

    noise: float
    white_noise: float
    gradient: float
    signal: np.ndarray
    coloured: np.ndarray | float = 0.0
    bins: FrequencyBins | None = None

    def resolved_share(self, noise: float) -> float:
        """Return the share of frequencies at which the signal rises above white noise of standard deviation `noise`.

        It is the mean gain of the Wiener filter, that is the data's degrees of freedom per pixel, from 0 to 1. The
        prior's weight and the number of iterations are chosen from it.
        """
        return float(np.mean(self.signal / (self.signal + np.maximum(noise**2, self.coloured))))


def hann_taper(shape: tuple[int, ...]) -> np.ndarray:
    """Return a separable float32 Hann window of size `shape`, whose zeros lie just outside the array.

    A window of the image is multiplied by it before the FFT, so that its borders add no power to the spectrum.
    """
    return reduce(np.multiply, np.ix_(*(np.hanning(side + 2)[1:-1].astype(np.float32) for side in shape)))


class Periodogram:
    """The mean power of some windows at each frequency of their real FFT.

    The windows are prewhitened by differencing, and the differences' response is divided out afterwards. Their spectrum
    is nearly flat, so little power leaks from the strong low frequencies into the weak high ones.

    Args:
        windows: Grey 2-D or 3-D arrays of one shape, without missing pixels.
        tapers: For each window, weights of the same shape that fade smoothly to zero at its edges.

    Attributes:
        shape: The shape of a window.
        window_count: The number of windows.
        power: The power at each frequency.
        radius: |ν| at each frequency, in cycles per pixel.
        taper_autocorrelation: How tapering has smeared the spectrum. It is 1 at lag zero.
    """

    def __init__(self, windows: list[np.ndarray], tapers: list[np.ndarray]):
        self.shape = shape = windows[0].shape
        self.window_count = len(windows)
        self.radius = np.sqrt(sum(axis**2 for axis in frequencies(shape)))
        power = np.zeros(self.radius.shape)
        for window, taper in zip(windows, tapers, strict=True):
            for axis in range(len(shape)):
                differences = np.diff(window, axis=axis, append=window.take([-1], axis))
                power += np.abs(fft.rfftn((differences - np.sum(differences * taper) / taper.sum()) * taper)) ** 2
        # Most windows share one taper object, so each distinct taper is transformed only once.
        uses = Counter(map(id, tapers))
        distinct = {id(taper): taper for taper in tapers}
        taper_power = sum(uses[key] * np.abs(fft.rfftn(taper.astype(float))) ** 2 for key, taper in distinct.items())
        autocorrelation = fft.irfftn(taper_power, shape)
        taper_energy = autocorrelation.flat[0]
        self.power = power / (taper_energy * np.maximum(laplacian_spectrum(shape), 1e-12))
        self.taper_autocorrelation = autocorrelation / taper_energy


def measure_spectrum(
    periodogram: Periodogram, kernels: list[np.ndarray], coloured: np.ndarray | None = None
) -> Spectrum:
    """Fit the module's spectral model to windows of a blurred image, and add the coloured error to the noise.

    Args:
        periodogram: The windows' power.
        kernels: The blur at one or more places in the image. Their squared MTFs are averaged.
        coloured: The power of the coloured noise that is known already, as a table of `model.power_spectra`, or None.

    Returns:
        The noise levels and the scene's model. All are zero if the windows are constant or too small to measure.
    """
    shape, power, radius = periodogram.shape, periodogram.power, periodogram.radius
    min_radius = 1.5 / max(shape)  # The taper suppresses lower frequencies.
    mtf_squared = np.mean([np.abs(Convolution(kernel, shape).spectrum) ** 2 for kernel in kernels], axis=0)
    # Tapering partly fills the nulls in the measured power, so the model's MTF is smeared in the same way.
    smeared = np.maximum(smeared_mtf_squared(kernels, periodogram.taper_autocorrelation), 1e-12)

    usable = radius >= min_radius
    if not usable.any() or not power[usable].any():
        return Spectrum(0.0, 0.0, 0.0, np.zeros(1))
    known: np.ndarray | float = 0.0 if coloured is None else power_on_grid(coloured, shape)
    measured = power[usable], radius[usable], smeared[usable]
    bins = FrequencyBins.of(*measured, np.broadcast_to(known, power.shape)[usable], periodogram.window_count)
    slopes = len(shape) + _SLOPE_OFFSETS
    amplitude, slope, white_variance, misfit = fit_power_law(bins, slopes)
    if coloured is not None:
        # A fine texture can pass for noise in flat patches, but unlike noise it is missing at the kernel's nulls.
        white_bins = replace(bins, coloured=np.zeros_like(bins.coloured))
        if (white_fit := fit_power_law(white_bins, slopes))[3] <= misfit:
            (amplitude, slope, white_variance, _), bins, known = white_fit, white_bins, 0.0
    null_variance = _max_variance_at_nulls(bins, amplitude * bins.radius**-slope, white_variance)
    excess = max(null_variance - _CHANCE_FACTOR * white_variance, 0)
    if len(shape) == 3:
        # In a stack, most of the excess is haze from beyond the first and last planes, which the solve allows for.
        excess = min(excess, white_variance)
    variance = white_variance + _COLOURED_ERROR_FACTOR * excess

    above_error = bins.power > white_variance + bins.coloured + 2 * excess
    if excess > white_variance and np.count_nonzero(above_error) > 5:
        # The first fit has mistaken much of the coloured error for scene, so it is repeated without those bins.
        amplitude, slope, *_ = fit_power_law(bins, slopes, above_error)
    scene_power = amplitude * np.maximum(radius, min_radius) ** -slope
    gradient = 2 * np.pi * np.sqrt(np.mean(scene_power * radius**2))
    signal = scene_power * mtf_squared
    if np.any(known):
        # The noise matters most where the signal is about as strong, so its level is the geometric mean there.
        noise_power = variance + known
        weights = signal * noise_power / (signal + noise_power) ** 2
        variance = float(np.exp(np.average(np.log(noise_power), weights=weights)))
    return Spectrum(variance**0.5, white_variance**0.5, float(gradient), signal, known, bins)


@dataclass(frozen=True, eq=False)
class FrequencyBins:
    """A periodogram averaged in bins: rings a quarter of an octave wide, each split by octaves of the squared MTF.

    The split keeps a ring's nulls apart from its other frequencies, which matters for a kernel that is not round. The
    arrays have one entry for each bin that is not empty. Within a ring, the bins are in order of rising MTF.

    Attributes:
        window_count: How many windows the periodogram averages.
        count: How many frequencies the bin holds.
        ring: The index of its ring.
        power: Its mean power.
        radius: Its mean |ν|, in cycles per pixel.
        mtf_squared: Its mean squared MTF.
        coloured: The mean power of the coloured noise that is known already.
        robust_power: The geometric mean of its power, scaled so that it equals `power` for Gaussian noise. The few
            strong spectral lines of straight edges and periodic patterns hardly affect it.
    """

    window_count: int
    count: np.ndarray
    ring: np.ndarray
    power: np.ndarray
    radius: np.ndarray
    mtf_squared: np.ndarray
    coloured: np.ndarray
    robust_power: np.ndarray

    @staticmethod
    def of(
        power: np.ndarray, radius: np.ndarray, mtf_squared: np.ndarray, coloured: np.ndarray, window_count: int
    ) -> FrequencyBins:
        """Average the values of single frequencies in their bins."""
        power = np.maximum(power, 1e-14 * power.max())
        ring = np.floor(4 * np.log2(radius / radius.min())).astype(int)
        mtf_octave = np.floor(np.log2(mtf_squared / mtf_squared.min())).astype(int)
        ring_count = ring.max() + 1
        bin_index = mtf_octave * ring_count + ring
        counts = np.bincount(bin_index)
        occupied = np.flatnonzero(counts)
        *means, log_power = (
            np.bincount(bin_index, each)[occupied] / counts[occupied]
            for each in (power, radius, mtf_squared, coloured, np.log(power))
        )
        means.append(np.exp(log_power - digamma(window_count)) * window_count)
        return FrequencyBins(window_count, counts[occupied], occupied % ring_count, *means)

    def mean(self, values: np.ndarray, members: np.ndarray) -> float:
        """Return the mean of the per-bin `values` over the bins with indices `members`, weighted by their counts."""
        return float(values[members] @ self.count[members] / self.count[members].sum())


def fit_power_law(
    bins: FrequencyBins, slopes: np.ndarray, included: np.ndarray | bool = True
) -> tuple[float, float, float, float]:
    """Return the amplitude, slope and white variance that best explain the `included` bins, and the misfit.

    The fit minimises Whittle's negative log-likelihood, Σ weight · (log model + power / model). For all the
    `slopes` at once, multiplicative updates find the amplitude and the variance, which keeps both positive.
    """
    unit_signal = bins.mtf_squared * bins.radius ** -slopes[:, None]  # (slopes, bins), at an amplitude of 1
    power = bins.power
    # Most frequencies are high ones. Weights that grow only as √count make the octaves count more equally.
    weights = included * np.minimum(bins.count, 4 * np.sqrt(bins.count))
    weighted_power = weights * power
    amplitude = power.max() / unit_signal[:, [power.argmax()]]
    variance = np.full_like(amplitude, power.min())
    for iteration in range(60):
        inverse = 1 / (amplitude * unit_signal + variance + bins.coloured)
        squared = inverse * inverse
        factors = (
            ((squared * unit_signal) @ weighted_power) / ((inverse * unit_signal) @ weights),
            (squared @ weighted_power) / (inverse @ weights),
        )
        amplitude[:, 0] *= factors[0]
        variance[:, 0] *= factors[1]
        if iteration % 4 == 3 and np.abs(np.subtract(factors, 1)).max() < 1e-4:
            break
    model = amplitude * unit_signal + variance + bins.coloured
    misfits = np.average(np.log(model) + power / model, axis=1, weights=weights)
    best = np.argmin(misfits)
    return float(amplitude[best, 0]), float(slopes[best]), float(variance[best, 0]), float(misfits[best])


def _max_variance_at_nulls(bins: FrequencyBins, scene_power: np.ndarray, white_variance: float) -> float:
    """Return the largest noise variance that any ring shows at the kernel's nulls, and at least `white_variance`.

    White noise has the same variance in every ring. The errors of JPEG and of an inexact kernel are far larger at the
    middle frequencies, which are the ones that deblurring amplifies. `scene_power` is the modelled power of the sharp
    scene in each bin.
    """
    variance = white_variance
    for ring in np.unique(bins.ring):
        members = np.flatnonzero(bins.ring == ring)  # in order of rising MTF
        cumulative_count = np.cumsum(bins.count[members])
        if cumulative_count[-1] < _MIN_FREQUENCIES:
            continue
        stopband = members[: np.argmax(cumulative_count >= _MIN_FREQUENCIES) + 1]
        passband = members[np.argmax(cumulative_count >= 0.8 * cumulative_count[-1]) :]
        stopband_power = bins.mean(bins.robust_power, stopband)
        stopband_mtf_squared = bins.mean(bins.mtf_squared, stopband)
        passband_mtf_squared = bins.mean(bins.mtf_squared, passband)
        ring_scene_power = bins.mean(scene_power, stopband)
        if passband_mtf_squared > 8 * stopband_mtf_squared:
            # The ring's own passband then measures the scene, which may be stronger than the power law predicts.
            measured = (bins.mean(bins.power, passband) - stopband_power) / passband_mtf_squared
            ring_scene_power = max(ring_scene_power, measured)
        leakage = ring_scene_power * stopband_mtf_squared
        if stopband_mtf_squared < _NULL_MTF_SQUARED and leakage < 0.3 * stopband_power:
            # The estimate is a cautious one: it takes off a margin for sampling error, and twice the scene's leakage.
            margin = 3 / np.sqrt(bins.count[stopband].sum() * bins.window_count**0.5)
            known = _CHANCE_FACTOR * bins.mean(bins.coloured, stopband)
            variance = max(variance, stopband_power * (1 - margin) - 2 * leakage - known)
    return float(variance)
