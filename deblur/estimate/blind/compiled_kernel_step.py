"""The compiled form of `kernel_step.project`, which runs thousands of times on small arrays. It loads Numba."""

import numpy as np
from numpy import float32 as f32

from deblur.solvers.compiled.jit import compiled


def project(values: np.ndarray, max_mass: float) -> np.ndarray:
    """Project as `kernel_step.project` does. The contiguous float32 `values` are overwritten."""
    _project(values.reshape(-1), max_mass)
    return values


@compiled("void(f4[::1], f4)")
def _project(values: np.ndarray, max_mass: f32) -> None:
    """Find the threshold without sorting, by Michelot's method (1986), and apply it.

    Each round spreads the excess mass over the values that are above the threshold, which raises it. It is final when
    no more values drop out.
    """
    threshold, previous_count = f32(0), np.int32(values.size + 1)
    while True:
        mass, count = f32(0), np.int32(0)
        for index in range(values.size):
            mass += values[index] if values[index] > threshold else f32(0)
            count = np.int32(count + (values[index] > threshold))
        if mass <= max_mass or count >= previous_count:
            break
        threshold, previous_count = (mass - max_mass) / f32(count), count
    for index in range(values.size):
        values[index] = max(values[index] - threshold, f32(0))
