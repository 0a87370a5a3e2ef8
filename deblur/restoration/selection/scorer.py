"""Scores a way of restoring a frame by its predicted gain, from trial solves on a few grey patches."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import get_ident
from typing import Protocol

import numpy as np
from PIL import Image

from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.grey_image import GreyImage, resized
from deblur.estimate.blind.patches import Patch, PatchSampler, read_patch
from deblur.estimate.blind.support import recentred
from deblur.estimate.blind.window_selection import Box, best_window_in_frame, whole_box
from deblur.estimate.content.compression import was_jpeg
from deblur.estimate.learned.gain_predictor import GainMap, predict_cells
from deblur.estimate.statistics import coloured_noise_in
from deblur.model.filters import cells_at
from deblur.model.kernel_specs import KernelSpec
from deblur.model.power_spectra import power_on_grid
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.presets import Photograph, Preset
from deblur.restoration.selection.frame_view import NetworkScale, without_cells
from deblur.restoration.selection.trial_solve import TrialSolver

_PATCH_SIDE = 288  # Single kernels are compared on a patch of at most this many pixels squared.
_LATTICE_SIDE, _LATTICE_COUNT = 120, 12  # Kernel fields are compared on at most so many patches of this side.
# This share of full scale is the best level for the noise and the kernel's error together in most photographs.
_USUAL_NOISE = 0.008
# Coloured noise counts from this multiple of the usual level. The predictor was trained with a digital camera's, which
# is less, taken as white.
_MIN_GRAIN = 3


class TrialBlur(Protocol):
    """A candidate blur: one kernel, or a model of one that varies across the frame."""

    def at(self, y: float, x: float) -> np.ndarray:
        """Return the kernel at the frame's row `y` and column `x`, in the frame's pixels."""


@dataclass(frozen=True)
class Trial:
    """One way of restoring a frame.

    Attributes:
        blur: The blur to undo.
        linear_light: Whether it acted on linear intensity, as in a camera, or else on the stored values.
        noise: The standard deviation to assume for the noise and the kernel's error in the grey image, at the size
            that the trial is solved at. It sets the strength of the prior.
        preset_type: The source of the prior and the schedule.
        is_halved: Whether the blur and the noise are those of a copy at half the size, whose change is then enlarged.
    """

    blur: TrialBlur
    linear_light: bool
    noise: float
    preset_type: type[Preset] = Photograph
    is_halved: bool = False

    @property
    def kernel(self) -> np.ndarray:
        """The kernel, if the blur is a single one."""
        return self.blur.at(0, 0)

    @property
    def spec(self) -> KernelSpec | None:
        """The kernel's spec, if it belongs to a parametric family."""
        return self.blur.spec if isinstance(self.blur, Candidate) else None


