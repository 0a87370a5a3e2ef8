"""The kernel step of blind deconvolution: it solves for the kernel while the sharp image is held fixed.

Fitting the blurred image's gradients with the sharp image's is a least-squares problem in the kernel k. Given its
normal equations Ck = b, this module solves

    minimise ½ kᵀ(C + γTᵀT)k − bᵀk    subject to k ≥ 0 and Σk ≤ 1.2

by FISTA (accelerated projected gradient descent). C convolves with the autocorrelation of the sharp gradients, b is
their cross-correlation with the blurred gradients, T takes differences between neighbouring pixels of the kernel, and
γ is the weight of that smoothness penalty.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur.estimate.blind.support import centred_offsets
from deblur.model.operators import Convolution, fast_length, laplacian_spectrum
from deblur.solvers.problems.deconvolve import convolution_class

# This bounds the kernel's sum during the solve. It exceeds 1 because the estimated edges are a little weaker than the
# scene's. A kernel that amplifies them further is fitting texture.
_MAX_MASS = 1.2
_ITERATIONS = 20  # A 2-D kernel gets this many iterations, and a 3-D one twice as many.
# The smoothing grows by this much for each pixel of the kernel's effective area, 1 / Σk², because the data constrain
# each value of a large kernel less.
_SMOOTHING_PER_PIXEL = 0.0005
_MAX_DENSE_SIZE = 450  # For a kernel with at most this many values, a product with a matrix is faster than two FFTs.


def solve_kernel(
    autocorrelation: np.ndarray,
    cross_correlation: np.ndarray,
    initial: np.ndarray,
    smoothing: float,
    upper_bound: np.ndarray | float = np.inf,
    compiled: bool = False,
) -> np.ndarray:
    """Solve the constrained least-squares problem for the kernel.

    Only lags within the kernel matter, so each iteration costs FFTs of twice the kernel's size, not of the image's.

    Args:
        autocorrelation: The filter that C convolves with. It is periodic, with lag zero at index 0.
        cross_correlation: The right-hand side b, laid out in the same way.
        initial: The first iterate, which also fixes the kernel's shape. It is (rows, columns), or (angles, rows,
            columns) for a camera's poses. Smoothing acts along the rows and columns only.
        smoothing: γ as a fraction of the autocorrelation at lag zero, before the term for the kernel's area is added.
        upper_bound: A limit on each value before the final normalisation, as a number or an array of the kernel's
            shape. Zeros in it restrict the support.
        compiled: Whether to use the compiled FFT and projection.

    Returns:
        The kernel, scaled to sum to 1. It is `initial` if the sharp image has no edges or the solution is all zero.
    """
    if autocorrelation.flat[0] <= 0:
        return initial
    lag_shape = tuple(2 * side - 1 for side in initial.shape)
    grid = tuple(map(fast_length, lag_shape))
    short_lags = np.zeros(grid, np.float32)
    short_lags[lag_indices(lag_shape, grid)] = autocorrelation[lag_indices(lag_shape, autocorrelation.shape)]

    in_plane = initial.reshape(-1, *initial.shape[-2:]).sum(axis=0)
    gamma = float(autocorrelation.flat[0] * (smoothing + _SMOOTHING_PER_PIXEL / np.sum(in_plane**2)))
    transform = convolution_class(compiled)(np.ones((1,) * initial.ndim), grid, np.float32)
    hessian_spectrum = transform.to_spectrum(short_lags).real + gamma * laplacian_spectrum(grid[-2:], np.float32)

    # Both sides are multiplied once by the step size, which is the inverse of the gradient's Lipschitz constant.
    step = 1 / np.abs(hessian_spectrum).max()
    hessian_spectrum = (hessian_spectrum * step).astype(np.complex64)
    right_side = (cross_correlation[lag_indices(initial.shape, cross_correlation.shape)] * step).astype(np.float32)

    kernel = extrapolated = initial.astype(np.float32)
    times_hessian = _filter_within(initial.shape, hessian_spectrum, transform)
    projected, is_bounded = _projection(compiled), np.isfinite(upper_bound).any()
    for iteration in range(_ITERATIONS * (initial.ndim - 1)):
        descended = np.add(extrapolated, right_side, order="C")
        descended -= times_hessian(extrapolated)
        if is_bounded:
            np.minimum(descended, upper_bound, out=descended)
        previous, kernel = kernel, projected(descended, _MAX_MASS)
        extrapolated = kernel + iteration / (iteration + 3) * (kernel - previous)
    return np.asarray(kernel / kernel.sum(dtype=np.float64)) if kernel.any() else initial


def _filter_within(
    shape: tuple[int, ...], spectrum: np.ndarray, transform: Convolution
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that filters a kernel of this `shape` by `spectrum`, and crops the result to that shape."""
    size = math.prod(shape)
    if size <= _MAX_DENSE_SIZE:
        lags = transform.to_image(spectrum.copy())[lag_indices(tuple(2 * side - 1 for side in shape), transform.grid)]
        # The filter is symmetric, so the window at each position, taken from the far corner back, is a matrix row.
        matrix = np.flip(sliding_window_view(lags, shape), tuple(range(len(shape)))).reshape(size, size)
        return lambda kernel: (matrix @ kernel.ravel()).reshape(shape)
    window, on_grid = tuple(map(slice, shape)), np.zeros(transform.grid, np.float32)

    def by_fft(kernel: np.ndarray) -> np.ndarray:
        on_grid[window] = kernel
        return transform.filtered(on_grid, spectrum)[window]

    return by_fft


@lru_cache(64)
def lag_indices(shape: tuple[int, ...], grid: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return the index that takes a block of `shape`, centred on lag zero, from a periodic array of shape `grid`."""
    return np.ix_(*(centred_offsets(side) % length for side, length in zip(shape, grid, strict=True)))


def _projection(compiled: bool) -> Callable[[np.ndarray, float], np.ndarray]:
    """Return `project`, or if `compiled` its faster form, which loads Numba."""
    if not compiled:
        return project
    from deblur.estimate.blind import compiled_kernel_step

    return compiled_kernel_step.project


def project(values: np.ndarray, max_mass: float) -> np.ndarray:
    """Return the nearest array to `values` that is non-negative and sums to at most `max_mass`.

    If clipping at zero leaves too much mass, this is the projection onto a simplex, which subtracts one threshold from
    every value and clips again.
    """
    clipped = np.maximum(values, 0)
    if clipped.sum() <= max_mass:
        return np.asarray(clipped)
    descending = np.sort(clipped, axis=None)[::-1]
    thresholds = (descending.cumsum() - max_mass) / np.arange(1, descending.size + 1, dtype=values.dtype)
    return np.asarray(np.maximum(values - thresholds.max(initial=0), 0))
