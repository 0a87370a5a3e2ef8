"""Did the blur act on light, as in a camera, or on the stored values?

Blur on light leaves n = curve(Ψ light(u)) − Ψu in the stored values. Where the kernel has nulls, no scene can
explain n, so the picture shows how much of it is there.
"""

import math

import numpy as np

from deblur.estimate.judge import Judge, plane_of, tolerance_for
from deblur.estimate.scene import FrameReader, grey_of
from deblur.estimate.statistics import window_lattice
from deblur.model.blurs import Blur
from deblur.model.filters import block_means, dilated, interior, window_sums
from deblur.model.kernels import kernel_reach
from deblur.model.operators import frequencies
from deblur.model.tone_curves import ToneCurve

_LEAST_SIDE, _SIDE, _MOST_WINDOWS = 64, 160, 24
_LEAST_LAMP_PIXELS = 12
_NULL = 0.001  # passed power over roughness
_BAND = 0.3  # cycles per pixel; beyond lies little but the camera's processing
_PER_REACH = 0.005  # a long kernel leaves little of a window clear of its border, and errs more
_LEAST_SHARE = 0.5  # of n; cameras' own curves show 0.6 to 1.2, and blur on stored values about 0


def is_blur_of_light(scene: FrameReader, blur: Blur, compiled: bool) -> bool:
    """Lamps hide the bend, but give the camera away by themselves."""
    if scene.black is None or min(scene.shape) < _LEAST_SIDE:
        return False
    reach = max(blur.reach(0.05))
    cells = [length // nodes for length, nodes in zip(scene.shape, blur.nodes, strict=True) if nodes > 1]
    side = min(min([_SIDE, *cells]) + 4 * reach, 512)
    windows = window_lattice(scene.shape, [min(side, length) for length in scene.shape], _MOST_WINDOWS)
    greys = [grey_of(scene.read(window)).astype(np.float32) - np.float32(scene.black) for window in windows]
    if scene.curve.is_linear:  # There is no curve to undo, so the camera's model helps only with clipped highlights.
        clipped = (interior(scene.read(window) >= scene.ceiling).any(axis=0) for window in windows)
        return sum(map(np.count_nonzero, clipped)) >= _LEAST_LAMP_PIXELS
    if sum(_lamp_pixels(grey, blur.kernel, reach) for grey in greys) >= _LEAST_LAMP_PIXELS:
        return True
    shown = expected = 0.0
    order = np.argsort([-np.nansum(np.diff(grey[::4, ::4]) ** 2) for grey in greys], kind="stable")
    for index in order[: 1 if math.prod(scene.shape) < 10**5 else 2 if max(blur.nodes) == 1 else 4].tolist():
        kernel = blur.at(*((part.start + part.stop) / 2 for part in windows[index]))
        more = _bend_products(greys[index], kernel, scene.curve, compiled)
        shown, expected = shown + more[0], expected + more[1]
    return shown > (_LEAST_SHARE + _PER_REACH * reach) * (expected + 1)


def _lamp_pixels(grey: np.ndarray, kernel: np.ndarray, reach: int) -> int:
    """White pixels amid dark ones. Blur on stored values leaves white only where all around was white."""
    white = interior(grey > 0.96)  # a caption's strokes are thinner
    if white.any() and reach < 5:  # a slight blur leaves small highlights white, but not with edges this steep
        steepest = np.abs(np.diff(kernel, axis=1, prepend=0, append=0)).sum() / 2
        white &= dilated(np.abs(np.diff(grey, axis=1, append=grey[:, -1:])) > steepest, 4)
    if not white.any():
        return 0
    reach = max(reach, 10)
    side = 2 * reach + 1
    around = window_sums(np.pad(np.nan_to_num(grey, nan=1), reach, "edge"), side, side)
    return int(np.count_nonzero(white & (around < 0.5 * side**2)))


def _bend_products(grey: np.ndarray, kernel: np.ndarray, curve: ToneCurve, compiled: bool) -> tuple[float, float]:
    """⟨f, n⟩ and ⟨n, n⟩ in the nulls, away from borders and from highlights, where the bend is clipped."""
    usable = np.pad(((grey > 0.004) & (grey < 0.92))[1:-1, 1:-1], 1)
    usable = ~dilated(~usable, min(max(kernel_reach(kernel, 0.01)) + 1, min(grey.shape) // 4))
    if not usable.any():
        return 0.0, 0.0
    solution = Judge(grey, tolerance_for(0.25, 0, True), math.inf, compiled).trial(kernel)
    fit, blur, u = solution.fit, solution.fit.blur, solution.u.clip(0, 1)
    bend = curve.to_stored(np.maximum(blur.matvec(curve.to_linear(u)), 0)) - blur.matvec(u)
    damping = _NULL * fit.gram[0]
    in_band = np.exp(-((np.hypot(*frequencies(blur.grid)) / _BAND) ** 4))
    nulls = (in_band * damping / (np.abs(blur.spectrum) ** 2 + damping)).astype(np.float32)
    frame = plane_of(grey.shape)
    seen, bend = (
        blur.to_image(blur.to_spectrum(each) * nulls)[frame] for each in (fit.blurred + solution.residual, bend)
    )
    scatter = block_means(seen**2, 12)
    weights = 1 / (scatter + np.median(scatter) + 1e-20)
    shown, expected = (float(np.sum(weights * block_means(usable * bend * each, 12))) * 12**2 for each in (seen, bend))
    return shown, expected
