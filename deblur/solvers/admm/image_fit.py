"""The x-step of deblurring, which minimises the data term plus ADMM's quadratic term over the image u:

    argmin  D(Ψu) + α/2 ‖Tu − target‖²    subject to  u ≥ floor.

Ψ is the blur, T is the gradient, D is the data term for the observation f, and α is the ADMM penalty. The FFT
diagonalises Ψ and T, so for least squares with periodic borders this is exactly one division in the Fourier domain.

Any other D gets a second ADMM split w = Ψu, with the penalty β, and a floor gets a third, z = u, with the penalty α.
Both are updated pixel by pixel along with y, in ADMM's first block, and what remains is again one division. As for y,
their multipliers are stored through `w_target` and `z_target`, the points to which that division fits Ψu and u.

Noise that is not white is a second unknown c, whose power at each frequency is R times that of the white noise. The
term D(Ψu) then becomes D(Ψu + c) + ½ Σ |ĉ|² / R. The same division finds c, at no further transform, and for least
squares this equals weighting each frequency by the inverse of the noise's whole spectrum, 1 / (1 + R).
"""

import math

import numpy as np

from deblur.model.data_terms import DataTerm
from deblur.model.operators import Convolution, Gradient, mix_channels


class ImageFit:
    """The data term D(Ψu) of an image, and its x-step.

    Args:
        data: D, on the whole grid.
        blur: Ψ.
        gradient: T.
        start: The first guess of u, as (channels, *grid).
        basis: The orthonormal matrix from the image's own channels to the colour basis, such as luma and two colour
            differences. u is held in that basis, while D and the floor apply to the image's own channels.
        beta: The ADMM penalty β on w = Ψu. It is ignored if that split is not needed.
        relaxation: The over-relaxation of w and z, between 0 and 2, where 1 is none.
        floor: The lower bound on u.
        coloured_noise: R, at the frequencies of the grid's real FFT, or None if all the noise is white.

    Attributes:
        u: The latest image.
        blurred: Its Ψu, plus any coloured noise, which exists only if `is_split`.
        gram: The eigenvalues of TᵀT.
        is_split: Whether w = Ψu is split off.
        is_bounded: Whether z = u is split off.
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
        coloured_noise: np.ndarray | None = None,
    ):
        self.data, self.blur, self.gradient = data, blur, gradient
        self.basis = basis.astype(start.dtype)
        self.relaxation, self.floor = relaxation, floor
        self.is_split = not data.is_least_squares()
        self.is_bounded = floor > -math.inf
        self.beta = beta if self.is_split else 1.0
        self.gram = gradient.gram_spectrum(blur.grid)
        self.coloured_noise = coloured_noise
        self._otf = blur.spectrum
        if coloured_noise is not None:
            self._whitening = 1 / np.sqrt(1 + self.beta * coloured_noise)
            self._otf = self._otf * self._whitening
        self.u = start
        self.alpha = 1.0  # that of the latest x-step
        self.z_target = start.copy() if self.is_bounded else start[:0].copy()
        if self.is_split:
            self.blurred = blur.matvec(start)
            self.w_target = self.blurred.copy()
        else:
            self.observed_spectrum = blur.to_spectrum(mix_channels(self.basis, data.observed))

    def value(self, u: np.ndarray) -> float:
        """The number D(Ψu), for an image `u` in the colour basis."""
        return self.data.value(mix_channels(self.basis.T, self.blur.matvec(u)))

    def reblurred(self) -> np.ndarray:
        """Ψu for the latest u, in the colour basis."""
        return self.blurred if self.is_split and self.coloured_noise is None else self.blur.matvec(self.u)

    def residual(self) -> np.ndarray:
        """f − Ψu for the latest u, in the colour basis. Missing pixels, and saturated ones below Ψu, count as 0."""
        return mix_channels(self.basis, self.data.residual(mix_channels(self.basis.T, self.reblurred())))

    def x_step(self, target: np.ndarray, alpha: float) -> np.ndarray:
        """Update the splits w and z, and then solve for u.

        Args:
            target: What the differences Tu are fitted to, as (channels, directions, *grid).
            alpha: The ADMM penalty α.

        Returns:
            u = (α Tᵀtarget + α z_target + β Ψᵀw_target) / (α TᵀT + α + β ΨᵀΨ). Without a floor both middle terms
            are left out, and without the split, w_target is f and β is 1.
        """
        if self.is_bounded:
            self._z_step(self.alpha / alpha)
        if self.is_split:
            self._w_step()
        self.u = np.empty(self.u.shape, self.u.dtype)
        # The division does not mix the channels. Taken a few at a time, their spectra stay in the cache.
        count = self.blur.channels_in_cache
        for first in range(0, len(self.u), count):
            self._solve_channels(slice(first, first + count), target, alpha)
        self.alpha = alpha
        return self.u

    def _solve_channels(self, channels: slice, target: np.ndarray, alpha: float) -> None:
        """Write these `channels` of `u` and, with the split, of `blurred`."""
        spectrum, gram = self.blur.to_spectrum(self._prior_side(channels, target)), self.gram[channels]
        w_spectrum = (
            self.blur.to_spectrum(self.w_target[channels]) if self.is_split else self.observed_spectrum[channels]
        )
        if self.coloured_noise is None:
            self._solve_spectrum(spectrum, w_spectrum, gram, alpha)
        else:
            # The noise c takes up the share 1 − whitening² of what Ψu leaves unexplained at each frequency.
            whitened = w_spectrum * self._whitening
            self._solve_spectrum(spectrum, whitened, gram, alpha)
            w_spectrum = w_spectrum * (1 - self._whitening**2) + whitened * self._whitening
        if self.is_split:
            self.blur.to_image(w_spectrum, out=self.blurred[channels])
        del w_spectrum
        self.blur.to_image(spectrum, out=self.u[channels])

    def _prior_side(self, channels: slice, target: np.ndarray) -> np.ndarray:
        """These `channels` of Tᵀtarget, plus `z_target` if there is a floor. The compiled engine overrides it."""
        side = Gradient(self.gradient.weights[channels]).rmatvec(target[channels])
        return side + self.z_target[channels] if self.is_bounded else side

    def _w_step(self) -> None:
        """Take the prox of D at Ψu plus the scaled multiplier, and form the next `w_target` from it."""
        dual = self.blurred - self.w_target
        w = mix_channels(self.basis, self.data.prox(mix_channels(self.basis.T, self.blurred + dual), self.beta))
        self.w_target = self.blurred + self.relaxation * (w - self.blurred) - dual

    def _z_step(self, dual_scale: float) -> None:
        """Clamp u plus the scaled multiplier at the floor, and form the next `z_target` from it.

        `dual_scale` is the previous α over the present one, which keeps the multiplier itself unchanged as α grows.
        """
        dual = dual_scale * (self.u - self.z_target)
        z = mix_channels(self.basis, np.maximum(mix_channels(self.basis.T, self.u + dual), self.floor))
        self.z_target = self.u + self.relaxation * (z - self.u) - dual

    def _solve_spectrum(self, spectrum: np.ndarray, w_spectrum: np.ndarray, gram: np.ndarray, alpha: float) -> None:
        """Take the division of `x_step` in place.

        `spectrum` comes as the transform of Tᵀtarget + z_target, and becomes that of u. `w_spectrum` comes as that of
        w_target or f. With the split, it becomes that of Ψu.
        """
        otf = self._otf
        spectrum *= alpha
        spectrum += self.beta * otf.conj() * w_spectrum
        spectrum *= 1 / (alpha * (gram + self.is_bounded) + self.beta * (otf.real**2 + otf.imag**2))
        if self.is_split:
            np.multiply(otf, spectrum, out=w_spectrum)
