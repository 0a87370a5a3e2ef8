"""What the compiled prox of the power penalty needs to know in advance: where it leaves zero, and its Newton steps.

The prox shrinks a length a to the s ≥ 0 that minimises  weight·(s + ε)^q + ½(s − a)².  That is 0 up to a threshold.
Beyond it, m = s + ε is the largest root of  m + weight·q·m^(q−1) = a + ε.
"""

from functools import lru_cache
from typing import NamedTuple

_MAX_NEWTON_STEPS = 6
_TOLERANCE = 1e-7  # about float32's precision


class ProxThreshold(NamedTuple):
    """The start of the range in which the prox is not zero.

    Attributes:
        length: The a up to which the prox is 0.
        least_root: The m just beyond it, and so the least that can occur.
        newton_steps: The steps from m = a + ε to the root. They are counted at the threshold, where they are slowest.
    """

    length: float
    least_root: float
    newton_steps: int


@lru_cache(256)
def prox_threshold(weight: float, q: float, epsilon: float) -> ProxThreshold:
    """Return the threshold of the prox with this `weight` on the penalty (s + `epsilon`)^`q`."""

    def slope(m: float) -> float:
        return float(weight * q * m ** (q - 1))

    def beats_zero(m: float) -> bool:
        """Whether s = `m` − ε costs no more than s = 0, for the length a at which `m` solves the equation."""
        s = m - epsilon
        return bool(s * (s / 2 + slope(m)) >= weight * (m**q - epsilon**q))

    # Below the minimum of the equation's left side lie only the smaller roots, and Newton's denominator is negative.
    low = max(epsilon, 1.001 * (weight * q * (1 - q)) ** (1 / (2 - q)))
    high = low if beats_zero(low) else epsilon + (2 * weight) ** (1 / (2 - q))
    while high - low > _TOLERANCE * high:
        middle = (low + high) / 2
        low, high = (low, middle) if beats_zero(middle) else (middle, high)

    m = b = high + slope(high)
    steps = 0
    while m - high > _TOLERANCE * b and steps < _MAX_NEWTON_STEPS:
        m -= m * (m + slope(m) - b) / (m - (1 - q) * slope(m))
        steps += 1
    return ProxThreshold(b - epsilon, high, steps)
