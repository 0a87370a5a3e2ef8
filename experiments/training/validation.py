"""Measures the packaged networks on examples from held-out scenes, and prints the tables of docs/networks.md."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from deblur.estimate.learned.blur_detector import SHARP_WIDTH, BlurMap, detect_cells
from deblur.estimate.learned.gain_predictor import MIN_GAIN, USUAL_CAUTION, GainMap, predict_cells
from experiments.training.examples import DetectorExample, GainExample

_HARM = -0.3  # decibels
_BANDS = (0, 1, 2, 4, 6, np.inf)  # of the predicted gain, in decibels


def _gains(example: GainExample, index: int) -> tuple[float, float, float]:
    """Return one result's gains in decibels: predicted and true after the local check, and true without it."""
    before, product, after, change = example.moments[index]
    answers = predict_cells(example.shot.blurred / 65535, example.results[index] / 65535)
    gain_map = GainMap(change, *answers[1:])
    share = gain_map.kept_shares(replace(USUAL_CAUTION, min_gain=MIN_GAIN))
    blended = (1 - share) ** 2 * before + 2 * share * (1 - share) * product + share**2 * after
    checked, unchecked = (10 * np.log10((before.mean() + 1e-7) / (each.mean() + 1e-7)) for each in (blended, after))
    return gain_map.gain(share), checked, unchecked


def report_gain_predictor(examples: Sequence[GainExample]) -> None:
    """Print how well the predicted gain matches the true one, how much harm it prevents, and how well it chooses."""
    gains = np.array([[_gains(example, index) for index in range(len(example.results))] for example in examples])
    predicted, true, unchecked = np.moveaxis(gains, -1, 0)
    print("| Predicted gain | Results | Mean predicted | Mean true | 80 % of true gains | Harmed |")
    print("| --- | --- | --- | --- | --- | --- |")
    for low, high in pairwise(_BANDS):
        if (inside := (predicted > low) & (predicted <= high)).any():
            band = f"{low} to {high} dB" if high < np.inf else f"over {low} dB"
            spread = "{:+.1f} to {:+.1f}".format(*np.percentile(true[inside], [10, 90]))
            means = f"{predicted[inside].mean():+.1f} | {true[inside].mean():+.1f}"
            print(f"| {band} | {inside.sum()} | {means} | {spread} | {100 * np.mean(true[inside] < _HARM):.1f} % |")
    print(f"\nMedian error of the predicted gain: {np.median(np.abs(predicted - true)[predicted > 0]):.1f} dB")
    print(f"Harmed: {np.mean(unchecked < _HARM):.1%} as solved, {np.mean(true < _HARM):.1%} after the local check")
    chosen = true[np.arange(len(true)), predicted.argmax(axis=1)]
    print(
        f"Mean gain: {true.mean():+.2f} dB at random, {chosen.mean():+.2f} chosen, {true.max(axis=1).mean():+.2f} best"
    )


def report_blur_detector(examples: Sequence[DetectorExample]) -> None:
    """Print the detector's typical error in a blur's length, and how often it mistakes sharp and blurred cells."""
    ratios, is_sharp, seems_sharp = [], [], []
    for example in examples:
        found, truth = BlurMap(detect_cells(example.blurred / 65535)), BlurMap(example.log_covariance)
        has_detail = example.detail > 0.5
        ratios.append((found.length / truth.length)[has_detail & (truth.length > SHARP_WIDTH)])
        is_clear = has_detail & ((truth.length < 0.5) | (truth.length > 1.2))
        is_sharp.append(truth.length[is_clear] < 0.5)
        seems_sharp.append(found.sharp[is_clear] > 0.5)
    sharp, said = np.concatenate(is_sharp), np.concatenate(seems_sharp)
    print(f"Median error in a blur's length: {np.expm1(np.median(np.abs(np.log(np.concatenate(ratios))))):.0%}")
    print(f"Blurred cells called sharp: {said[~sharp].mean():.1%}")
    print(f"Sharp cells called blurred: {1 - said[sharp].mean():.1%}")
