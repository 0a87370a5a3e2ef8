"""Measures the trace that a blur of linear intensity leaves in stored values.

If the blur Ψ acted on linear intensity, the stored values are Ψu + n, with the tone-curve residual

    n = curve(Ψ linear(u)) − Ψu.

Where the kernel's transfer function is near zero, no scene can explain n. So a regression of the image on n, at those
frequencies only, shows what share of n is there: about 1 for a camera, and about 0 for a blur of the stored values.
"""

import numpy as np

from deblur.model.canvas import frame
from deblur.model.filters import block_means, dilated
from deblur.model.kernels import kernel_reach
from deblur.model.operators import frequencies
from deblur.model.penalties import Power
from deblur.model.tone_curves import ToneCurve
from deblur.solvers.admm.schedule import Schedule
from deblur.solvers.admm.y_steps import make_y_step
from deblur.solvers.problems.deconvolve import SolverParameters, deconvolve

_SIGMA, _SCHEDULE = 8.5e-4, Schedule(9, alpha=0.012)  # A short convex solve is enough to estimate u.
_NULL = 0.001  # A frequency is a null if its squared MTF is below this multiple of the gradient's squared response.
_MAX_FREQUENCY = 0.3  # cycles per pixel; higher ones hold little but the camera's processing
_BLOCK = 12  # The regression is weighted in blocks of this side, by the inverse of their variance.


def tone_residual_share(grey: np.ndarray, kernel: np.ndarray, curve: ToneCurve, compiled: bool) -> float:
    """Return the share of the tone-curve residual that an image shows. It tends to 0 if the image cannot show it.

    Args:
        grey: Float32 stored values, from black at 0 to white at 1, with NaN for missing pixels.
        kernel: The blur.
        curve: The tone curve.
        compiled: Whether the solve uses the compiled engine.
    """
    # Near the border, and where pixels are clipped, n is not known.
    usable = np.pad(((grey > 0.004) & (grey < 0.92))[1:-1, 1:-1], 1)
    usable = ~dilated(~usable, min(max(kernel_reach(kernel, 0.01)) + 1, min(grey.shape) // 4))
    if not usable.any() or min(grey.shape) < _BLOCK:
        return 0.0
    parameters = SolverParameters(
        kernel, _SIGMA, Power(1, 1), make_y_step("ilr-admm"), _SCHEDULE, 1.7, compiled=compiled
    )
    fit, _ = deconvolve(grey[None], parameters)
    blur, u = fit.blur, fit.u.clip(0, 1)
    residual = curve.to_stored(np.maximum(blur.matvec(curve.to_linear(u)), 0)) - blur.matvec(u)

    damping = _NULL * fit.gram[0]
    in_band = np.exp(-((np.hypot(*frequencies(blur.grid)) / _MAX_FREQUENCY) ** 4))
    nulls = (in_band * damping / (np.abs(blur.spectrum) ** 2 + damping)).astype(np.float32)
    seen, expected = (
        blur.to_image(blur.to_spectrum(each) * nulls)[frame(grey.shape)][0]
        for each in (fit.blurred + fit.residual(), residual)
    )
    variances = block_means(seen**2, _BLOCK)
    weights = _BLOCK**2 / (variances + np.median(variances) + 1e-20)
    shown, possible = (np.sum(weights * block_means(usable * expected * each, _BLOCK)) for each in (seen, expected))
    return float(shown / (possible + 1))
