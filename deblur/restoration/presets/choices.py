"""The answer to a request: each setting of the solve, with a value. Fields are named as the settings are."""

from dataclasses import dataclass
from typing import TypeVar

from deblur.model.penalties import Penalty, make_penalty

Value = TypeVar("Value")


def or_default(requested: Value | None, otherwise: Value) -> Value:
    return otherwise if requested is None else requested


@dataclass(frozen=True)
class Prior:
    sigma: float
    penalty: str
    q: float
    epsilon: float
    chroma_weight: float

    @property
    def g(self) -> Penalty:
        return make_penalty(self.penalty, self.epsilon, self.q)

    @property
    def is_convex(self) -> bool:
        return self.penalty == "power" and self.q == 1


@dataclass(frozen=True)
class ScheduleStart:
    alpha: float
    epsilon_start: float
    relaxation: float = 1.7


@dataclass(frozen=True)
class ScheduleSteps:
    iterations: int
    alpha_growth: float
    tolerance: float = 0.0  # a fixed count treats all tiles alike


@dataclass(frozen=True)
class SolverChoices:
    prior: Prior
    start: ScheduleStart
    pace: ScheduleSteps
    alpha_max: float
    refine: bool
    engine: str

    def as_settings(self) -> dict[str, object]:
        rest = {"alpha_max": self.alpha_max, "refine": self.refine, "engine": self.engine}
        return vars(self.prior) | vars(self.start) | vars(self.pace) | rest
