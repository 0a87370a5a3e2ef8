"""What a restoration returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from deblur.model.blurs import KernelField
from deblur.solvers.admm.loop import Step, StopReason

Outcome = Literal["restored", "partial", "sharp", "unsolved"]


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
    outcome: Outcome = "restored"
    """`partial`: some of the frame was left alone. `sharp` and `unsolved` (blurred, but no kernel fits): all of it."""
    restored_share: float = 1.0
    """Of the frame, from 0 to 1."""
    restored_map: np.ndarray | None = field(default=None, repr=False)
    """That share at each place, as a small picture of the frame. None if all of it was treated alike."""
    field: KernelField | None = None
    """The kernels of a blur that varies across the frame. `kernel` is then the centre's."""
