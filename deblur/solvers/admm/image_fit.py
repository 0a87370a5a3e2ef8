"""The x-step of deblurring: one division in the Fourier domain."""

import math

import numpy as np

from deblur.model.data_terms import DataTerm
from deblur.model.operators import Convolution, Gradient, mix_channels


class ImageFit:
    """f(u) = D(Ψu), with u ≥ floor.

    Periodic least squares is solved exactly. Any other D gets a second split w = Ψu, and a floor a third, z = u.
    Both join y in ADMM's first block, and keep their duals as y does: as the target of the next x-step.
    u is held in the orthonormal colour `basis`, while D and the floor apply to the picture's own channels.
    """

    def __init__(
        self,
        data: DataTerm,
        blur: Convolution,
        gradient: Gradient,
        start: np.ndarray,
        *,
        basis: np.ndarray,
        beta: float,
        relaxation: float = 1.0,
        floor: float = -math.inf,
    ):
        self.data, self.blur, self.gradient = data, blur, gradient
        self.basis, self.relaxation, self.floor = basis.astype(start.dtype), relaxation, floor
        self.is_split = not data.is_least_squares()
        self.is_bounded = floor > -math.inf
        self.beta = beta if self.is_split else 1.0  # the penalty on w = Ψu
        self.gram = gradient.gram_spectrum(blur.grid)
        self.u, self.alpha = start, 1.0
        self.z_target = start.copy() if self.is_bounded else start[:0].copy()
        if self.is_split:
            self.blurred = blur.matvec(start)
            self.w_target = self.blurred.copy()
        else:
            self.observed_spectrum = blur.to_spectrum(mix_channels(self.basis, data.observed))

    def value(self, u: np.ndarray) -> float:
        return self.data.value(mix_channels(self.basis.T, self.blur.matvec(u)))

    def residual(self) -> np.ndarray:
        """What the latest u leaves unexplained, in the colour basis."""
        blurred = self.blurred if self.is_split else self.blur.matvec(self.u)
        return mix_channels(self.basis, self.data.residual(mix_channels(self.basis.T, blurred)))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """u = (α Tᵀtarget + α z + β Ψᵀw) / (α TᵀT + α + β ΨᵀΨ), where w = f and β = 1 without the split."""
        pull = self._pull(target)
        if self.is_bounded:
            self._z_step(self.alpha / alpha)
            pull += self.z_target
        if self.is_split:
            self._w_step()
        spectrum = self.blur.to_spectrum(pull)
        w_spectrum = self.blur.to_spectrum(self.w_target) if self.is_split else self.observed_spectrum
        self._divide(spectrum, w_spectrum, alpha)
        if self.is_split:
            del self.blurred  # so that the new one can take its memory
            self.blurred = self.blur.to_image(w_spectrum)
        del w_spectrum
        self.u, self.alpha = self.blur.to_image(spectrum), alpha
        return self.u

    def _pull(self, target: np.ndarray) -> np.ndarray:
        return self.gradient.rmatvec(target)

    def _w_step(self) -> None:
        dual = self.blurred - self.w_target
        w = mix_channels(self.basis, self.data.prox(mix_channels(self.basis.T, self.blurred + dual), self.beta))
        self.w_target = self.blurred + self.relaxation * (w - self.blurred) - dual

    def _z_step(self, carry: float) -> None:
        dual = carry * (self.u - self.z_target)
        z = mix_channels(self.basis, np.maximum(mix_channels(self.basis.T, self.u + dual), self.floor))
        self.z_target = self.u + self.relaxation * (z - self.u) - dual

    def _divide(self, spectrum: np.ndarray, w_spectrum: np.ndarray, alpha: float) -> None:
        """In place: `spectrum` becomes that of u and, with the split, `w_spectrum` that of Ψu."""
        response = self.blur.spectrum
        spectrum *= alpha
        spectrum += self.beta * response.conj() * w_spectrum
        spectrum *= 1 / (alpha * (self.gram + self.is_bounded) + self.beta * (response.real**2 + response.imag**2))
        if self.is_split:
            np.multiply(response, spectrum, out=w_spectrum)
