"""The blur detector: from a picture alone, how blurred each cell is, and in which direction.

A blur is described by its covariance matrix Σ, in pixels². The network gives three numbers (m, a, b) for the matrix

    ½ log(Σ + `OWN_VARIANCE` · I) = [[m + a, b], [b, m − a]],

because any three numbers make a valid blur in this form, and errors in them are relative. It also says whether the cell
is sharp, and whether it has the edges that could show a blur.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur.estimate.learned.network import CELL, compressed, high_passed, in_whole_cells, run_network

OWN_VARIANCE = 0.25  # Even a sharp picture is blurred by about this much, in pixels², by the area of its pixels.
# A cell is sharp if its blur's standard deviation, with `OWN_VARIANCE`, is under this many pixels in every direction.
SHARP_WIDTH = 0.95
_MOVEMENT = 1.35  # A blur whose length over its width exceeds this is a movement.
_MAX_BOX_STEPS = 64  # The edges of a rectangle are tried at this many places along an axis.


def log_covariance(length: float, width: float, angle: float) -> np.ndarray:
    """Return (m, a, b) for a blur with these standard deviations, whose `angle` is in degrees as in a kernel spec."""
    along, across = (math.log(std**2 + OWN_VARIANCE) / 2 for std in (length, width))
    doubled = -2 * math.radians(angle)
    size, oblong = (along + across) / 2, (along - across) / 2
    return np.array([size, oblong * math.cos(doubled), oblong * math.sin(doubled)])


def detector_features(grey: np.ndarray) -> np.ndarray:
    """Return what the network sees of a float32 grey plane: its finest detail, its wider detail, and brightness."""
    details = high_passed(grey, 3) / 0.005, high_passed(grey, 9) / 0.015
    return np.stack([*map(compressed, details), 2 * grey.clip(0, 1) - 1])


def detect_cells(grey: np.ndarray) -> np.ndarray:
    """Run the blur detector on a `grey` plane from black at 0 to white at 1, without NaN.

    The result is (5, rows of cells, columns of cells): m, a, b, and `BlurMap.sharp` and `BlurMap.detail`.
    """
    features = detector_features(in_whole_cells(grey.astype(np.float32), CELL))
    answers = run_network("blur_detector", features)
    return np.concatenate([answers[:3].clip(-4, 4), (1 + np.tanh(answers[3:] / 2)) / 2])


@dataclass(frozen=True, eq=False)
class BlurMap:
    """The detector's answers for every cell of a frame. Sizes are in the frame's own pixels.

    Attributes:
        answers: What `detect_cells` returned.
        binning: The side of the blocks whose means the detector saw.
    """

    answers: np.ndarray
    binning: int = 1

    @property
    def cell_side(self) -> int:
        """The side of a cell, in pixels."""
        return CELL * self.binning

    @property
    def sharp(self) -> np.ndarray:
        """The probability that each cell is sharp."""
        return np.asarray(self.answers[3])

    @property
    def detail(self) -> np.ndarray:
        """From 0 for a cell that is flat, and says nothing about the blur, to 1 for one with strong edges."""
        return np.asarray(self.answers[4])

    @property
    def angle(self) -> np.ndarray:
        """The direction in which the blur is longest, in radians from the x axis (right) towards the y axis (down)."""
        return np.asarray(np.arctan2(self.answers[2], self.answers[1]) / 2)

    @cached_property
    def length(self) -> np.ndarray:
        """The blur's standard deviation in the direction of `angle`."""
        return self._std(self.answers[0] + np.hypot(*self.answers[1:3]))

    @cached_property
    def width(self) -> np.ndarray:
        """The blur's standard deviation across that direction."""
        return self._std(self.answers[0] - np.hypot(*self.answers[1:3]))

    def _std(self, log_std: np.ndarray) -> np.ndarray:
        return np.asarray(self.binning * np.sqrt(np.maximum(np.exp(2 * log_std) - OWN_VARIANCE, 0.01)))

    @property
    def centres(self) -> np.ndarray:
        """The (y, x) of each cell's centre, as (2, rows, columns)."""
        return np.asarray((np.indices(self.sharp.shape) + 0.5) * self.cell_side - 0.5)

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each cell counts in a summary of the frame. They sum to 1, and flat cells get nearly none."""
        weights = self.detail.astype(np.float64) ** 2 + 1e-9
        return np.asarray(weights / weights.sum())

    @property
    def sharp_share(self) -> float:
        """The share of the frame's detail that is sharp."""
        return float(np.sum(self.weights * self.sharp))

    def sharp_parts(self) -> np.ndarray:
        """Number the connected parts that are probably sharp, and surely so somewhere. All other cells get 0."""
        from scipy import ndimage

        parts, _ = ndimage.label(self.sharp > 0.5)
        return np.asarray(parts * np.isin(parts, parts[(self.sharp > 0.9) & (self.detail > 0.3)]))

    def blurred_box(self) -> tuple[int, int, int, int]:
        """Return the (x, y, width, height) in pixels of the rectangle with the most blurred detail and the least sharp.

        It has the largest sum of a score in which blurred detail counts for it, and sharp detail and area against it.
        """
        step = math.ceil(max(self.sharp.shape) / _MAX_BOX_STEPS)
        scores = (self.detail * (1 - 2.5 * self.sharp) - 0.15)[::step, ::step]
        table = np.pad(scores.cumsum(0).cumsum(1), (1, 0))
        # For every top and bottom, these are the sums up to each column. The best left edge is their running minimum.
        sums = table[None] - table[:, None]
        best_sums = (sums - np.minimum.accumulate(sums, axis=2)) * np.triu(np.ones(sums.shape[:2]), 1)[..., None]
        top, bottom, right = map(int, np.unravel_index(best_sums.argmax(), best_sums.shape))
        left, side = int(sums[top, bottom, : right + 1].argmin()), step * self.cell_side
        return left * side, top * side, (right - left) * side, (bottom - top) * side

    def blurred_quantile(self, values: np.ndarray, fraction: float = 0.5) -> float:
        """Return a quantile of one of the maps, such as `length`, over the detail that is not sharp."""
        weights = self.weights * (1.001 - self.sharp)
        return float(np.quantile(values, fraction, weights=weights, method="inverted_cdf"))

    @cached_property
    def anisotropy(self) -> float:
        """The median of the blur's length over its width."""
        return self.blurred_quantile(self.length / self.width)

    @property
    def is_movement(self) -> bool:
        """Whether the blur is plainly longer than it is wide."""
        return self.anisotropy > _MOVEMENT

    def typical_blur(self) -> tuple[float, float, float]:
        """Return the length, the width and the angle of the mean blur of the detail that is not sharp.

        The angle is in degrees anticlockwise from the horizontal, as in a kernel spec.
        """
        weights = self.weights * (1.001 - self.sharp)
        mean = BlurMap(np.sum(self.answers * weights, axis=(1, 2), keepdims=True) / weights.sum(), self.binning)
        return mean.length.item(), mean.width.item(), -math.degrees(mean.angle.item())
