"""Random blurs of every kind.

A blur is a cloud of points: the places, as complex numbers x + iy in pixels, where equal parts of one scene point's
intensity land. A cloud can be scaled and turned exactly, and the sum of two clouds is one blur after the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from experiments.training.scenes import log_uniform

_POINTS = 1500
_FRACTIONS = (np.arange(_POINTS) + 0.5) / _POINTS
# Successive multiples of the golden angle spread points evenly around the origin.
_DIRECTIONS = np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(_POINTS))


def _turned(rng: Generator, cloud: np.ndarray) -> np.ndarray:
    """Turn a cloud by a random angle. Movements along an axis are common, so a fifth are turned by right angles."""
    return cloud * (1j ** rng.integers(4) if rng.random() < 0.2 else np.exp(2j * math.pi * rng.random()))


def _wander(rng: Generator, smoothness: float) -> np.ndarray:
    """Return a centred random path along one axis, whose speed changes smoothly over this share of the exposure."""
    speed = ndimage.gaussian_filter1d(rng.standard_normal(150), 100 * smoothness)[25:125]
    path = np.interp(_FRACTIONS, np.linspace(0, 1, 100), speed.cumsum())
    return path - path.mean()


def shake(rng: Generator, length: float) -> np.ndarray:
    """A hand's path, `length` pixels across."""
    smoothness = log_uniform(rng, 0.035, 0.25)
    path = _wander(rng, smoothness) + 1j * rng.uniform(0.4, 1) * _wander(rng, smoothness)
    return _turned(rng, path * length / max(np.ptp(path.real), np.ptp(path.imag)))


def line(rng: Generator, length: float) -> np.ndarray:
    """A straight movement, which half the time bends or speeds up a little."""
    time = _FRACTIONS - 0.5
    path = length * (time + rng.integers(2) * complex(*rng.normal(0, 0.25, 2)) * time**2)
    return _turned(rng, path - path.mean())


def defocus(rng: Generator, radius: float) -> np.ndarray:
    """A round, oval or polygonal aperture, whose rim may be brighter or dimmer than its middle."""
    cloud = radius * _FRACTIONS ** (0.5 if rng.random() < 0.3 else rng.uniform(0.33, 0.7)) * _DIRECTIONS
    if rng.random() < 0.35:
        half_angle = math.pi / rng.integers(5, 10)
        cloud *= math.cos(half_angle / 2) / np.cos(np.angle(cloud) % (2 * half_angle) - half_angle)
    return _turned(rng, cloud.real + 1j * cloud.imag * (rng.uniform(0.6, 1) if rng.random() < 0.2 else 1))


def softness(rng: Generator, std: float) -> np.ndarray:
    """A Gaussian, sometimes with astigmatism or with the longer tails that turbulence gives."""
    radii = np.sqrt(-2 * np.log(_FRACTIONS))
    if rng.random() < 0.25:
        radii = 0.8 * radii * (1 + 0.05 * radii**2)
    cloud = std * radii * _DIRECTIONS
    return _turned(rng, cloud.real + 1j * cloud.imag * (rng.uniform(0.35, 1) if rng.random() < 0.3 else 1))


def movement(rng: Generator, scale: float) -> np.ndarray:
    """A shake or a line, of a random length that is multiplied by `scale`."""
    length = scale * (log_uniform(rng, 3, 44) if rng.random() < 0.5 else rng.uniform(6, 40))
    return shake(rng, length) if rng.random() < 0.7 else line(rng, length)


def any_cloud(rng: Generator, scale: float) -> np.ndarray:
    """A blur of any kind and size. Three in ten are softened further, as by a real lens."""
    draw = rng.random()
    if draw < 0.53:
        cloud = movement(rng, scale)
    elif draw < 0.82:
        cloud = defocus(rng, scale * log_uniform(rng, 1.5, 13))
    else:
        cloud = softness(rng, scale * log_uniform(rng, 0.7, 4.5))
    if rng.random() < 0.3:
        lens = softness if rng.random() < 0.7 else defocus
        cloud = cloud + rng.permutation(lens(rng, scale * log_uniform(rng, 0.3, 1.6)))
    return cloud


def as_kernel(cloud: np.ndarray) -> np.ndarray:
    """Spread each point of a cloud over its four nearest pixels. The kernel has odd sides and sums to 1."""
    shares = []
    for places in (cloud.imag, cloud.real):
        reach = math.ceil(np.abs(places).max())
        shares.append(np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None] - places), 0))
    return shares[0] @ shares[1].T / len(cloud)


@dataclass(frozen=True)
class CloudField:
    """A blur over a square frame.

    Attributes:
        at: Gives the cloud at a place x + iy, where the frame runs from −1 to 1 along both axes.
        nodes: At how many places along each axis the blur is drawn. It is 1 for a uniform blur.
    """

    at: Callable[[complex], np.ndarray]
    nodes: int = 1

    @staticmethod
    def uniform(cloud: np.ndarray) -> "CloudField":
        """The blur that is `cloud` everywhere."""
        return CloudField(lambda _: cloud)

    def weighted_clouds(self, side: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each node's cloud, with its weight at every pixel of a frame of this `side`."""
        if self.nodes == 1:
            return [(self.at(0), np.ones((side, side), np.float32))]
        places = np.linspace(-1, 1, self.nodes)
        tents = np.maximum(1 - np.abs(np.linspace(-1, 1, side) - places[:, None]) * (self.nodes - 1) / 2, 0)
        return [
            (self.at(complex(places[column], places[row])), np.outer(tents[row], tents[column]).astype(np.float32))
            for row, column in np.ndindex(self.nodes, self.nodes)
        ]

    def apply(self, planes: np.ndarray, zoom: float) -> np.ndarray:
        """Blur square `planes`, with every cloud magnified by `zoom`. The edges are mirrored."""
        total = np.zeros_like(planes)
        for cloud, weight in self.weighted_clouds(planes.shape[-1]):
            kernel = as_kernel(zoom * cloud).astype(np.float32)
            padded = np.pad(planes, [(0, 0), *((side // 2, side // 2) for side in kernel.shape)], "reflect")
            total += weight * signal.fftconvolve(padded, kernel[None], "valid", axes=(1, 2))
        return total


NO_BLUR = CloudField.uniform(np.zeros(1, complex))


def rolling_camera(rng: Generator, scale: float) -> CloudField:
    """A shake during which the camera also turns about a point in or near the frame."""
    path, pivot = shake(rng, scale * log_uniform(rng, 4, 24)), complex(*rng.normal(0, 0.8, 2))
    turn = _wander(rng, 0.12)
    turn *= scale * log_uniform(rng, 1, 6) / np.ptp(turn)
    return CloudField(lambda place: path + 1j * turn * (place - pivot), 3)


def uneven_focus(rng: Generator, scale: float) -> CloudField:
    """A defocus or a softness that grows with the distance from a point, as in a lens's corners or on a tilted page."""
    cloud = defocus(rng, 1) if rng.random() < 0.75 else softness(rng, 0.5)
    centre, power, stretch = complex(*rng.normal(0, 0.8, 2)), rng.uniform(1, 2), log_uniform(rng, 0.6, 1.6)
    least, most = rng.uniform(0.3, 2), scale * rng.uniform(3, 9)

    def at(place: complex) -> np.ndarray:
        """Return the cloud at a place, stretched along the direction from the centre."""
        radius = least + (most - least) * (abs(place - centre) / (abs(centre) + 1.4)) ** power
        return radius * (cloud.real + 1j * cloud.imag / stretch) * np.exp(1j * np.angle(place - centre))

    return CloudField(at, 4)
