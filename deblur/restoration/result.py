"""What a restoration returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur.solvers.loop import Step, StopReason


@dataclass(frozen=True, eq=False)
class Result:
    image: np.ndarray = field(repr=False)
    """The input's shape, type and scale."""
    kernel: np.ndarray = field(repr=False)
    """The normalised kernel, given or estimated. Of several channels, the first one's."""
    settings: dict[str, Any]
    """With the automatic choices filled in. `restore(image, **settings)` gives the same pixels again."""
    seconds: float
    """Estimates, solve and refinement; not loading compiled code, nor measuring the history."""
    iterations: int
    stop_reason: StopReason
    residual: float
    """Root mean square of the input minus the blurred solution, as a fraction of full scale."""
    history: tuple[Step, ...] = field(repr=False)
    """A step for each iteration. Of several tiles or planes, those of the one that ran longest."""
    warnings: tuple[str, ...] = ()