class Scorers:
    """Makes a `Scorer` for each set of patches of one frame that is needed.

    Args:
        frame: The frame.
        hidden: The cells that are sharp already, which trial solves leave out of their fit, or None.
        cell_side: The side of those cells in pixels.
        noise: The measured standard deviation of the noise in the grey image.
        compiled: Whether the solves use the compiled engine.
        pool: The threads to use. The answers do not depend on their number.
        original: The frame that `frame` is a small copy of, if it is one.
        may_be_coloured: Whether noise that is not white is measured and allowed for.

    Attributes:
        coloured_noise: The power of that noise in the grey image, as a table of `model.power_spectra`, or None.
        usual_noise: The noise level that searches start from, and stay near unless another is plainly better.
        owner: The identifier of the thread that made these scorers, which is none of the pool's.
        sampler: The source of patches all over the frame.
    """

    def __init__(
        self,
        frame: Frame,
        hidden: np.ndarray | None,
        cell_side: int,
        noise: float,
        compiled: bool,
        pool: Executor,
        original: Frame | None = None,
        may_be_coloured: bool = True,
    ):
        self.frame, self.compiled, self.pool, self.owner = frame, compiled, pool, get_ident()
        self.scale = NetworkScale.of(frame)
        self.usual_noise = max(noise, _USUAL_NOISE / self.scale.gain)
        self.sampler = PatchSampler(frame)
        table = coloured_noise_in([frame]) if may_be_coloured else None
        is_grainy = table is not None and table.max() / len(frame.pixels) > (_MIN_GRAIN * self.usual_noise) ** 2
        self.coloured_noise = table / len(frame.pixels) if table is not None and is_grainy else None
        self._may_be_coloured = may_be_coloured
        self._hidden, self._cell_side, self._original = hidden, cell_side, original or frame
        self._on_best_patch: dict[float, Scorer] = {}

    @property
    def is_downscaled(self) -> bool:
        """Whether the frame is a small copy of another."""
        return self._original is not self.frame

    @cached_property
    def was_jpeg(self) -> bool:
        """Whether the frame has been stored as a JPEG."""
        return was_jpeg(self._original)

    def with_nothing_hidden(self) -> "Scorers":
        """Return the scorers for the same frame, whose solves also fit its sharp parts."""
        if self._hidden is None or not self._hidden.any():
            return self
        unhidden = copy(self)
        unhidden._hidden, unhidden._on_best_patch = None, {}
        return unhidden

    def at_twice_the_size(self, frame: Frame, noise: float) -> "Scorers":
        """Return the scorers for a `frame` of twice the size, with this measured `noise` and the same parts hidden."""
        shared = self.compiled, self.pool, self._original, self._may_be_coloured
        return Scorers(frame, self._hidden, 2 * self._cell_side, noise, *shared)

    def on_window(self, window: Box, downscale: float) -> "Scorer":
        """Return a scorer for one `window` of the frame, made smaller by `downscale`. Nothing in it is hidden."""
        return Scorer(self, [read_patch(self.frame, window, downscale)], downscale)

    def on_whole_frame(self, binning: int) -> "Scorer":
        """Return a scorer for the whole frame, made smaller by `binning`."""
        patch = read_patch(self.frame, whole_box(self.frame.shape), binning)
        return Scorer(self, [self._with_hidden_cells(patch, binning)], binning)

    def on_best_patch(self, downscale: float) -> "Scorer":
        """Return the scorer for the patch with the best blurred edges, in the frame made smaller by `downscale`."""
        if downscale not in self._on_best_patch:
            frame = self.frame if self._hidden is None else without_cells(self.frame, self._hidden, self._cell_side)
            window = best_window_in_frame(frame, round(_PATCH_SIDE * downscale))
            patch = self._with_hidden_cells(read_patch(self.frame, window, downscale), downscale)
            self._on_best_patch[downscale] = Scorer(self, [patch], downscale)
        return self._on_best_patch[downscale]

    def on_lattice(self, downscale: float, reach: int) -> "Scorer | None":
        """Return a scorer for patches all over the frame, with margins for a kernel's `reach`, if there are any."""
        patches = self.sampler.sample(downscale, _LATTICE_SIDE, round(reach / downscale) + 4, _LATTICE_COUNT)
        patches = [self._with_hidden_cells(patch, downscale) for patch in patches]
        return Scorer(self, patches, downscale) if patches else None

    def _with_hidden_cells(self, patch: Patch, downscale: float) -> Patch:
        """Mark a patch's hidden pixels as not valid. Their values stay, because the predictor is to see them."""
        if self._hidden is None:
            return patch
        axes = zip(patch.corner, patch.grey.valid.shape, strict=True)
        places = ((start + downscale * np.arange(side)) / self._cell_side for start, side in axes)
        return replace(patch, grey=GreyImage(patch.grey.values, patch.grey.valid & ~cells_at(self._hidden, *places)))


