"""Gaussian noise that is equally strong everywhere. It is the default, and the base class of all noise models."""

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

_MIN_COLOURED_EXCESS = 0.5  # Less than this changes no result visibly.


@dataclass(eq=False)
class GaussianNoise:
    """The noise of one channel, under the model f = Ψu + noise, for a blur Ψ of the sharp image u.

    Attributes:
        requested: The user's settings for the channel, in which None means automatic.
        statistics: Measurements of the channel, each of which is made when it is first needed.
        levels: The conversion between pixel values and the solver's values, in which full scale is 1.
        chosen_std: The level that was found to suit an estimated kernel, whose error it includes, or else None.
        measured_settings: The values that were used for settings such as `noise` and `gain`, to report in the result.
        counts_photons: Whether the values are photon counts, whose noise grows with the intensity.
        has_impulses: Whether isolated outliers are to be left out of the measurements and the fit.
        undoes_tone_curve: Whether the forward model undoes the tone curve itself. If so, `levels` does not, and
            everything is measured on the stored values.
        refinement_type: The refinement (the step after the solve that brings back texture) that suits this noise.
    """

    requested: Settings
    statistics: ImageStatistics
    levels: Levels
    chosen_std: float | None = None
    measured_settings: dict[str, object] = field(default_factory=dict)

    counts_photons: ClassVar[bool] = False
    has_impulses: ClassVar[bool] = False
    undoes_tone_curve: ClassVar[bool] = False
    refinement_type: ClassVar[type[Refinement]] = Refinement

    @classmethod
    def origin(cls, requested: Settings, extremes: Extremes) -> float:
        """Return the pixel value that becomes 0 for the solver: the lowest of `extremes`, whatever is `requested`.

        Subtracting it leaves float32's digits for the image itself, and a least-squares fit does not depend on it.
        """
        return extremes.lowest

    @cached_property
    def std(self) -> float:
        """The noise's standard deviation as a fraction of full scale. It is never 0, as float32 has rounding noise."""
        self.measured_settings["noise"] = measured = self._measure_std()
        return max(measured, 1e-4 * self.statistics.contrast)

    def _measure_std(self) -> float:
        """Return the setting `noise`, or `chosen_std`, or the largest of measured noise, rounding and kernel error.

        A setting of 0 gives the rounding noise.
        """
        if self.requested.noise is not None:
            # Even if the user states that no noise was added, integers were rounded.
            return self.requested.noise or self.levels.rounding_noise
        return self.chosen_std or max(self.statistics.noise, self.levels.rounding_noise, self.statistics.kernel_error)

    def coloured_noise(self) -> np.ndarray | None:
        """Return the table of how far the noise's power exceeds `std`², in units of that, or None if it hardly does."""
        if self.statistics.coloured_noise is None or not self.statistics.has_coloured_noise:
            return None
        excess = (self.statistics.coloured_noise + self.statistics.spectrum.white_noise**2) / self.std**2 - 1
        return np.maximum(excess, 0) if excess.max() > _MIN_COLOURED_EXCESS else None

    def poisson_level(self) -> float:
        """Return the intensity that scales the Poisson data term, or 0, as here, for the least-squares data term.

        The solver chooses its data term by this value.
        """
        return 0.0

    def forward_model(self) -> LinearForwardModel:
        """Return the object that deblurs a tile under this model of how the image was formed.

        The tile solver calls its `solve` on each tile. "Linear" means that f = Ψu + noise is linear in u, and not that
        the values are linear intensity: they are deblurred as the solver gets them. The noise model makes this choice
        because it states where the noise enters, and a camera's enters before the tone curve, which its solve must
        undo.
        """
        return LinearForwardModel()

    def outlier_masker(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return a function that sets a tile's outliers to NaN, or None, as here, if every pixel counts as data.

        The tile solver applies it before the solve, so that the outliers are filled in like missing pixels.
        """
        return None
