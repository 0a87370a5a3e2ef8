"""A search for the few parameters that maximise a score, for scores that have no usable derivatives."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np


def compass_search(
    score: Callable[[np.ndarray], float],
    start: Sequence[float] | np.ndarray,
    steps: Sequence[float],
    scales: Sequence[float],
    map_scores: Callable[..., Iterable[float]] = map,
) -> np.ndarray:
    """Maximise a score by trying one step up and one step down along each parameter in turn.

    Args:
        score: Gives the score of a vector of parameters. It is called once for each vector.
        start: The first guess.
        steps: The length of a step along each parameter.
        scales: For each round, the factor on those steps. Repeating a factor lets the search travel further, and costs
            nothing if the round before did not move.
        map_scores: `map`, or that of an executor, which then scores the two steps side by side.

    Returns:
        The best parameters that were tried.
    """
    scores: dict[tuple[float, ...], float] = {}
    best = np.array(start, float)
    for scale in scales:
        for move in scale * np.diag(steps):
            points = {tuple(point.round(9).tolist()): point for point in (best, best + move, best - move)}
            new = [key for key in points if key not in scores]
            scores.update(zip(new, map_scores(score, [points[key] for key in new]), strict=True))
            best = points[max(points, key=scores.__getitem__)]
    return best
