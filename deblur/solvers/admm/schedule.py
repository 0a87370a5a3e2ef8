"""What changes from one iteration to the next, and when the loop ends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from deblur.model.penalties import Penalty, Smoothed


@dataclass(frozen=True)
class Schedule:
    iterations: int
    alpha: float
    alpha_growth: float = 1.0
    alpha_max: float = math.inf
    tolerance: float = 0.0
    # With a tiny ε, a difference that reaches zero gets an enormous weight and never leaves. So ε may start
    # larger, and fall geometrically to the penalty's own over `descent` iterations.
    epsilon_start: float = 0.0

    def descent(self, penalty: Penalty) -> int:
        return 3 * self.iterations // 4 if self.epsilon_start > getattr(penalty, "epsilon", math.inf) else 0

    def steps(self, penalty: Penalty) -> Iterator[tuple[float, Penalty]]:
        """α and g for each iteration. α grows after the dual update."""
        alpha = min(self.alpha, self.alpha_max)
        descent = self.descent(penalty)
        for done in range(self.iterations):
            if done < descent and isinstance(penalty, Smoothed):
                # Slow at first: the picture is decided while ε is still near the size of its edges.
                fallen = (penalty.epsilon / self.epsilon_start) ** ((done / descent) ** 3)
                yield alpha, replace(penalty, epsilon=self.epsilon_start * fallen)
            else:
                yield alpha, penalty
            alpha = min(alpha * self.alpha_growth, self.alpha_max)
