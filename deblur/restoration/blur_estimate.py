"""What is returned by an estimate of an unknown blur, whether from stars, from a limb or by a blind search."""

from dataclasses import dataclass

import numpy as np

from deblur.model.blurs import KernelField


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """The blur that was found in an image and how best to undo it, or the reason why none was found.

    Attributes:
        kernel: The kernel at the frame's centre. It sums to 1, and is [[1.0]] if there is nothing to undo.
        spec: The kernel's spec, if it belongs to a parametric family.
        field: The kernel field, if the blur varies across the frame.
        warning: Why no blur is to be undone, if that is so.
        is_sharp: Whether no kernel was returned because the image is sharp, and not because estimation failed.
        noise: The standard deviation that the restoration should assume for the noise and the kernel's error together,
            where full scale is 1. With None, the noise is measured.
        linear_light: Whether the blur is best undone in linear intensity, or None if that was not tried.
        may_be_graphic: False if the prior for photographs was found to do better than that for graphics.
        graphic_has_measured_noise: Whether `noise` is for a photograph only, and a graphic gets the measured noise.
        may_have_coloured_noise: False if `noise` was chosen for white noise, and so covers any that is coloured.
        downscale: The factor by which the frame is best made smaller for the solve. `noise` is for that size, but the
            kernels are in the frame's own pixels.
        is_measured: Whether the kernel was read from a true edge, and so needs no local check.
        is_stretched: Whether it was read from stars that have been stretched for display.
        tone_curve: The setting of that name to use for `linear_light`, if it is not the picture's own.
    """

    kernel: np.ndarray
    spec: str | None = None
    field: KernelField | None = None
    warning: str | None = None
    is_sharp: bool = False
    noise: float | None = None
    linear_light: bool | None = None
    may_be_graphic: bool = True
    graphic_has_measured_noise: bool = False
    may_have_coloured_noise: bool = True
    downscale: int = 1
    is_measured: bool = False
    is_stretched: bool = False
    tone_curve: str | None = None

    def noise_for(self, is_graphic: bool) -> float | None:
        """Return the noise to assume under the prior for graphics or that for photographs, or None to measure it."""
        return None if is_graphic and self.graphic_has_measured_noise else self.noise