class Scorer:
    """Predicts the gain of trials on one set of patches, and remembers each answer.

    Args:
        source: What made it, which has the frame and the threads.
        patches: Grey patches, made smaller by `downscale`.
        downscale: The size of their pixels, in the frame's.
    """

    def __init__(self, source: Scorers, patches: Sequence[Patch], downscale: float):
        self._frame, self._scale, self._compiled, self._patches = source.frame, source.scale, source.compiled, patches
        self.downscale, self.pool, self.usual_noise = downscale, source.pool, source.usual_noise
        self.source = source
        self._black = source.frame.black or 0.0
        self._solvers: dict[tuple[TrialBlur, int], TrialSolver] = {}
        self._first_solvers: dict[int, TrialSolver] = {}
        self._maps: dict[Trial, GainMap] = {}

    def solver(self, blur: TrialBlur, index: int = 0) -> TrialSolver:
        """Return the solver of the patch at `index` under `blur`."""
        if (blur, index) not in self._solvers:
            patch = self._patches[index]
            kernel = blur.at(*patch.centre)
            kernel = kernel if self.downscale == 1 else recentred(kernel, zoom=1 / self.downscale)
            if index not in self._first_solvers:
                self._first_solvers[index] = self._new_solver(patch.grey, kernel, self.downscale)
            self._solvers[blur, index] = self._first_solvers[index].with_kernel(kernel)
        return self._solvers[blur, index]

    def _new_solver(self, grey: GreyImage, kernel: np.ndarray, pixel_size: float) -> TrialSolver:
        pixels = grey.with_nans[None] - np.float32(self._black)
        # Rounding in the grey image must not hide that a pixel is at the ceiling.
        ceiling = (self._frame.ceiling - self._black) * (1 - 1e-5)
        table = self.source.coloured_noise
        table = None if table is None else power_on_grid(table, (len(table), len(table)), pixel_size)
        return TrialSolver(pixels, kernel, ceiling, self._frame.curve, self._compiled, table)

    def _solved(self, grey: GreyImage, solver: TrialSolver, trial: Trial) -> np.ndarray:
        """Return the result for `grey`, whose hidden pixels stay as they are."""
        solved = solver.solve(trial.noise, trial.linear_light, trial.preset_type)[0]
        solved = (solved if self._frame.black is None else solved.clip(0, 1)) + self._black
        return np.where(grey.valid, solved, grey.values)

    def cell_answers(self, trial: Trial, index: int = 0) -> np.ndarray:
        """Solve the patch at `index`, and return the predictor's (4, rows, columns) answers for its core."""
        patch = self._patches[index]
        grey = patch.grey
        if grey.valid.mean() <= 0.05:
            result = grey.values
        elif trial.is_halved:
            half = grey.downscaled(2)
            solver = self._new_solver(half, trial.blur.at(*np.divide(patch.centre, 2)), 2 * self.downscale)
            change = np.pad(self._solved(half, solver, trial) - half.values, (0, 1), "edge")
            height, width = grey.values.shape
            result = grey.values + resized(change, (height, width), (height / 2, width / 2), Image.Resampling.LANCZOS)
        else:
            result = self._solved(grey, self.solver(trial.blur, index), trial)
        answers = predict_cells(self._scale.apply(grey.values), self._scale.apply(result), compiled=self._compiled)
        return answers[:, *patch.core_cells]

    def cell_map(self, trial: Trial) -> GainMap:
        """Return the predictor's answers for the first patch, in their rows and columns."""
        return GainMap(*self.cell_answers(trial))

    def gain_map(self, trial: Trial) -> GainMap:
        """Return the predictor's answers for a trial, over the cells of all the patches."""
        if trial not in self._maps:
            # A thread of the pool must not wait for the pool, so only the thread that owns it shares its patches.
            may_share = len(self._patches) > 1 and get_ident() == self.source.owner
            map_patches = self.pool.map if may_share else map
            answers = map_patches(partial(self.cell_answers, trial), range(len(self._patches)))
            self._maps[trial] = GainMap(*np.concatenate([each.reshape(4, -1) for each in answers], axis=1))
        return self._maps[trial]

    def gain(self, trial: Trial) -> float:
        """Return a trial's predicted gain in decibels, once the local check has blended its result with the input."""
        gain_map = self.gain_map(trial)
        gain = gain_map.gain(gain_map.share)
        return gain if math.isfinite(gain) else -math.inf

    def unblended_gain(self, trial: Trial) -> float:
        """Return a trial's predicted gain in decibels if its whole result is kept, as it is without the local check."""
        gain = self.gain_map(trial).gain(1)
        return gain if math.isfinite(gain) else -math.inf

    def gains(self, trials: Sequence[Trial]) -> list[float]:
        """Return the predicted gain of each of `trials`, which are solved side by side, or their patches are."""
        return list((self.pool.map if len(self._patches) == 1 else map)(self.gain, trials))

    def best(self, trials: Sequence[Trial]) -> Trial:
        """Return the first of `trials` that has the highest predicted gain."""
        return trials[int(np.argmax(self.gains(trials)))]
