"""How strong the prior should be. Each rule is built from the image's own scales, so none depends on its units."""

import numpy as np

from deblur.estimate.statistics import ImageStatistics
from deblur.model.penalties import Penalty

GRAPHIC_Q = 0.2


def photo_weight(statistics: ImageStatistics, noise: float) -> float:
    """λ for convex TV.

    A Laplace prior gives noise² over the size of the scene's gradients. The data resolve only a share of the
    frequencies, that is cells 1/√share pixels wide, and the prior holds for the steps between those: hence about
    noise² · √share / gradient. The exponents and the factor are the best fit over scenes, kernels and noise levels.
    """
    resolved = max(statistics.spectrum.resolved_share(noise), 1e-4)
    return noise * min(1.65 * resolved**0.6 * (noise / statistics.gradient) ** 0.8, 2)


def typical_slope(penalty: Penalty, statistics: ImageStatistics) -> float:
    """g′ at a typical difference, so that σ g′ stands for convex TV's λ. Kept off zero, where g has gone flat."""
    typical = np.array(0.3 * statistics.gradient)
    chord = (penalty.value(typical) - penalty.value(0 * typical)) / typical
    return float(max(penalty.slope(typical), 0.1 * chord))


def stiffness(weight: float, statistics: ImageStatistics) -> float:
    """The weight of a quadratic prior that pulls on a typical difference as hard as TV with this λ. A good α."""
    return weight / (0.56 * statistics.gradient)


def graphic_epsilon(noise: float) -> float:
    """Steps that noise could make are treated as convex TV treats them."""
    return 3 * noise


def graphic_epsilon_start(statistics: ImageStatistics) -> float:
    """As large as the edges, so that the solve begins nearly convex."""
    return 0.5 * statistics.contrast


def graphic_sigma(penalty: Penalty, noise: float) -> float:
    """The weight at which a pixel of edge costs more than fitting the noise can gain."""
    return float(5.5 * noise**2 / (penalty.value(np.array(30 * noise)) - penalty.value(np.array(0.0))))


def graphic_alpha(statistics: ImageStatistics, noise: float) -> float:
    return 3 * noise / statistics.contrast
