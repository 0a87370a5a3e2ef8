"""Scores a blur, which may vary across the frame, in each of a set of patches.

There are two scores, and both compare the kernel at the patch's centre with no blur, so a positive one supports the
kernel. The likelihood gain (from `Judge`) is the log-likelihood ratio in nats per pixel. The spectral evidence (from
`LogSpectrum`) is the log of the factor by which the kernel reduces the error of a fit to the patch's power spectrum.

The scores decide whether a blur that varies explains the frame better than a single kernel. A patch's core is its part
without the margin, and a cell is a square of 8 × 8 pixels, for which the likelihood gives one value.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from copy import copy

import numpy as np

from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.patches import Patch
from deblur.estimate.judge import Judge

# This maps a position (y, x), in the frame's full-size pixels, to the kernel there, in the patches' pixels.
KernelAt = Callable[[float, float], np.ndarray]


class _SinglePatchScorer:
    """Both scores for one patch. It keeps the patch's no-blur baselines, so that many kernels can share them."""

    def __init__(self, patch: Patch, tolerance: float, compiled: bool):
        self.patch = patch
        self.likelihood = Judge(patch.grey.with_nans, tolerance, math.inf, compiled)
        self._spectrum: LogSpectrum | None = None

    def likelihood_gain(self, kernel_at: KernelAt) -> float:
        """Return the mean likelihood gain, over the patch's core, of the kernel that `kernel_at` gives there."""
        return float(self.likelihood.gains(kernel_at(*self.patch.centre))[self.patch.core_cells].mean())

    def spectral_evidence(self, kernel_at: KernelAt) -> float:
        """Return the spectral evidence for the kernel that `kernel_at` gives at the patch's centre."""
        self._spectrum = self._spectrum or LogSpectrum(self.patch.grey.standardised().with_nans, max_harmonic=24)
        return self._spectrum.evidence(kernel_at(*self.patch.centre))


class PatchScorer:
    """Scores blurs in a fixed set of patches, in parallel.

    Args:
        patches: Parts of one frame, all at the same scale.
        tolerance: The size of residual that the likelihood puts down to noise and to the kernel's error.
        pool: The threads among which the patches are shared.
        compiled: Whether the likelihood's solves use the compiled engine.
    """

    def __init__(self, patches: list[Patch], tolerance: float, pool: Executor, compiled: bool):
        self._scorers = [_SinglePatchScorer(patch, tolerance, compiled) for patch in patches]
        self._pool = pool

    @property
    def patches(self) -> list[Patch]:
        """The patches, in the order of the scores."""
        return [scorer.patch for scorer in self._scorers]

    @property
    def centres(self) -> np.ndarray:
        """The (patches, 2) positions (y, x), in the frame's full-size pixels, at which a varying blur is evaluated."""
        return np.array([patch.centre for patch in self.patches])

    @property
    def detail(self) -> list[np.ndarray]:
        """For each patch, a map of its core's cells, from 0 where flat towards 1 where there are gradients to score."""
        return [scorer.likelihood.detail[scorer.patch.core_cells] for scorer in self._scorers]

    def subset(self, indices: list[int]) -> "PatchScorer":
        """Return a scorer for only the patches at `indices`, which shares what has been computed for them."""
        subset = copy(self)
        subset._scorers = [self._scorers[index] for index in indices]
        return subset

    def likelihood_gains(self, kernel_at: KernelAt) -> np.ndarray:
        """Return each patch's likelihood gain for the kernel that `kernel_at` gives at its centre."""
        return np.array(list(self._pool.map(lambda scorer: scorer.likelihood_gain(kernel_at), self._scorers)))

    def spectral_evidence(self, kernel_at: KernelAt) -> np.ndarray:
        """Return each patch's spectral evidence for the kernel that `kernel_at` gives at its centre."""
        return np.array(list(self._pool.map(lambda scorer: scorer.spectral_evidence(kernel_at), self._scorers)))
