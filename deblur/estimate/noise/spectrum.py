"""The noise level, and the strength of the scene, from the power spectrum of a few windows.

The model is  power = |Ψ|² · amplitude · frequency^−slope + noise².
"""

from collections import Counter
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft
from scipy.special import digamma

from deblur.model.operators import Convolution, Gradient, frequencies

_SLOPES = np.arange(-0.5, 2.6, 0.25)  # added to the dimension, which is the slope of a scale-free scene
_LEAST_VALUES = 40  # for a mean to be trusted
_CHANCE = 1.25  # the loudest of many rings is this loud by chance
_NULL = 0.01  # a kernel that passes less of a frequency's power has a null there
_UNSEEN_EXCESS = 4  # coloured error goes on rising below the lowest null, where it cannot be measured


@dataclass(frozen=True, eq=False)
class Spectrum:
    noise: float  # standard deviation of the white noise that would do the same harm as the real error
    white_noise: float  # the part of it that is truly white
    gradient: float  # root mean square gradient of the sharp scene
    signal: np.ndarray  # the modelled power of the blurred scene at each frequency

    def resolved_share(self, noise: float) -> float:
        """The share of all frequencies that rises above the noise: the data's degrees of freedom per pixel."""
        return float(np.mean(self.signal / (self.signal + noise**2)))


def hann_taper(shape: tuple[int, ...]) -> np.ndarray:
    return reduce(np.multiply, np.ix_(*(np.hanning(side + 2)[1:-1].astype(np.float32) for side in shape)))


