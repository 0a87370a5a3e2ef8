"""A part of a picture as the estimate sees it: grey, with what cannot show the blur marked."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.grey_image import Grey
from deblur.estimate.blind.region import Box, best_window, glare_of
from deblur.estimate.blind.trails import Trails, trails_in
from deblur.estimate.judge import CELL, Judge, tolerance_for
from deblur.estimate.scene import FrameReader, grey_of
from deblur.model.filters import block_means, dilated
from deblur.model.kernels import make_kernel
from deblur.model.tone_curves import ToneCurve

_SLIGHT = make_kernel("gaussian:std=1")
_LEAST_SHARP = 0.05  # of the detail
_SAME_EDGES = 0.93  # a correlation
_LEAST_SIDE = 32
_LEAST_CYCLES = 1.0  # of light and dark across the picture, in its poorest direction


@dataclass(frozen=True, eq=False)
class AnalysisRegion:
    whole: np.ndarray  # float32, NaN where missing
    hidden: np.ndarray  # clipped, or otherwise no witness to the blur
    black: float | None
    curve: ToneCurve
    ceiling: float
    colour: np.ndarray | None  # a channel whose edges are not those of the grey
    compiled: bool  # whether its trial solves use the compiled engine
    trails: Trails | None = None
    sharp_share: float = 0.0  # of the detail; it is hidden

    @staticmethod
    def of(scene: FrameReader, box: Box, compiled: bool) -> AnalysisRegion:
        """A camera's highlights are rounded off by its curve, and their edges are as good as any."""
        pixels = scene.read(box).astype(np.float32, copy=False)
        whole, clipped = grey_of(pixels), np.asarray((pixels >= scene.ceiling).any(axis=0))
        hidden = glare_of(clipped) if scene.black is None else np.zeros_like(clipped)
        return AnalysisRegion(
            whole, hidden, scene.black, scene.curve, scene.ceiling, _telling_colour(pixels, whole), compiled
        )

    @cached_property
    def grey(self) -> Grey:
        return Grey.of(np.where(self.hidden, np.nan, self.whole))

    @cached_property
    def contrast(self) -> float:
        return self.grey.contrast

    @cached_property
    def noise(self) -> float:
        """Of the finest diagonal detail. Noise is everywhere, so what only some blocks have is texture."""
        steps = np.abs(np.diff(np.diff(self.whole, axis=0)[::2], axis=1)[:, ::2])
        blocks = block_means(steps, 8)
        if not (blocks > 0).any():
            return 0.0
        return 0.7413 * float(min(np.median(steps[steps > 0]), 1.5 * np.quantile(blocks[blocks > 0], 0.1)))

    def in_light(self, grey: Grey) -> Grey:
        return grey if self.black is None else Grey(self.curve.to_linear(grey.values - self.black), grey.seen)

    def tolerance(self, zoom: float = 1.0) -> float:
        return tolerance_for(self.contrast, self.noise / zoom, self.black is not None)

    def judge(self, zoom: float, side: int) -> Judge:
        """Of the most telling window, at a size `zoom` times smaller."""
        grey = self.grey.shrunk(zoom)
        return Judge(grey.within(best_window(grey, side)).pixels, self.tolerance(zoom), self.ceiling, self.compiled)

    def has_structure(self) -> bool:
        """Whether it shows more than noise, a ramp, a blob, or edges that all run one way."""
        if min(self.whole.shape) < _LEAST_SIDE or np.mean(~self.hidden & ~np.isnan(self.whole)) < 0.05:
            return False
        if self.contrast < 1.3 * self.noise:
            return False
        small = self.grey.shrunk(min(max(math.sqrt(self.whole.size) / 64, 1), min(self.whole.shape) / 16)).pixels
        slopes = np.nan_to_num([np.diff(small, axis=0)[:, 1:].ravel(), np.diff(small, axis=1)[1:].ravel()])
        poorest = np.linalg.eigvalsh(np.cov(slopes))[0]
        return bool(poorest * max(small.shape) ** 2 > (2 * math.pi * _LEAST_CYCLES) ** 2 * np.nanvar(small) + 1e-12)

    def without_trails(self) -> AnalysisRegion:
        """They show the kernel directly, but would pass for sharp lines."""
        trails = None if self.black is None else trails_in(self.curve.to_linear(np.nan_to_num(self.whole) - self.black))
        return replace(self, hidden=self.hidden | dilated(trails.pixels, 2), trails=trails) if trails else self

    def without_sharp_parts(self) -> AnalysisRegion:
        """A caption, or the ground behind a moving subject, would vouch for no blur at all."""
        if self.trails:
            return self
        judge = Judge(self.grey.pixels, self.tolerance(), math.inf, self.compiled)
        gains = ndimage.uniform_filter(judge.gains(_SLIGHT), 3)
        plainly = gains < -0.25
        share = float(np.sum(plainly * judge.detail) / (judge.detail.sum() + 1e-9))
        if share < _LEAST_SHARP:
            return self
        # A sharp part reaches as far as a short movement, in any direction, plainly does not fit.
        strokes = [make_kernel(f"motion:length=5,angle={angle}") for angle in (0, 45, 90, 135)]
        worst = np.min([ndimage.uniform_filter(judge.gains(stroke), 3) for stroke in strokes], axis=0)
        sharp = ndimage.binary_propagation(plainly, mask=(gains < 0) | (worst < -0.4))
        sharp = ndimage.minimum_filter(dilated(sharp, 2), 3)
        rows, columns = (
            np.minimum(np.arange(self.whole.shape[axis]) // CELL, sharp.shape[axis] - 1) for axis in (0, 1)
        )
        return replace(self, hidden=self.hidden | sharp[np.ix_(rows, columns)], sharp_share=share)


def _telling_colour(pixels: np.ndarray, grey: np.ndarray) -> np.ndarray | None:
    """Red things on grey have bold outlines in the red channel, and may have none in brightness."""
    if len(pixels) != 3 or min(grey.shape) < _LEAST_SIDE:
        return None
    coarse = np.stack([each[::6, ::6] for each in (grey, *pixels)])
    steps = np.nan_to_num(np.concatenate([np.diff(coarse, axis=axis).reshape(4, -1) for axis in (1, 2)], axis=1))
    products = np.einsum("in,jn->ij", steps, steps)
    boldest = 1 + int(np.argmax(np.diag(products)[1:]))
    is_other = products[0, boldest] ** 2 < _SAME_EDGES**2 * products[0, 0] * products[boldest, boldest]
    return np.asarray(pixels[boldest - 1]) if is_other else None
