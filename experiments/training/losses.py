"""What each network is trained to minimise, on a random batch of turned and mirrored examples."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from deblur.estimate.learned.blur_detector import SHARP_WIDTH, detector_features
from deblur.estimate.learned.gain_predictor import TYPICAL_ERROR, gain_features
from experiments.training.examples import RESULTS_PER_SHOT, DetectorExample, GainExample
from experiments.training.model import Network

_SHOTS, _RESULTS = 6, 4  # A batch for the gain predictor has so many shots, and so many results of each.
_DETECTOR_BATCH = 24
_INVISIBLE_ERROR = (1.2 / 255) ** 2  # This is added to every squared error before its logarithm is taken.


def _mirrored(planes: np.ndarray, symmetry: np.ndarray) -> np.ndarray:
    """Flip the rows, flip the columns and swap the two, each if its entry in `symmetry` is 1."""
    planes = planes[..., :: 1 - 2 * symmetry[0], :: 1 - 2 * symmetry[1]]
    return np.ascontiguousarray(planes.swapaxes(-1, -2) if symmetry[2] else planes)


def _contrast(rng: Generator) -> np.float32:
    """Draw a factor on the pixels. It is usually 1, so that clipped highlights stay white."""
    return np.float32(1 if rng.random() < 0.7 else rng.uniform(0.5, 1.1))


def detector_loss(network: Network, examples: Sequence[DetectorExample], rng: Generator) -> Tensor:
    """Return the blur detector's loss. Cells count by their detail, because a flat one cannot show its blur."""
    features, labels = [], []
    for index in rng.integers(len(examples), size=_DETECTOR_BATCH):
        example, symmetry = examples[index], rng.integers(2, size=3)
        features.append(detector_features(_mirrored(example.blurred, symmetry) * (_contrast(rng) / 65535)))
        # A flip reverses the sine of the doubled angle, and a swap its cosine.
        signs = np.array([1, (-1) ** symmetry[2], (-1) ** symmetry[:2].sum(), 1], np.float32)[:, None, None]
        labels.append(signs * _mirrored(np.concatenate([example.log_covariance, [example.detail]]), symmetry))
    answers, truth = network(torch.from_numpy(np.stack(features))), torch.from_numpy(np.stack(labels))
    detail = truth[:, 3]
    log_length = truth[:, 0] + truth[:, 1:3].norm(dim=1)
    is_sharp = torch.sigmoid((math.log(SHARP_WIDTH) - log_length) / 0.05)
    size = functional.smooth_l1_loss(answers[:, :3], truth[:, :3], reduction="none", beta=0.1).sum(dim=1)
    sharpness = functional.binary_cross_entropy_with_logits(answers[:, 3], is_sharp, reduction="none")
    weights = detail + 0.03
    evidence = functional.binary_cross_entropy_with_logits(answers[:, 4], detail)
    return (weights * (size + sharpness)).sum() / weights.sum() + evidence


def gain_loss(network: Network, examples: Sequence[GainExample], rng: Generator) -> Tensor:
    """Return the gain predictor's loss, which is the sum of four parts. Gains are natural logarithms of error ratios.

    1. The true error of the blend with the predicted shares, in which a place that gets worse counts twice.
    2. The error in each cell's predicted error and gain.
    3. The error in the predicted gain of the whole blend.
    4. The same for the differences between the results of one shot, which is what ranks candidates.
    """
    features, moments = [], []
    for index in rng.integers(len(examples), size=_SHOTS):
        example, symmetry, contrast = examples[index], rng.integers(2, size=3), _contrast(rng)
        chosen = rng.permutation(RESULTS_PER_SHOT)[:_RESULTS]
        blurred, results = (
            _mirrored(each, symmetry) * (contrast / 65535) for each in (example.shot.blurred, example.results[chosen])
        )
        features += [gain_features(blurred, result) for result in results]
        moments.append(_mirrored(example.moments[chosen], symmetry) * contrast**2)
    best, log_remaining, share_logit = network(torch.from_numpy(np.stack(features))).unbind(1)
    before, product, after, change = torch.from_numpy(np.concatenate(moments)).unbind(1)
    share, remaining = torch.sigmoid(share_logit), TYPICAL_ERROR * torch.exp(log_remaining.clamp(-12, 8))

    def true(share: Tensor | float) -> Tensor:
        """Return each cell's true error at this share."""
        return (1 - share) ** 2 * before + 2 * share * (1 - share) * product + share**2 * after + _INVISIBLE_ERROR

    def predicted(share: Tensor | float) -> Tensor:
        """Return each cell's predicted error at this share."""
        return remaining + change * (share - best) ** 2 + _INVISIBLE_ERROR

    def whole_gain(unchanged: Tensor, blended: Tensor) -> Tensor:
        """Return the gain of each result over all its cells, as (shots, results)."""
        return torch.log(unchanged.sum((1, 2)) / blended.sum((1, 2))).view(_SHOTS, _RESULTS)

    def distance(errors: Tensor, beta: float) -> Tensor:
        """Return the mean size of `errors`, which counts as quadratic below `beta`."""
        return functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=beta)

    # The eye judges patches of several cells, so harm is counted in those.
    harm = torch.log(functional.avg_pool2d(true(share), 3, 1) / functional.avg_pool2d(true(0), 3, 1))
    blend = (harm + harm.relu()).mean() - whole_gain(true(0), true(share)).mean()

    unchanged, halfway, restored = (torch.log(predicted(each) / true(each)) for each in (0, 0.5, 1))
    cells = (distance(unchanged, 0.5) + distance(halfway, 0.5) + distance(restored, 0.5)) / 3
    cells = cells + distance(restored - unchanged, 0.3)

    kept = share.detach()
    misses = whole_gain(predicted(0), predicted(kept)) - whole_gain(true(0), true(kept))
    return 2 * blend + cells + distance(misses, 0.1) + 4 * distance(misses - misses.mean(1, keepdim=True), 0.05)