def _periodogram(windows: list[np.ndarray], tapers: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean power at each frequency, and the tapers' autocorrelation, which says how they have smeared it.

    It is taken from differences, whose spectrum is nearly flat, so that strong low frequencies leak little.
    """
    shape = windows[0].shape
    power = np.zeros((*shape[:-1], shape[-1] // 2 + 1))
    for window, taper in zip(windows, tapers, strict=True):
        for axis in range(len(shape)):
            steps = np.diff(window, axis=axis, append=window.take([-1], axis))
            power += np.abs(fft.rfftn((steps - np.sum(steps * taper) / taper.sum()) * taper)) ** 2
    uses = Counter(map(id, tapers))  # most are one and the same
    distinct = {id(taper): taper for taper in tapers}.items()
    lags = fft.irfftn(sum(uses[key] * np.abs(fft.rfftn(taper.astype(float))) ** 2 for key, taper in distinct), shape)
    differencing = Gradient(np.ones((1, len(shape)))).gram_spectrum(shape)[0]
    return power / (lags.flat[0] * np.maximum(differencing, 1e-12)), lags / lags.flat[0]


def measure_spectrum(windows: list[np.ndarray], tapers: list[np.ndarray], kernels: list[np.ndarray]) -> Spectrum:
    """`windows` are single-channel, finite, and of one shape. Each fades smoothly to nothing by its taper."""
    shape = windows[0].shape
    power, lags = _periodogram(windows, tapers)
    radius = np.sqrt(sum(axis**2 for axis in frequencies(shape)))
    lowest = 1.5 / max(shape)  # below this the taper has eaten the signal
    passed = np.mean([np.abs(Convolution(kernel, shape).spectrum) ** 2 for kernel in kernels], axis=0)
    seen = np.maximum(fft.rfftn(fft.irfftn(passed, shape) * lags).real, 1e-12)  # its nulls a little filled in

    usable = radius >= lowest
    if not usable.any() or not power[usable].any():
        return Spectrum(0.0, 0.0, 0.0, np.zeros(1))
    cells = _Cells(power[usable], radius[usable], seen[usable], len(windows))
    amplitude, slope, floor = _fit(cells, len(shape))
    excess = max(_noise_near_the_signal(cells, amplitude * cells.radius**-slope, floor) - _CHANCE * floor, 0)
    if len(shape) == 3:  # most of it is then light from beyond the first and last planes, which the solve allows for
        excess = min(excess, floor)
    noise = floor + _UNSEEN_EXCESS * excess
    clear = cells.power > floor + 2 * excess
    if excess > floor and np.count_nonzero(clear) > 5:  # the first fit took much of the error for scene
        amplitude, slope, _ = _fit(cells, len(shape), clear)
    scene = amplitude * np.maximum(radius, lowest) ** -slope
    gradient = 2 * np.pi * np.sqrt(np.mean(scene * radius**2))
    return Spectrum(noise**0.5, floor**0.5, float(gradient), scene * passed)


class _Cells:
    """Frequencies averaged by their length, and by how much the kernel passes of them."""

    def __init__(self, power: np.ndarray, radius: np.ndarray, seen: np.ndarray, windows: int):
        power = np.maximum(power, 1e-14 * power.max())
        ring = np.floor(4 * np.log2(radius / radius.min())).astype(int)
        depth = np.floor(np.log2(seen / seen.min())).astype(int)
        cell = depth * (ring.max() + 1) + ring
        counts = np.bincount(cell)
        used = np.flatnonzero(counts)
        self.windows = windows
        self.count, self.ring = counts[used], used % (ring.max() + 1)
        means = [np.bincount(cell, each)[used] / self.count for each in (power, radius, seen, np.log(power))]
        self.power, self.radius, self.seen, log_power = means
        # The same as `power` for noise, but deaf to the few strong lines that straight edges and patterns draw.
        self.typical_power = np.exp(log_power - digamma(windows)) * windows

    def mean(self, values: np.ndarray, members: np.ndarray) -> float:
        return float(np.average(values[members], weights=self.count[members]))


def _fit(cells: _Cells, dimension: int, chosen: np.ndarray | bool = True) -> tuple[float, float, float]:
    """Amplitude, slope and noise variance by Whittle's likelihood, with each octave counting about equally."""
    slopes = dimension + _SLOPES
    shapes = cells.seen * cells.radius ** -slopes[:, None]
    power = cells.power
    weights = chosen * np.minimum(cells.count, 4 * np.sqrt(cells.count))
    amplitude = power.max() / shapes[:, [power.argmax()]]
    floor = np.full_like(amplitude, power.min())
    for _ in range(60):
        model = amplitude * shapes + floor
        excess, weight = weights * power / model**2, weights / model
        amplitude *= np.sum(excess * shapes, 1, keepdims=True) / np.sum(weight * shapes, 1, keepdims=True)
        floor *= np.sum(excess, 1, keepdims=True) / np.sum(weight, 1, keepdims=True)
    model = amplitude * shapes + floor
    best = np.argmin(np.sum(weights * (np.log(model) + power / model), axis=1))
    return float(amplitude[best, 0]), float(slopes[best]), float(floor[best, 0])


def _noise_near_the_signal(cells: _Cells, scene: np.ndarray, floor: float) -> float:
    """The largest variance that any ring of frequencies shows where the kernel lets no signal through.

    White noise shows the same in each. JPEG's error, and that of an inexact kernel, are far larger at the middle
    frequencies, which are the ones that deblurring amplifies.
    """
    level = floor
    for ring in np.unique(cells.ring):
        members = np.flatnonzero(cells.ring == ring)  # from the least passed to the most
        count = np.cumsum(cells.count[members])
        if count[-1] < _LEAST_VALUES:
            continue
        quietest = members[: np.argmax(count >= _LEAST_VALUES) + 1]
        loudest = members[np.argmax(count >= 0.8 * count[-1]) :]
        power, seen, modelled = (cells.mean(each, quietest) for each in (cells.typical_power, cells.seen, scene))
        strength = modelled
        if cells.mean(cells.seen, loudest) > 8 * seen:  # then the ring itself shows how strong the scene is
            strength = max(strength, (cells.mean(cells.power, loudest) - power) / cells.mean(cells.seen, loudest))
        if seen < _NULL and strength * seen < 0.3 * power:
            level = max(
                level, power * (1 - 3 / np.sqrt(cells.count[quietest].sum() * cells.windows**0.5)) - 2 * strength * seen
            )
    return float(level)
