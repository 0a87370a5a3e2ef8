"""A candidate kernel: what each estimator produces, and what is then scored against the image."""

from dataclasses import dataclass

import numpy as np

from deblur.model.kernel_specs import KernelSpec


@dataclass(frozen=True, eq=False)
class Candidate:
    """One possible kernel for an image.

    Attributes:
        kernel: A centred, non-negative 2-D array that sums to 1, in the image's pixels.
        spec: The named shape and its parameters, as `disk:radius=9`, or None for a free-form kernel, which was
            estimated pixel by pixel.
        score_bonus: An amount added to the candidate's score, to prefer a kernel with few parameters.
    """

    kernel: np.ndarray
    spec: KernelSpec | None = None
    score_bonus: float = 0.0
