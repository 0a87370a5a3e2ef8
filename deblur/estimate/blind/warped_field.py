"""A kernel whose size and direction vary smoothly across the frame.

A missed focus widens with the distance from the plane that is in focus. A swing lengthens on what is near, and turns
across the frame as the camera does. In both, the kernel keeps its shape.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.support import centred_offsets
from deblur.model.blurs import KernelField
from deblur.model.kernel_scaling import scaled_spec
from deblur.model.kernel_specs import KernelSpec


def warped(base: Candidate, zoom: float, turn: float) -> Candidate:
    """Return a kernel that is `zoom` times as large as `base`, and turned anticlockwise by `turn` degrees."""
    if base.spec and (spec := scaled_spec(base.spec, zoom)):
        is_turned = turn and (spec.family == "motion" or "std_x" in spec.parameters)
        angle = {"angle": (spec.parameters.get("angle", 0) + turn) % 180} if is_turned else {}
        return Candidate.of_spec(
            KernelSpec(spec.family, {key: round(value, 2) for key, value in (spec.parameters | angle).items()})
        )
    # Cubic splines keep a thin path thin.
    y, x = np.nonzero(base.kernel)
    factor = zoom * np.exp(-1j * math.radians(turn))
    moved = factor * (x - base.kernel.shape[1] // 2 + 1j * (y - base.kernel.shape[0] // 2))
    rows, columns = (centred_offsets(2 * math.ceil(np.abs(each).max()) + 3) for each in (moved.imag, moved.real))
    source = (columns + 1j * rows[:, None]) / factor
    places = source.imag + base.kernel.shape[0] // 2, source.real + base.kernel.shape[1] // 2
    kernel = ndimage.map_coordinates(base.kernel, places, mode="grid-constant")
    kernel[kernel < 0.01 * kernel.max()] = 0
    return Candidate(kernel / kernel.sum())


@dataclass(frozen=True, eq=False)
class WarpedField:
    """One kernel, scaled and turned at each node of a lattice that divides the frame into equal cells.

    Attributes:
        base: The kernel.
        zooms: The (rows, columns) factors on its size.
        turns: The angles by which it is turned anticlockwise, in degrees.
        frame_shape: The frame's height and width, in pixels.
    """

    base: Candidate
    zooms: np.ndarray
    turns: np.ndarray
    frame_shape: tuple[int, ...]

    def at(self, y: float, x: float) -> np.ndarray:
        """Return the kernel at the frame's row `y` and column `x`."""
        place = (np.array([[y], [x]]) + 0.5) * np.divide(self.zooms.shape, self.frame_shape)[:, None] - 0.5
        zoom, turn = (
            ndimage.map_coordinates(each, place, order=1, mode="nearest") for each in (self.zooms, self.turns)
        )
        return warped(self.base, zoom.item(), turn.item()).kernel

    def kernel_field(self) -> KernelField:
        """Return the kernels at the nodes."""
        kernels = [
            warped(self.base, *each).kernel for each in np.stack([self.zooms, self.turns], -1).reshape(-1, 2).tolist()
        ]
        shape = np.max([each.shape for each in kernels], axis=0)
        padded = [np.pad(each, (shape - each.shape)[:, None] // 2) for each in kernels]
        return KernelField(np.reshape(padded, (*self.zooms.shape, *shape)), self.frame_shape)
