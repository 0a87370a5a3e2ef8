"""A blur: the kernel at each place of a frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from deblur.model.kernels import kernel_reach


class Blur(Protocol):
    @property
    def kernel(self) -> np.ndarray:
        """At the centre of the frame."""

    def at(self, y: float, x: float) -> np.ndarray: ...

    def reach(self, lost: float) -> tuple[int, ...]:
        """How far light spreads along each axis, anywhere, leaving out a share `lost` of it."""


@dataclass(frozen=True, eq=False)
class Uniform:
    kernel: np.ndarray

    def at(self, y: float, x: float) -> np.ndarray:
        return self.kernel

    def reach(self, lost: float) -> tuple[int, ...]:
        return kernel_reach(self.kernel, lost)

    @staticmethod
    def none() -> Uniform:
        return Uniform(np.ones((1, 1)))
