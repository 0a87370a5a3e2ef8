"""The gain predictor: from a blurred image and a restoration of it, how much nearer to the truth the restoration is.

Let f be the input, u the result and x the unknown sharp image. A blend f + s (u − f) keeps the share s of the result.
Within one cell, its mean squared error against x is a parabola in s:

    error(s) = remaining + change · (s − best)².

`change` is the mean of (u − f)², and is measured. The network predicts `best`, the share with the least error, and
`remaining`, that least error. So where the result equals the input, no gain can be predicted. The network also gives
the share to keep, which is more cautious than `best`, because it was trained with losses counted twice.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np

from deblur.estimate.learned.network import CELL, compressed, high_passed, in_whole_cells, network_runner
from deblur.model.filters import block_means

MIN_GAIN = 0.25  # A result that is predicted to gain less, in decibels, is not worth changing a picture for.
TYPICAL_ERROR = 1e-3  # The network gives the logarithm of `remaining` over this mean squared error.
_MAX_RADIUS = 11  # Few blurs in its training had a larger root mean square radius, in the pixels that it saw.
_SURROUNDINGS = 6  # A cell's surroundings are weighted by a Gaussian whose standard deviation is this many cells.
# An estimated kernel includes some of the scene's own softness, so its result overshoots by the remaining share.
_MAX_SHARE = 0.94
_VISIBLE_CHANGE = 1 / 255  # This is a root mean square change of one 8-bit level.
_KNEE = 0.015  # The features are linear up to about this share of full scale, and logarithmic beyond.


@dataclass(frozen=True)
class Caution:
    """How far the predictor's shares are believed.

    Attributes:
        low: A cell with at most this share keeps none of the result, and so keeps its very pixels.
        high: A cell with at least this share keeps all of it, and so no ghost of the input.
        doubt: How far a cell's share is lowered towards that of its surroundings, from 0 to 1. A kernel fits a whole
            part of a picture or none of it, so a few cells that seem to gain among many that lose are a coincidence.
        min_gain: A frame that is predicted to gain fewer decibels keeps nothing.
        sure_gain: A frame that is predicted to gain fewer decibels than this keeps proportionally less.
    """

    low: float
    high: float
    doubt: float
    min_gain: float
    sure_gain: float

    def towards(self, other: "Caution", fraction: float) -> "Caution":
        """Return the caution that lies this `fraction` of the way to `other`."""
        return Caution(*(a + fraction * (b - a) for a, b in zip(astuple(self), astuple(other), strict=True)))


# A scene that is soft by nature is often predicted to gain up to a decibel, and sometimes two. A loss grows with the
# square of the share, so a part of such a result does little harm.
USUAL_CAUTION = Caution(low=0.2, high=0.84, doubt=1.0, min_gain=1.0, sure_gain=2.2)


def binning_for(radius: float) -> int:
    """Return the binning at which the predictor should look at a blur of this root mean square `radius`, in pixels."""
    return max(math.ceil(radius / _MAX_RADIUS), 1)


def gain_features(blurred: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Return what the network sees of two float32 grey planes: the detail of each, their difference, and brightness."""
    details = high_passed(blurred, 9), high_passed(result, 9), result - blurred
    return np.stack([*(compressed(each / _KNEE) for each in details), 2 * blurred.clip(0, 1) - 1])


def predict_cells(blurred: np.ndarray, result: np.ndarray, binning: int = 1, compiled: bool = False) -> np.ndarray:
    """Run the gain predictor.

    Args:
        blurred: The grey input, from black at 0 to white at 1, without NaN.
        result: Its restoration.
        binning: The network sees the means of blocks of this side, so a cell is `binning` · `CELL` pixels wide.
        compiled: Whether to run the network with compiled code, which loads Numba.

    Returns:
        The fields of `GainMap`, stacked as (4, rows of cells, columns of cells).
    """
    blurred, result = (in_whole_cells(each.astype(np.float32), binning * CELL) for each in (blurred, result))
    features = gain_features(block_means(blurred, binning), block_means(result, binning))
    best, log_remaining, share_logit = network_runner(compiled)("gain_predictor", features)
    change = block_means((result - blurred) ** 2, binning * CELL)
    remaining = TYPICAL_ERROR * np.exp(log_remaining.clip(-12, 8))
    return np.stack([change, best, remaining, (1 + np.tanh(share_logit / 2)) / 2])


@dataclass(frozen=True, eq=False)
class GainMap:
    """The predictor's answers for a set of cells. The arrays have one shape, and the module's docstring defines them.

    Attributes:
        change: The mean squared difference between the result and the input.
        best: The share of the result that gives the least error. It may lie outside 0 to 1.
        remaining: The mean squared error at that share.
        share: The share of the result to keep, from 0 to 1.
    """

    change: np.ndarray
    best: np.ndarray
    remaining: np.ndarray
    share: np.ndarray

    def error(self, share: np.ndarray | float) -> np.ndarray:
        """Return each cell's predicted mean squared error, if it keeps this `share` of the result."""
        return np.asarray(self.remaining + self.change * (share - self.best) ** 2)

    def gain(self, share: np.ndarray | float) -> float:
        """Return the predicted gain in PSNR over all the cells, in decibels, if they keep this `share`."""
        return 10 * math.log10(self.error(0).sum() / self.error(share).sum())

    def doubt(self, kept: np.ndarray) -> np.ndarray:
        """Return the predictor's doubt around each cell, or 0 where the shares `kept` make no visible change.

        It is not weighted by the size of the change, because the largest changes are nearly always the largest gains.
        """
        from scipy import ndimage

        is_visible = ndimage.gaussian_filter(self.change * kept**2, 1) > _VISIBLE_CHANGE**2
        return np.asarray(is_visible * ndimage.gaussian_filter(1 - self.share, 1))

    def main_parts(self, least_share: float) -> np.ndarray:
        """Mark the connected parts in which the share exceeds `least_share`, without those that gain far less."""
        from scipy import ndimage

        parts, count = ndimage.label(ndimage.gaussian_filter(self.share, 1.5) > least_share)
        gains = np.bincount(parts.ravel(), (self.error(0) - self.error(self.share)).ravel())
        return np.asarray((parts > 0) & (gains[parts] >= gains[1:].max() / 3 if count else False))

    def kept_shares(self, caution: Caution = USUAL_CAUTION, within: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the share of the result that each cell is to keep, with this `caution`, and times `within`."""
        from scipy import ndimage

        # A cell in which nothing changed says nothing of whether the kernel fits.
        weights = np.sqrt(self.change) + 1e-5
        sums = (ndimage.gaussian_filter(each, _SURROUNDINGS) for each in (weights * self.share, weights))
        believed = self.share - caution.doubt * np.maximum(self.share - np.divide(*sums), 0)
        shares: np.ndarray = within * ((believed - caution.low) / (caution.high - caution.low)).clip(0, _MAX_SHARE)
        gain = self.gain(shares)
        return shares * min(gain / caution.sure_gain, 1) if gain >= caution.min_gain else np.zeros_like(shares)
