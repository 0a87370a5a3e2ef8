"""The schedule of an ADMM run: how the ADMM penalty α grows, how the prior's ε falls, and when the loop ends.

The fall of ε is a continuation method. With a tiny ε in a penalty such as g(s) = (s + ε)^q, a difference that reaches
zero gets an enormous weight g′(0) and never leaves zero again. So ε may start larger, and come down during the run.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from deblur.model.penalties import Penalty, SmoothedPenalty


@dataclass(frozen=True)
class Schedule:
    """The parameters that change between iterations, and the stopping rule.

    Attributes:
        iterations: The most iterations to run.
        alpha: α in the first iteration.
        alpha_growth: The factor on α after each iteration, which follows the multiplier's update.
        alpha_max: The value at which α stops growing.
        tolerance: The relative change and residual at which the run stops, though never while ε still falls.
            With 0 it takes all its iterations.
        epsilon_start: ε in the first iteration. It has no effect unless it is above the penalty's own ε.
    """

    iterations: int
    alpha: float
    alpha_growth: float = 1.0
    alpha_max: float = math.inf
    tolerance: float = 0.0
    epsilon_start: float = 0.0

    def continuation_iterations(self, penalty: Penalty) -> int:
        """The number of iterations in which ε falls to that of `penalty`: three quarters of the run, or none."""
        return 3 * self.iterations // 4 if self.epsilon_start > getattr(penalty, "epsilon", math.inf) else 0

    def steps(self, penalty: Penalty) -> Iterator[tuple[float, Penalty]]:
        """Yield α and g for each iteration, where g is `penalty` with that iteration's ε."""
        alpha = min(self.alpha, self.alpha_max)
        continuation = self.continuation_iterations(penalty)
        for index in range(self.iterations):
            if index < continuation and isinstance(penalty, SmoothedPenalty):
                # The cube makes ε fall slowly at first, since the edges form while ε is still near their height.
                factor = (penalty.epsilon / self.epsilon_start) ** ((index / continuation) ** 3)
                yield alpha, replace(penalty, epsilon=self.epsilon_start * factor)
            else:
                yield alpha, penalty
            alpha = min(alpha * self.alpha_growth, self.alpha_max)
