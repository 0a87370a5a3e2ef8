"""A candidate kernel: what each estimator produces, and what is then scored against the image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel


@dataclass(frozen=True, eq=False)
class Candidate:
    """One possible kernel for an image.

    Attributes:
        kernel: A centred, non-negative 2-D array that sums to 1, in the image's pixels.
        spec: The named shape and its parameters, as `disk:radius=9`, or None for a free-form kernel, which was
            estimated pixel by pixel.
    """

    kernel: np.ndarray
    spec: KernelSpec | None = None

    @staticmethod
    def of_spec(spec: KernelSpec) -> Candidate:
        """Return the candidate that `spec` names."""
        return Candidate(make_kernel(str(spec)), spec)

    def at(self, y: float, x: float) -> np.ndarray:
        """Return the kernel, which is the same at every row `y` and column `x`."""
        return self.kernel
