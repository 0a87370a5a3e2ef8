"""The three solvers differ only here: in how they minimise weight·g(s) + ½(s − a)² for the length s of each yᵢ."""

from dataclasses import dataclass

import numpy as np

from deblur.model.penalties import Penalty


@dataclass(frozen=True)
class YStep:
    reweightings: int  # 0 takes the exact prox
    r_margin: float  # r − α‖B‖²

    def lengths(self, a: np.ndarray, previous: np.ndarray, penalty: Penalty, weight: float) -> np.ndarray:
        if not self.reweightings:
            return penalty.prox(a, weight)
        s = previous
        for _ in range(self.reweightings):
            s = np.maximum(a - weight * penalty.slope(s), 0)  # g is replaced by its tangent at s
        return s


def make_y_step(solver: str, inner_iterations: int = 10) -> YStep:
    return {
        "ilr-admm": YStep(reweightings=1, r_margin=1e-6),
        "direct-admm": YStep(reweightings=0, r_margin=0.0),
        "in-loop-admm": YStep(reweightings=inner_iterations, r_margin=0.0),
    }[solver]
