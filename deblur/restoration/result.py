"""The `Result` that `restore` returns: the restored image, and a record of how it was made."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from deblur.model.blurs import KernelField
from deblur.solvers.admm.loop import Step, StopReason

Outcome = Literal["restored", "partial", "sharp", "unsolved"]


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, with the kernel and the settings that produced it, and a report on the run.

    Attributes:
        image: The restored image, with the input's shape, type and scale.
        kernel: The given or estimated kernel, normalised to a sum of 1. With several channels, it is the first
            channel's. If the blur varies across the frame, it is the kernel at the centre.
        settings: The settings, with every automatic choice filled in. `restore(image, **settings)` gives the same
            pixels again. Values that differ between channels are listed under the key `channels`.
        seconds: The wall-clock time of the estimates, the solve and the refinement. It excludes loading compiled code
            and measuring the history.
        iterations: The number of iterations that ran. Of several tiles or frames, it is the largest.
        stop_reason: `"iterations"` if that solve reached its limit of iterations, and `"tolerance"` if it converged
            first or if nothing was solved.
        residual: The root mean square of the input minus the blurred solution, as a fraction of full scale.
        history: One `Step` for each iteration of that solve. The objective, the residuals and the SNR in it are
            measured only with `history=True`.
        warnings: Messages for the user, such as that peaks were clipped or that no blur was found.
        outcome: `"restored"` if all or nearly all of the image was restored, and `"partial"` if parts that the kernel
            does not fit were left unchanged. The whole image is unchanged if it is `"sharp"` (there is no blur to
            remove) or `"unsolved"` (the image is blurred, but no kernel fits).
        restored_share: The fraction of the image that was restored, from 0 to 1.
        restored_map: That fraction at each place in the frame, as a (rows, columns) array of about 128 points at most
            along each side. It is None if the whole frame was treated alike.
        field: The kernel field, if the blur varies across the frame, and otherwise None.
        predicted_gain_db: The gain in PSNR over the input that the gain predictor expects, in decibels. It is None
            without the local check, as for most given kernels, and if nothing was solved.
        least_trusted_spot: The (x, y) in pixels at which the gain predictor most doubts the change that was made, and
            so the place to inspect first. It is None without the local check, and if nothing was changed.
    """

    image: np.ndarray = field(repr=False)
    kernel: np.ndarray = field(repr=False)
    settings: dict[str, Any]
    seconds: float
    iterations: int
    stop_reason: StopReason
    residual: float
    history: tuple[Step, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    outcome: Outcome = "restored"
    restored_share: float = 1.0
    restored_map: np.ndarray | None = field(default=None, repr=False)
    field: KernelField | None = None
    predicted_gain_db: float | None = None
    least_trusted_spot: tuple[int, int] | None = None
