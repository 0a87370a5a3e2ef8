"""A trial solve: one window restored with one kernel, just as the automatic settings would restore a whole frame.

The gain predictor compares candidates by these results, and it is trained on them.
"""

import math
from functools import cached_property

import numpy as np

from deblur.estimate.content.graphics import is_graphic
from deblur.estimate.statistics import ImageStatistics
from deblur.estimate.tone_residual import tone_residual_share
from deblur.model.blurs import UniformBlur
from deblur.model.tone_curves import ToneCurve
from deblur.restoration.noise import noise_model_of
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import Levels
from deblur.restoration.presets import Photograph, Preset
from deblur.restoration.solver_setup import solver_choices, tv_solver
from deblur.settings import Settings


class TrialSolver:
    """Restores one window with one kernel, at any noise level and under either forward model.

    Args:
        pixels: Float32 (samples, rows, columns), from black at 0 to white at 1, with NaN for missing pixels.
        kernel: The blur, in the window's pixels.
        ceiling: The saturation level, or infinity.
        curve: The tone curve that the camera model undoes.
        compiled: Whether to use the compiled engine.
        coloured_noise: The power of the noise that is not white, as a table of `model.power_spectra`, or None.

    Attributes:
        statistics: Measurements of the window under this kernel, which all its solves share.
    """

    def __init__(
        self,
        pixels: np.ndarray,
        kernel: np.ndarray,
        ceiling: float,
        curve: ToneCurve,
        compiled: bool,
        coloured_noise: np.ndarray | None = None,
    ):
        float32 = np.dtype(np.float32)
        self._levels = Levels(0.0, 1.0, -math.inf, -math.inf, False, "float32", float32, float32, True, curve)
        self._pixels = pixels
        self._compiled = compiled
        frame = Frame(pixels, None, self._levels, ceiling)
        self.statistics = ImageStatistics([frame], UniformBlur(kernel), coloured_noise=coloured_noise)

    def with_kernel(self, kernel: np.ndarray) -> "TrialSolver":
        """Return the solver of the same window under another `kernel`, which measures the window no second time."""
        solver = TrialSolver(self._pixels, kernel, self.statistics.ceiling, self._levels.curve, self._compiled)
        solver.statistics = self.statistics.with_blur(UniformBlur(kernel))
        return solver

    @cached_property
    def tone_residual_share(self) -> float:
        """How much a grey window shows of the trace that a blur of linear intensity leaves: about 0 to 1."""
        return tone_residual_share(self._pixels[0], self.statistics.kernel, self._levels.curve, self._compiled)

    def looks_like_a_graphic(self, noise: float) -> bool:
        """Return whether the window has few tones and is flat between its edges, if it has this much `noise`."""
        return is_graphic(self.statistics, noise, self._compiled)

    def solve(self, noise: float, linear_light: bool, preset_type: type[Preset] = Photograph) -> np.ndarray:
        """Restore the window.

        Args:
            noise: The standard deviation of the noise to assume in each sample, which sets the prior's weight.
            linear_light: Whether the blur acted on linear intensity, as in a camera, or else on the stored values.
            preset_type: The source of the prior and the schedule.

        Returns:
            The result, in the shape of the window's pixels.
        """
        requested = Settings(
            noise=noise,
            noise_model="camera" if linear_light else "gaussian",
            engine="numba" if self._compiled else "numpy",
        )
        preset = preset_type(noise_model_of(requested)(requested, self.statistics, self._levels), self._compiled)
        return tv_solver(preset, solver_choices(preset, self._pixels.size)).restore_values(self._pixels)
