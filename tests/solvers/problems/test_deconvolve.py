"""Checks the NumPy engine against dense linear algebra and independent optimisers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, optimize

from deblur import DeblurError
from deblur.model.penalties import Power, make_penalty
from deblur.settings import SOLVERS
from deblur.settings.declared import PENALTIES
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve, visible_image

KERNEL = np.array([[5, 1, 0], [2, 3, 1]]) / 12
CONVEX = SolverParameters(KERNEL, 0.01, Power(1e-7, 1), make_y_step("ilr-admm"), Schedule(1500, 0.2), relaxation=1.6)


def solve(image, parameters):
    return visible_image(deconvolve(image, parameters)[0].u, parameters, image.shape[1:])


def blurred(image, kernel):
    return ndimage.convolve(image, kernel, mode="grid-wrap")


def dense_operators(kernel, grid):
    """The blur Ψ as a matrix, and the gradient T as (directions, pixels, pixels)."""
    units = np.eye(np.prod(grid)).reshape(-1, *grid)
    psi = np.array([blurred(unit, kernel).ravel() for unit in units]).T
    differences = [(np.roll(units, -1, axis + 1) - units).reshape(len(units), -1).T for axis in range(len(grid))]
    return psi, np.array(differences)


@pytest.mark.parametrize("grid", [(8, 10), (9, 6)])
@pytest.mark.parametrize("split", [False, True])
def test_coloured_noise_weights_the_data_by_the_inverse_of_its_covariance(grid, split):
    rng = np.random.default_rng(3)
    excess = 20 * np.abs(np.fft.rfft2(np.array([[0.5, 0.3], [0.1, 0.1]]), grid)) ** 2
    f = scene(grid)
    if split:  # A missing pixel has no data term, which needs the split w = Ψu + c.
        f[2, 3] = np.nan
    units = np.eye(f.size).reshape(-1, *grid)
    covariance = np.fft.irfft2(np.fft.rfft2(units) * (1 + excess), grid).reshape(f.size, -1)
    seen = np.isfinite(f).ravel()
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
    psi, differences = dense_operators(KERNEL, grid)

    def objective(u):
        residual = (f.ravel() - psi @ u)[seen]
        return residual @ precision @ residual / 2 + CONVEX.sigma * np.hypot(*(differences @ u)).sum()

    def gradient(u):
        d = differences @ u
        directions = d / np.maximum(np.hypot(*d), 1e-12)
        data_part = psi[seen].T @ precision @ (psi @ u - f.ravel())[seen]
        return data_part + CONVEX.sigma * np.einsum("dij,di->j", differences, directions)

    parameters = replace(CONVEX, periodic=True, coloured_noise=excess)
    u = solve(f[None], parameters).ravel()
    assert objective(u) < objective(solve(f[None], replace(parameters, coloured_noise=None)).ravel())
    assert all(objective(u + 1e-4 * step) > objective(u) - 1e-9 for step in rng.standard_normal((100, f.size)))
    assert objective(u) < optimize.minimize(objective, np.nan_to_num(f).ravel(), jac=gradient).fun + 1e-7
    compiled = solve(f[None].astype(np.float32), replace(parameters, compiled=True)).ravel()
    np.testing.assert_allclose(compiled, u, atol=1e-3)


def scene(shape):
    rng = np.random.default_rng(0)
    return np.kron(rng.random((4, 4)), np.ones((3, 3)))[: shape[0], : shape[1]] + 0.02 * rng.standard_normal(shape)


@pytest.mark.parametrize(("grid", "kernel_shape"), [((6, 7), (2, 3)), ((5, 8), (3, 4)), ((3, 4, 5), (2, 3, 2))])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_fft_solve_follows_a_dense_transcription_of_the_paper(solver, grid, kernel_shape):
    rng = np.random.default_rng(1)
    kernel, f, g, sigma = rng.random(kernel_shape), rng.random(grid).ravel(), Power(1e-3, 0.6), 0.01
    kernel /= kernel.sum()
    psi, differences = dense_operators(kernel, grid)
    T = np.vstack(differences)
    u, v, p, alpha = f, T @ f, 0, 0.1
    for _ in range(12):
        r = alpha + 1e-6 * (solver == "ilr-admm")
        centre = v + (alpha * (T @ u - v) + p) / r
        if solver == "direct-admm":
            v = np.sign(centre) * g.prox(np.abs(centre), sigma / r)
        for _ in range({"ilr-admm": 1, "in-loop-admm": 10, "direct-admm": 0}[solver]):
            v = np.sign(centre) * np.maximum(np.abs(centre) - sigma / r * 0.6 * (np.abs(v) + 1e-3) ** -0.4, 0)
        u = np.linalg.solve(psi.T @ psi + alpha * T.T @ T, psi.T @ f + T.T @ (alpha * v - p))
        p = p + alpha * (T @ u - v)
        alpha = min(1.3 * alpha, 1)
    schedule = Schedule(12, 0.1, alpha_growth=1.3, alpha_max=1)
    parameters = SolverParameters(kernel, sigma, g, make_y_step(solver), schedule, isotropic=False, periodic=True)
    np.testing.assert_allclose(solve(f.reshape(1, *grid), parameters).ravel(), u, atol=1e-10)


def smoothed_optimum(objective, start, floor):
    """Minimise with L-BFGS-B, while the kink of total variation at zero is smoothed less and less."""
    bounds, options = optimize.Bounds(floor, np.inf), {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1500, "maxcor": 20}
    for smoothing in (1e-2, 1e-3, 1e-4, 1e-5):
        start = optimize.minimize(objective, start, (smoothing,), jac=True, bounds=bounds, options=options).x
    return start


@pytest.mark.parametrize(
    ("changes", "missing"),
    [
        ({"periodic": True, "isotropic": False}, False),
        ({"periodic": True, "y_step": make_y_step("direct-admm")}, False),
        ({"isotropic": False}, False),
        ({}, True),
        ({"ceiling": 0.6}, False),
        ({"floor": 0.3}, False),
        ({"poisson_level": 0.5, "floor": 1e-3}, False),
    ],
    ids=["periodic", "periodic isotropic", "open", "missing", "ceiling", "floor", "poisson"],
)
def test_q_1_reaches_the_optimum_of_an_independent_convex_solver(changes, missing):
    parameters, shape = replace(CONVEX, **changes), (6, 7)
    image = np.minimum(np.abs(blurred(scene((9, 10)), KERNEL)[1:7, 2:9]), parameters.ceiling)
    if missing:
        image[2, 3:5] = np.nan
    grid = parameters.grid(shape)
    psi, differences = dense_operators(KERNEL, grid)
    seen = np.isfinite(image).ravel()
    psi, f = psi.reshape(*grid, -1)[:6, :7].reshape(42, -1)[seen], image.ravel()[seen]

    def objective(u, smoothing):
        w, d = psi @ u, differences @ u
        if parameters.poisson_level:
            misfit = parameters.poisson_level * (w - f + f * np.log(f / w))
            slope = parameters.poisson_level * (1 - f / w)
        else:
            slope = np.where(f >= parameters.ceiling, np.minimum(w - f, 0), w - f)
            misfit = slope**2 / 2
        lengths = np.sqrt((np.sum(d**2, axis=0) if parameters.isotropic else d**2) + smoothing**2)
        tv_gradient = (d / np.maximum(lengths, 1e-30)).ravel() @ differences.reshape(-1, len(u))
        return misfit.sum() + parameters.sigma * lengths.sum(), slope @ psi + parameters.sigma * tv_gradient

    best = smoothed_optimum(objective, np.full(np.prod(grid), 0.5), parameters.floor)
    actual = deconvolve(image[None], parameters)[0].u.ravel()
    assert actual.min() > parameters.floor - 1e-5
    assert objective(actual, 0)[0] == pytest.approx(objective(best, 0)[0], rel=2e-4)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("kernel_shape", [(3, 5), (4, 4), (2, 5), (1, 2)])
def test_an_asymmetric_kernel_leaves_no_shift_or_flip(kernel_shape, periodic):
    kernel = np.random.default_rng(2).random(kernel_shape) ** 3
    kernel /= kernel.sum()
    sharp = np.zeros((1, 22, 25))
    sharp[0, 7:15, 8:10] = sharp[0, 7:9, 8:16] = 1
    parameters = replace(CONVEX, kernel=kernel, sigma=1e-4, schedule=Schedule(150, 0.005), periodic=periodic)
    np.testing.assert_allclose(solve(blurred(sharp, kernel[None]), parameters), sharp, atol=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", PENALTIES)
def test_every_penalty_restores_with_every_solver(name, solver):
    sharp = np.kron(np.random.default_rng(3).random((1, 4, 4)), np.ones((5, 5)))
    image = blurred(sharp, KERNEL[None]) + np.random.default_rng(4).normal(0, 0.005, sharp.shape)
    parameters = SolverParameters(
        KERNEL, 3e-4, make_penalty(name, 0.1, 0.5), make_y_step(solver), Schedule(30, 0.05), periodic=True
    )
    assert np.std(solve(image, parameters) - sharp) < 0.1 * np.std(image - sharp)


def test_grey_in_three_channels_is_restored_as_grey_is():
    """The luma is √3 times the grey, so a convex prior needs √3 times the weight."""
    image, parameters = scene((9, 10))[None], replace(CONVEX, schedule=Schedule(20, 0.2), chroma_weight=2)
    colour = solve(np.repeat(image, 3, axis=0), replace(parameters, sigma=parameters.sigma * np.sqrt(3)))
    np.testing.assert_allclose(colour, np.repeat(solve(image, parameters), 3, axis=0), atol=1e-10)


def test_the_input_is_left_alone_and_float32_stays_float32():
    image = scene((8, 9))[None].astype(np.float32)
    before = image.copy()
    assert solve(image, replace(CONVEX, schedule=Schedule(3, 0.2), periodic=True)).dtype == np.float32
    np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_solve_that_overflows_is_an_error(compiled):
    image = (1e30 * scene((8, 9))[None]).astype(np.float32)
    with pytest.raises(DeblurError, match="non-finite"):
        deconvolve(image, replace(CONVEX, schedule=Schedule(10, 1e30), compiled=compiled))
