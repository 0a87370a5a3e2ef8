"""The settings of a solve once each has a value, from the user or from a preset.

The attributes of `Prior`, `ScheduleStart` and `ScheduleSteps` are named exactly as the public settings are, so that
they can be reported in `Result.settings` as they stand.
"""

from dataclasses import dataclass
from typing import TypeVar

from deblur.model.penalties import Penalty, make_penalty

Value = TypeVar("Value")


def or_default(requested: Value | None, default: Value) -> Value:
    """Return `requested`, or `default` if it is None, which stands for an automatic setting. 0 and False are kept."""
    return default if requested is None else requested


@dataclass(frozen=True)
class Prior:
    """The regularisation term σ Σᵢ g(tᵢ), where tᵢ is the size of the image's gradient or difference at pixel i.

    Attributes:
        sigma: The regularisation weight σ.
        penalty: The name of the function g. For "power", g(t) = (t + ε)^q.
        q: The exponent of the power penalty.
        epsilon: The size ε of the differences at which g starts to curve, as a fraction of full scale.
        chroma_weight: The weight of colour differences against brightness in the gradient's length.
    """

    sigma: float
    penalty: str
    q: float
    epsilon: float
    chroma_weight: float

    @property
    def penalty_function(self) -> Penalty:
        """The function g, with this prior's ε and q."""
        return make_penalty(self.penalty, self.epsilon, self.q)

    @property
    def is_convex(self) -> bool:
        """Whether the prior is plain convex total variation, which is the power penalty with q = 1.

        A convex problem has no local minima to avoid, so the presets give it a simpler schedule.
        """
        return self.penalty == "power" and self.q == 1


@dataclass(frozen=True)
class ScheduleStart:
    """The values with which the ADMM iterations begin.

    Attributes:
        alpha: The first value of the ADMM penalty α. A smaller α makes longer steps.
        epsilon_start: The first value of ε, which then falls to the prior's. If it is no larger than that, ε is
            constant.
        relaxation: The over-relaxation factor, of which 1 means none.
    """

    alpha: float
    epsilon_start: float
    relaxation: float = 1.7


@dataclass(frozen=True)
class ScheduleSteps:
    """How the ADMM iterations proceed, and when they stop.

    Attributes:
        iterations: The largest number of iterations.
        alpha_growth: The factor on the ADMM penalty α after each iteration.
        tolerance: The relative step and residual below which the solve stops early. The default of 0 never stops it,
            because a fixed number of iterations treats all tiles alike.
    """

    iterations: int
    alpha_growth: float
    tolerance: float = 0.0


@dataclass(frozen=True)
class SolverChoices:
    """All the settings of one channel's solve.

    Attributes:
        prior: The regularisation term.
        start: The first values of the schedule.
        steps: The length of the schedule, and the growth of the ADMM penalty α.
        alpha_max: The value at which α stops growing.
        refine: Whether the solve is followed by the refinement, which brings back texture.
        engine: "numba" for the compiled engine, or "numpy".
    """

    prior: Prior
    start: ScheduleStart
    steps: ScheduleSteps
    alpha_max: float
    refine: bool
    engine: str

    def as_settings(self) -> dict[str, object]:
        """Return the choices as one flat mapping from the settings' names to their values, for `Result.settings`."""
        others = {"alpha_max": self.alpha_max, "refine": self.refine, "engine": self.engine}
        return vars(self.prior) | vars(self.start) | vars(self.steps) | others
