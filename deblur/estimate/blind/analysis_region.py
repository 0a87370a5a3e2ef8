"""The part of a frame from which the blur is estimated, as a grey image with its misleading pixels excluded.

Clipped highlights, the trails of point lights, and parts that are already sharp would each bias the kernel. This module
masks them, and measures the contrast and the noise that later steps scale their thresholds by.

Some tests use the likelihood (`Judge`). For each cell of `CELL` × `CELL` pixels it gives a kernel's gain, which is the
log-likelihood ratio between that kernel and no blur, in nats per pixel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import GreyImage
from deblur.estimate.blind.trails import Trails, find_trails
from deblur.estimate.blind.window_selection import Box, best_window, highlight_mask
from deblur.estimate.judge import CELL, Judge, tolerance_for
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means, dilated
from deblur.model.kernels import make_kernel
from deblur.model.tone_curves import ToneCurve

_SLIGHT_BLUR = make_kernel("gaussian:std=1")  # A cell is sharp if even this kernel is much less likely than no blur.
_MIN_SHARP_FRACTION = 0.05  # Sharp parts are excluded only if they hold at least this fraction of the detail.
_SAME_EDGES_CORRELATION = 0.93  # A colour whose gradients correlate this well with the grey's adds nothing to it.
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
        ceiling: The saturation level, or infinity.
        edge_colour: The red, green or blue plane with the strongest edges, if they differ from those of the grey.
        compiled: Whether the solves on this region use the compiled engine.
        trails: The trails of point lights, if `without_trails` found any.
        sharp_fraction: The fraction of the region's detail that `without_sharp_parts` found to be clearly sharp, or 0
            if it excluded nothing.
    """

    pixels: np.ndarray
    excluded: np.ndarray
    black: float | None
    curve: ToneCurve
    ceiling: float
    edge_colour: np.ndarray | None
    compiled: bool
    trails: Trails | None = None
    sharp_fraction: float = 0.0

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
            The region, in which trails and sharp parts have not yet been looked for.
        """
        samples = reader.read(box).astype(np.float32, copy=False)
        grey = grey_of(samples)
        clipped = np.asarray((samples >= reader.ceiling).any(axis=0))
        excluded = highlight_mask(clipped) if reader.black is None else np.zeros_like(clipped)
        edge_colour = _colour_with_distinct_edges(samples, grey)
        return AnalysisRegion(grey, excluded, reader.black, reader.curve, reader.ceiling, edge_colour, compiled)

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

    def tolerance(self, downscale: float = 1.0) -> float:
        """Return the size of residual that the likelihood puts down to noise and to the kernel's error.

        `downscale` is the factor by which the image has been made smaller, which reduces its noise by as much.
        """
        return tolerance_for(self.contrast, self.noise / downscale, self.black is not None)

    def likelihood(self, downscale: float, side: int) -> Judge:
        """Prepare the likelihood by which kernels are compared on this region.

        Args:
            downscale: The factor by which the image is made smaller first. Kernels must be shrunk to match.
            side: Only the window of at most `side`² downscaled pixels with the best edges is used.

        Returns:
            The likelihood for that window.
        """
        grey = self.grey.downscaled(downscale)
        crop = grey.cropped(best_window(grey, side))
        return Judge(crop.with_nans, self.tolerance(downscale), self.ceiling, self.compiled)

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
        if self.black is None:
            return self
        trails = find_trails(self.curve.to_linear(np.nan_to_num(self.pixels) - self.black))
        return replace(self, excluded=self.excluded | dilated(trails.mask, 2), trails=trails) if trails else self

    def without_sharp_parts(self) -> AnalysisRegion:
        """Return the region with its sharp parts excluded, unless they are negligible or trails were found.

        A caption, or the still background behind a moving subject, would pull the estimate towards no blur.
        """
        if self.trails:
            return self
        likelihood = Judge(self.grey.with_nans, self.tolerance(), math.inf, self.compiled)
        gains = ndimage.uniform_filter(likelihood.gains(_SLIGHT_BLUR), 3)
        clearly_sharp = gains < -0.25
        sharp_fraction = float(np.sum(clearly_sharp * likelihood.detail) / (likelihood.detail.sum() + 1e-9))
        if sharp_fraction < _MIN_SHARP_FRACTION:
            return self
        # As in hysteresis thresholding, the clearly sharp cells grow into connected ones where the slight blur is less
        # likely than no blur, or where a short movement in some direction is much less likely.
        movements = [make_kernel(f"motion:length=5,angle={angle}") for angle in (0, 45, 90, 135)]
        worst_gains = np.min([ndimage.uniform_filter(likelihood.gains(kernel), 3) for kernel in movements], axis=0)
        sharp_cells = ndimage.binary_propagation(clearly_sharp, mask=(gains < 0) | (worst_gains < -0.4))
        sharp_cells = ndimage.minimum_filter(dilated(sharp_cells, 2), 3)  # This closes gaps and adds a cell of margin.
        cell_rows, cell_columns = (
            np.minimum(np.arange(self.pixels.shape[axis]) // CELL, sharp_cells.shape[axis] - 1) for axis in (0, 1)
        )
        excluded = self.excluded | sharp_cells[np.ix_(cell_rows, cell_columns)]
        return replace(self, excluded=excluded, sharp_fraction=sharp_fraction)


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
