"""Noise of one strength everywhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from deblur.estimate.statistics import ImageStatistics
from deblur.restoration.prepare.levels import Extremes, Levels
from deblur.restoration.refine import Refinement
from deblur.settings import Settings
from deblur.solvers.problems.forward_models import LinearForwardModel


@dataclass(eq=False)
class GaussianNoise:
    requested: Settings
    statistics: ImageStatistics
    levels: Levels
    least: float = 0.0  # the allowance for an estimated kernel's error
    found: dict[str, float] = field(default_factory=dict)  # the settings that had to be measured

    counts_photons: ClassVar[bool] = False
    has_impulses: ClassVar[bool] = False
    undoes_the_curve: ClassVar[bool] = False  # itself, so that all is measured on the stored values
    refinement: ClassVar[type[Refinement]] = Refinement

    @classmethod
    def origin(cls, requested: Settings, extremes: Extremes) -> float:
        """The pixel value that the solver sees as 0."""
        return extremes.lowest

    @cached_property
    def level(self) -> float:
        """The standard deviation. Never zero: float32 has a noise of its own."""
        self.found["noise"] = self._measured()
        return max(self.found["noise"], 1e-4 * self.statistics.contrast)

    def _measured(self) -> float:
        rounding = 0.0 if self.levels.source.kind == "f" else 1 / (math.sqrt(12) * self.levels.scale)
        if self.requested.noise is not None:  # if none was added, integers were still rounded
            return self.requested.noise or rounding
        noise = max(self.statistics.noise, rounding, self.statistics.kernel_error, self.least)
        # Trails, and the parts that an estimated kernel does not fit, fill its nulls as noise would.
        return min(noise, 1.3 * self.least) if self.least else noise

    def poisson_level(self) -> float:
        """The brightness at which noise that grows with the light has the stated strength, or 0."""
        return 0.0

    def forward_model(self) -> LinearForwardModel:
        return LinearForwardModel()

    def cleaner(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """What sets the pixels of a tile that carry no data to NaN."""
        return None
