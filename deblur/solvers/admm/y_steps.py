"""The y-step of ADMM, which is all that differs between the three solvers that the paper compares.

The step shrinks the length a of each group of y to an s ≥ 0, so as to minimise  weight·g(s) + ½(s − a)²,  where g is
the concave penalty.

- `ilr-admm`, the paper's algorithm, replaces g by its tangent at the previous length. That gives one soft threshold.
- `in-loop-admm` repeats that, each time with the tangent at the latest s.
- `direct-admm` takes the global minimiser, which is the exact prox of g.
"""

from dataclasses import dataclass

import numpy as np

from deblur.model.penalties import Penalty


@dataclass(frozen=True)
class YStep:
    """One solver's rule for the y-step.

    Attributes:
        reweightings: The number of reweighted soft thresholds, or 0 for the exact prox.
        r_margin: r − α‖B‖², where 1/r is the length of the step, α is the ADMM penalty and B is the operator on y.
    """

    reweightings: int
    r_margin: float

    def lengths(self, a: np.ndarray, previous: np.ndarray, penalty: Penalty, weight: float) -> np.ndarray:
        """Shrink the lengths of the groups.

        Args:
            a: The lengths to be shrunk.
            previous: The lengths in the previous y, at which g is linearised first.
            penalty: The function g.
            weight: The factor on g, which is the prior's weight σ over r.

        Returns:
            The new lengths s, in the shape of `a`.
        """
        if not self.reweightings:
            return penalty.prox(a, weight)
        s = previous
        for _ in range(self.reweightings):
            s = np.maximum(a - weight * penalty.slope(s), 0)
        return s


def make_y_step(solver: str, inner_iterations: int = 10) -> YStep:
    """The y-step of the named `solver`. `inner_iterations` is the number of reweightings in `in-loop-admm`."""
    # The paper's proof for `ilr-admm` needs r strictly above α‖B‖², hence its tiny margin.
    return {
        "ilr-admm": YStep(reweightings=1, r_margin=1e-6),
        "direct-admm": YStep(reweightings=0, r_margin=0.0),
        "in-loop-admm": YStep(reweightings=inner_iterations, r_margin=0.0),
    }[solver]
