"""How soft each part of the frame is, and whether that changes as a lens's or a curled page's does.

Depth of field changes softness too, but with the scene: it follows no such law, and is left alone.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from deblur.estimate.blind.patches import Panel
from deblur.model.blurs import KernelField

_RADII = 1.45 ** np.arange(-1.0, 6)  # 0.7 to 6.4 pixels; the first stands for no blur
_STEPS = np.geomspace(_RADII[0], 1.5 * _RADII[-1], 30)
_NODES = 9  # along the frame's longer side


def spot(along: float, across: float, angle: float, is_bell: bool, side: int = 0) -> np.ndarray:
    """An ellipse with these radii, or the Gaussian that is as wide. `angle` is in radians, from across to down."""
    side = side or 2 * math.ceil(max(along, across) * (1.6 if is_bell else 1) + 0.3) + 1
    fine = (np.arange(3 * side) - (3 * side - 1) / 2) / 3
    y, x, cos, sin = fine[:, None], fine, math.cos(angle), math.sin(angle)
    distance = np.hypot((x * cos + y * sin) / along, (y * cos - x * sin) / across)
    light = np.exp(-2 * distance**2) if is_bell else np.clip(0.5 + 3 * min(along, across) * (1 - distance), 0, 1)
    kernel = light.reshape(side, 3, side, 3).sum(axis=(1, 3))
    return np.asarray(kernel / kernel.sum())


@dataclass(frozen=True)
class DefocusModel:
    """The radius is `least` where the law's variable is 0, and `most` where it is 1."""

    frame: tuple[int, ...]
    least: float
    most: float
    direction: float | None = None  # of a steady rise; None: with the squared distance from the centre
    stretch: float = 1.0  # of the spot, along the rise, where it is softest
    is_bell: bool = False

    def variable(self, y: np.ndarray | float, x: np.ndarray | float) -> np.ndarray:
        half = (np.array(self.frame) - 1) / 2
        if self.direction is None:
            return np.asarray(((y - half[0]) ** 2 + (x - half[1]) ** 2) / np.sum(half**2))
        way = np.array([math.sin(self.direction), math.cos(self.direction)])
        return np.asarray(0.5 + ((y - half[0]) * way[0] + (x - half[1]) * way[1]) / (2 * np.abs(way) @ half))

    def kernel_at(self, y: float, x: float, side: int = 0) -> np.ndarray:
        t = float(self.variable(y, x))
        radius = self.least + (self.most - self.least) * t
        along = self.least + (self.most * self.stretch - self.least) * t
        outward = math.atan2(y - (self.frame[0] - 1) / 2, x - (self.frame[1] - 1) / 2)
        return spot(along, radius, outward if self.direction is None else self.direction, self.is_bell, side)

    def field(self) -> KernelField:
        cell = max(max(self.frame) / _NODES, 64)
        counts = [max(round(length / cell), 1) for length in self.frame]
        if self.direction is not None:  # one kernel serves along an axis on which nothing changes
            changes = abs(math.sin(self.direction)), abs(math.cos(self.direction))
            counts = [count if change > 0.01 else 1 for count, change in zip(counts, changes, strict=True)]
        rows, columns = ((np.arange(n) + 0.5) * length / n - 0.5 for n, length in zip(counts, self.frame, strict=True))
        side = len(spot(self.most * self.stretch, self.most, 0, self.is_bell))
        return KernelField([[self.kernel_at(y, x, side) for x in columns] for y in rows], self.frame)


class Softness:
    """The judge's gain in each patch for a ladder of disks."""

    def __init__(self, panel: Panel, frame: tuple[int, ...]):
        self._panel, self._frame = panel, frame
        rungs = [panel.gains(DefocusModel(frame, radius, radius).kernel_at) for radius in _RADII[1:]]
        self._gains = np.array([np.zeros_like(rungs[0]), *rungs])
        self._say = np.array([each.mean() for each in panel.detail]) + 1e-6
        self.even_loss = float(self._loss(_STEPS[:, None] * np.ones_like(self._say)).min())
        self.radii = _RADII[self._gains.argmax(axis=0)]

    def quantile(self, share: float) -> float:
        """The radius that this share of the detail does not exceed."""
        order = np.argsort(self.radii, kind="stable")
        return float(self.radii[order][np.searchsorted(np.cumsum(self._say[order]), share * self._say.sum())])

    def _loss(self, radii: np.ndarray) -> np.ndarray:
        """Of (..., patches) radii beside each patch's own best, as a share of what those gain."""
        place = np.clip(np.log(radii / _RADII[0]) / np.log(_RADII[1] / _RADII[0]), 0, len(_RADII) - 1.001)
        below, patch = place.astype(int), np.arange(radii.shape[-1])
        gains = np.maximum(self._gains, -0.5)
        mixed = gains[below, patch] * (1 - place % 1) + gains[below + 1, patch] * (place % 1)
        return np.asarray(1 - mixed.sum(axis=-1) / (gains.max(axis=0).sum() + 1e-9))

    def law(self, may_rise_steadily: bool) -> tuple[DefocusModel, float]:
        """The law that fits best, and its loss."""
        least, most = (each.ravel() for each in np.meshgrid(_STEPS, _STEPS))
        least, most = least[least <= most], most[least <= most]
        directions = [None, *(np.arange(4) * np.pi / 2 if may_rise_steadily else [])]
        fits = []
        for direction in directions:
            variable = DefocusModel(self._frame, 0, 1, direction).variable(*self._panel.centres.T)
            losses = self._loss(least[:, None] + (most - least)[:, None] * variable)
            best = int(losses.argmin())
            fits.append((DefocusModel(self._frame, least[best], most[best], direction), float(losses[best])))
        return min(fits, key=lambda fit: fit[1])


def refined(law: DefocusModel, panel: Panel) -> DefocusModel:
    """The spots' shape and size where they are largest. A ladder of disks underrates any other shape."""
    variable = law.variable(*panel.centres.T)
    panel = panel.of(np.argsort(-variable, kind="stable")[: len(variable) // 2].tolist())

    @cache
    def merit(law: DefocusModel) -> float:
        return float(np.mean(panel.gains(law.kernel_at) + panel.spectrum_gains(law.kernel_at)))

    if law.direction is None:  # a lens stretches its spots towards the corners, or across that
        law = replace(law, least=0.7 * law.least)  # what is left in the middle is as much the scene's own softness
        law = max((replace(law, stretch=stretch) for stretch in (1, 0.65, 1.3, 1.6)), key=merit)
    else:
        law = max(law, replace(law, is_bell=True, most=1.8 * law.most, least=1.1 * law.least), key=merit)
    for step in (1.2, 1.1):
        law = max((replace(law, most=law.most * factor) for factor in (1, step, 1 / step)), key=merit)
    return law
