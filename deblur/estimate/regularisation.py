"""Rules that set the prior's weight and the solver's parameters from an image's statistics.

The restoration minimises

    ½ ‖f − Ψu‖² + σ Σ g(|Tu|),

where f is the blurred image, Ψ the blur, u the estimate, T takes differences between neighbouring pixels, and g is the
penalty, usually g(s) = (s + ε)^q. With q = 1 this is convex total variation (TV), whose weight is called λ. α is ADMM's
penalty parameter on the split y = Tu.

Each rule is built from the image's own scales, so none depends on its units. Throughout, `noise` is a standard
deviation in the units of the image.
"""

import numpy as np

from deblur.estimate.statistics import ImageStatistics
from deblur.model.penalties import Penalty

GRAPHIC_Q = 0.2  # the exponent q for text and drawings, which favours flat areas between sharp edges


def photo_weight(statistics: ImageStatistics, noise: float) -> float:
    """Choose the weight λ of convex TV for a photograph.

    A Laplace prior gives λ = noise² / gradient, where the gradient is the sharp scene's typical one. But the data
    resolve only a share of the frequencies, that is cells 1/√share pixels wide, and the prior holds for the steps
    between those cells. So λ is about noise² · √share / gradient. The exponents and the factor used here are the best
    fit over a range of scenes, kernels and noise levels.

    Args:
        statistics: The source of the gradient and of the resolved share.
        noise: The noise's standard deviation.

    Returns:
        λ, which is at most twice the noise.
    """
    share = max(statistics.spectrum.resolved_share(noise), 1e-4)
    return noise * min(1.65 * share**0.6 * (noise / statistics.gradient) ** 0.8, 2)


def typical_slope(penalty: Penalty, statistics: ImageStatistics) -> float:
    """Return the penalty's slope g′ at a typical pixel difference, so that σ g′ is the equivalent weight λ of TV.

    Args:
        penalty: The function g.
        statistics: The source of the scene's gradient, of which a typical difference is 0.3.

    Returns:
        The slope. It is at least a tenth of the chord's slope from zero, so it stays positive where g has gone flat.
    """
    difference = np.array(0.3 * statistics.gradient)
    chord_slope = (penalty.value(difference) - penalty.value(0 * difference)) / difference
    return float(max(penalty.slope(difference), 0.1 * chord_slope))


def quadratic_weight(weight: float, statistics: ImageStatistics) -> float:
    """Convert a weight of TV into that of the quadratic prior which has the same slope at a typical pixel difference.

    Args:
        weight: TV's weight λ.
        statistics: The source of the scene's gradient.

    Returns:
        The weight w of the prior ½ w |Tu|². It is also a good value for α.
    """
    return weight / (0.56 * statistics.gradient)


def graphic_epsilon(noise: float) -> float:
    """Return ε for a graphic. The penalty is then nearly linear, like TV, for the steps that `noise` could make."""
    return 3 * noise


def graphic_epsilon_start(statistics: ImageStatistics) -> float:
    """Return the first iteration's ε for a graphic: half the contrast in `statistics`.

    That is about as large as the edges, so the solve begins nearly convex.
    """
    return 0.5 * statistics.contrast


def graphic_sigma(penalty: Penalty, noise: float) -> float:
    """Choose the weight σ for a graphic, such that a pixel of edge costs more than fitting the noise can gain.

    Args:
        penalty: The function g.
        noise: The noise's standard deviation.

    Returns:
        The σ at which a step of 30 times the noise costs 5.5 noise² more than no step.
    """
    return float(5.5 * noise**2 / (penalty.value(np.array(30 * noise)) - penalty.value(np.array(0.0))))


def graphic_alpha(statistics: ImageStatistics, noise: float) -> float:
    """Return α for a graphic (text or a drawing), in proportion to `noise` over the contrast in `statistics`."""
    return 3 * noise / statistics.contrast
