"""The part of a frame from which the blur is estimated, as a grey image with its misleading pixels excluded.

Clipped highlights and the trails of point lights would each bias the kernel. This module masks them, and measures the
contrast, the noise and the spectrum that later steps need.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import similarity_matrix
from deblur.estimate.blind.trails import Trails, find_trails
from deblur.estimate.blind.window_selection import Box, highlight_mask
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means, dilated
from deblur.model.tone_curves import ToneCurve

_SAME_EDGES_CORRELATION = 0.93  # A colour whose gradients correlate this well with the grey's adds nothing to it.
# A trail is the kernel clipped and thickened, so even a perfect likeness to it is only this much evidence.
_TRAIL_EVIDENCE = 0.75
_MIN_SIDE = 32  # A region with a shorter side, in pixels, is too small to estimate from.
_MIN_CYCLES = 1.0  # The image must vary by this many cycles across the region, in the direction where it varies least.


@dataclass(frozen=True, eq=False)
class AnalysisRegion:
    """A window of a frame, prepared for kernel estimation.

    Attributes:
        pixels: The grey stored values, as float32 (rows, columns) with NaN where missing. Nothing is masked in them.
        excluded: Boolean (rows, columns), True at pixels that must not influence the estimate.
        black: The stored value of zero intensity if the values may follow `curve`, as a camera's do, or else None.
        curve: The tone curve, which applies only if `black` is known.
        edge_colour: The red, green or blue plane with the strongest edges, if they differ from those of the grey.
        compiled: Whether the solves on this region use the compiled engine.
        trails: The trails of point lights, if `without_trails` found any.
    """

    pixels: np.ndarray
    excluded: np.ndarray
    black: float | None
    curve: ToneCurve
    edge_colour: np.ndarray | None
    compiled: bool
    trails: Trails | None = None

    @staticmethod
    def read(reader: FrameReader, box: Box, compiled: bool) -> AnalysisRegion:
        """Read a window of a frame.

        Clipped highlights are excluded unless the image may have a camera's tone curve. That curve rolls highlights off
        smoothly, so their edges remain usable.

        Args:
            reader: A 2-D frame.
            box: The rows and columns to read.
            compiled: Whether the solves on this region use the compiled engine.

        Returns:
            The region, in which trails have not yet been looked for.
        """
        samples = reader.read(box).astype(np.float32, copy=False)
        grey = grey_of(samples)
        clipped = np.asarray((samples >= reader.ceiling).any(axis=0))
        excluded = highlight_mask(clipped) if reader.black is None else np.zeros_like(clipped)
        edge_colour = _colour_with_distinct_edges(samples, grey)
        return AnalysisRegion(grey, excluded, reader.black, reader.curve, edge_colour, compiled)

    @cached_property
    def grey(self) -> GreyImage:
        """The grey image, with the excluded pixels treated as missing."""
        return GreyImage.from_pixels(np.where(self.excluded, np.nan, self.pixels))

    @cached_property
    def contrast(self) -> float:
        """The standard deviation of the pixels that are neither missing nor excluded."""
        return self.grey.contrast

    @cached_property
    def noise(self) -> float:
        """The noise's standard deviation, from the median magnitude of the finest diagonal Haar coefficients.

        Noise is present everywhere but texture is not, so the quietest tenth of the blocks caps the estimate.
        """
        diagonal = np.abs(np.diff(np.diff(self.pixels, axis=0)[::2], axis=1)[:, ::2])
        blocks = block_means(diagonal, 8)
        if not (blocks > 0).any():
            return 0.0
        magnitude = min(np.median(diagonal[diagonal > 0]), 1.5 * np.quantile(blocks[blocks > 0], 0.1))
        # For Gaussian noise of standard deviation s, the median of |a − b − c + d| is 2 × 0.6745 s = s / 0.7413.
        return 0.7413 * float(magnitude)

    def to_linear(self, grey: GreyImage) -> GreyImage:
        """Return `grey`, any part of the same frame, in linear intensity. It is unchanged if no tone curve applies.

        Camera shake acts on linear intensity, so some estimates are made there and not on the stored values.
        """
        if self.black is None:
            return grey
        return GreyImage(self.curve.to_linear(grey.values - self.black), grey.valid)

    @cached_property
    def spectrum(self) -> LogSpectrum:
        """The power spectrum of `grey` at the standard contrast."""
        return LogSpectrum(self.grey.standardised().with_nans)

    def evidence(self, kernel: np.ndarray) -> float:
        """Return how well `kernel` matches the marks that a blur leaves, from about 0 (no match) to 1 (clear).

        Those are the trails of point lights if there are any, and otherwise the dips in the power spectrum.
        """
        if self.trails:
            return _TRAIL_EVIDENCE * float(similarity_matrix([self.trails.kernel, kernel])[0, 1])
        key = kernel.shape, kernel.tobytes()
        if key not in self._spectral_evidence:
            self._spectral_evidence[key] = self.spectrum.evidence(kernel)
        return self._spectral_evidence[key]

    @cached_property
    def _spectral_evidence(self) -> dict[object, float]:
        """The answers so far. Each takes a fit, and a ranking asks for the same kernel many times."""
        return {}

    def has_structure(self) -> bool:
        """Return whether a kernel can be estimated at all.

        It cannot if the region is tiny or mostly missing, or shows only noise, a ramp, a blob, or parallel edges.
        """
        shape = self.pixels.shape
        if min(shape) < _MIN_SIDE or np.mean(~self.excluded & ~np.isnan(self.pixels)) < 0.05:
            return False
        if self.contrast < 1.3 * self.noise:
            return False
        downscale = min(max(math.sqrt(self.pixels.size) / 64, 1), min(shape) / 16)
        thumbnail = self.grey.downscaled(downscale).with_nans
        if np.isnan(thumbnail).all():
            return False
        gradients = np.nan_to_num([np.diff(thumbnail, axis=0)[:, 1:].ravel(), np.diff(thumbnail, axis=1)[1:].ravel()])
        least_gradient_variance = np.linalg.eigvalsh(np.cov(gradients))[0]
        # The gradient of a sinusoid with n cycles over N pixels has (2πn / N)² times the sinusoid's variance.
        threshold = (2 * math.pi * _MIN_CYCLES) ** 2 * np.nanvar(thumbnail) + 1e-12
        return bool(least_gradient_variance * max(thumbnail.shape) ** 2 > threshold)

    def without_trails(self) -> AnalysisRegion:
        """Return the region with the trails of point lights recorded in `trails` and excluded, if it has any.

        Trails show the kernel directly, but edge-based estimation would mistake them for sharp lines. They are looked
        for only in images that may have a camera's tone curve.
        """
        return self._with_trails_excluded or self

    @cached_property
    def _with_trails_excluded(self) -> AnalysisRegion | None:
        if self.black is None:
            return None
        trails = find_trails(self.curve.to_linear(np.nan_to_num(self.pixels) - self.black))
        return replace(self, excluded=self.excluded | dilated(trails.mask, 2), trails=trails) if trails else None


def _colour_with_distinct_edges(samples: np.ndarray, grey: np.ndarray) -> np.ndarray | None:
    """Return the RGB plane with the strongest gradients if they correlate poorly with the grey's, or else None.

    A red object on a grey background has a strong outline in the red plane, and may have none in luma.
    """
    if len(samples) != 3 or min(grey.shape) < _MIN_SIDE:
        return None
    planes = np.stack([plane[::6, ::6] for plane in (grey, *samples)])
    gradients = np.nan_to_num(np.concatenate([np.diff(planes, axis=axis).reshape(4, -1) for axis in (1, 2)], axis=1))
    gram = np.einsum("in,jn->ij", gradients, gradients)
    strongest = 1 + int(np.argmax(np.diag(gram)[1:]))
    is_distinct = gram[0, strongest] ** 2 < _SAME_EDGES_CORRELATION**2 * gram[0, 0] * gram[strongest, strongest]
    return np.asarray(samples[strongest - 1]) if is_distinct else None
