"""Tells from an image's spectrum whether a bell-shaped kernel, such as a Gaussian, is too wide for it.

Such a kernel would have left less fine detail than the image has. One that is too narrow does no harm, and cannot be
told from a soft scene. Other kernels have nulls, at which any error shows as noise and is allowed for as such.
"""

from dataclasses import replace

import numpy as np

from deblur.estimate.content.compression import was_jpeg
from deblur.estimate.noise.spectrum import fit_power_law
from deblur.estimate.statistics import ImageStatistics
from deblur.model.operators import Convolution

_MAX_SIDE_LOBE = 0.02  # The transfer function of a disk has a side lobe of 0.13, and that of a line one of 0.22.
_JPEG_ERROR = 0.03  # JPEG's error, which would pass for fine detail, stays below this share of full scale.
_STEP, _MAX_STEPS = 0.93, 16  # Narrower kernels are tried in steps of this factor.
# The scene's power falls with one of these slopes, from that of points to that of a usual photograph. A steeper one
# could stand in for a part of the blur, and so narrow a kernel that is right.
_SLOPES = np.arange(0, 2.3, 0.25)
# A narrower kernel must lower the mean negative log-likelihood by this much. A scene's own spectrum seldom departs so
# far from a power law.
_MIN_EVIDENCE = 0.012
_MIN_BINS = 8


def is_bell(kernel: np.ndarray) -> bool:
    """Return whether `kernel` is 2-D, and has a transfer function that is real and positive, with no nulls."""
    if kernel.ndim != 2:
        return False
    transfer = Convolution(kernel, [2 * side for side in kernel.shape]).spectrum
    return bool(np.abs(transfer - np.abs(transfer)).max() <= 2 * _MAX_SIDE_LOBE)


def fitted_width(statistics: ImageStatistics, stated_noise: float = 0) -> float:
    """Return the factor on the kernel's width that suits the image. It is at most 1, and less only for a 2-D bell.

    Power that JPEG or the user's `stated_noise` could have made is no sign of fine detail, and is left out.
    """
    if max(statistics.blur.nodes) > 1 or not is_bell(statistics.kernel) or (bins := statistics.spectrum.bins) is None:
        return 1.0
    jpeg_error = _JPEG_ERROR * statistics.channels**0.5 * was_jpeg(statistics.readers[0])
    included = bins.power > max(jpeg_error, 3 * stated_noise) ** 2
    on_flank = (bins.mtf_squared > 1e-4) & (bins.mtf_squared < 0.8)
    if min(included.sum(), on_flank.sum()) < _MIN_BINS or not np.ptp(bins.ring[on_flank]):
        return 1.0
    # A bell's MTF is about exp(−(aν)^n), so that of a bell z times as wide is the MTF to the power z^n.
    order = np.polyfit(np.log(bins.radius[on_flank]), np.log(-np.log(bins.mtf_squared[on_flank])), 1)[0].clip(1, 2)

    misfits: list[float] = []
    for step in range(_MAX_STEPS + 1):
        narrower = replace(bins, mtf_squared=bins.mtf_squared ** (_STEP ** (order * step)))
        misfit = fit_power_law(narrower, _SLOPES, included)[3]
        if misfits and misfit >= misfits[-1]:
            break
        misfits.append(misfit)
    return round(_STEP ** (len(misfits) - 1), 2) if misfits[0] - misfits[-1] > _MIN_EVIDENCE else 1.0
