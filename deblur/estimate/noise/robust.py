"""Tools for measuring a noise level in values that also hold signal and outliers."""

import numpy as np


def high_pass(values: np.ndarray) -> np.ndarray:
    """Filter each plane so that little but the noise of a blurred image is left.

    The filter is the second difference [1, −2, 1] along both rows and columns. It is divided by its norm, 6, so that
    white noise keeps its standard deviation.

    Args:
        values: An array of shape (..., rows, columns).

    Returns:
        An array of shape (..., rows − 2, columns − 2): the outermost pixels have no result.
    """
    return np.asarray(np.diff(np.diff(values, 2, axis=-1), 2, axis=-2) / 6)


def robust_mean_square(values: np.ndarray) -> float:
    """Return the mean square of `values`, leaving out those beyond about 4.5 times the root mean square.

    For zero-mean noise this is the variance. Unlike an estimate from the median, it is also right for counts of a few
    photons, which are far from Gaussian.
    """
    squares = np.square(values, dtype=np.float64)
    mean = float(np.percentile(squares, 90)) or float(squares.mean())
    for _ in range(3):
        mean = float(squares[squares <= 20 * mean].mean())
    return mean
