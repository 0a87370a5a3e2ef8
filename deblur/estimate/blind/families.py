"""Fits the parametric kernel families: a disk (defocus), a line (uniform motion) and a Gaussian.

A disk or a line leaves nulls in the image's spectrum. The cepstrum and the moments of a free-form estimate give first
guesses at its size, and a search then maximises the spectral evidence, which measures how well a kernel explains the
spectrum. A Gaussian has no nulls, so it is fitted to the free-form estimate alone.

A free-form estimate is a kernel that was found pixel by pixel. Each fit returns a spec: the name of a family with its
parameters, as `disk:radius=9`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from deblur.estimate.blind.log_spectrum import LogSpectrum
from deblur.estimate.blind.support import principal_axes
from deblur.model.kernel_specs import KernelSpec
from deblur.model.kernels import make_kernel
from deblur.model.search import compass_search

_MIN_LAG = 3  # A blur shorter than this, in pixels, has no null among the frequencies that are fitted.
_MAX_LAG_FRACTION = 0.4  # The taper of the spectrum's tiles hides lags longer than this fraction of their side.
# A free-form estimate has this fraction of the true width, because pruning removes its faint outskirts.
_FREE_FORM_WIDTH_RATIO = 0.95
# A Gaussian whose axes have a lower ratio than this is made round, since the scene's texture may cause that much.
_MIN_AXIS_RATIO = 1.3


def disk_spec(radius: float) -> KernelSpec:
    """Return the spec of a disk, rounded as it is printed."""
    return KernelSpec("disk", {"radius": round(max(radius, 0.5), 2)})


def motion_spec(length: float, angle: float) -> KernelSpec:
    """Return the spec of a line, rounded as it is printed. `angle` is in degrees anticlockwise from the horizontal."""
    return KernelSpec("motion", {"length": round(max(length, 1), 1), "angle": round(angle % 180, 1) % 180})


def gaussian_spec(major: float, minor: float, angle: float) -> KernelSpec:
    """Return the spec of a Gaussian with these standard deviations, which is made round if they are nearly equal."""
    if max(major / minor, minor / major) < _MIN_AXIS_RATIO:
        return KernelSpec("gaussian", {"std": round(math.sqrt(major * minor), 2)})
    return KernelSpec("gaussian", {"std_x": round(major, 2), "std_y": round(minor, 2), "angle": round(angle % 180, 1)})


def spec_with_moments(family: str, major: float, minor: float, angle: float) -> KernelSpec:
    """Return the spec in `family` that comes closest to a blur with these standard deviations and this direction."""
    if family == "disk":
        return disk_spec(2 * math.sqrt(major * minor))
    if family == "motion":
        return motion_spec(math.sqrt(12) * major, angle)
    return gaussian_spec(max(major, 0.4), max(minor, 0.4), angle)


def fit_disk(spectrum: LogSpectrum, free_form: np.ndarray) -> KernelSpec:
    """Return the spec of the disk that best explains `spectrum`. The kernel `free_form` gives one first guess."""
    rings = np.rint(np.hypot(*np.ix_(spectrum.lags, spectrum.lags))).astype(int).ravel()
    diameters = np.arange(_MIN_LAG, int(_MAX_LAG_FRACTION * spectrum.side))
    major, minor, _ = principal_axes(free_form)
    starts = [[major + minor], [2.0]]  # A disk's radius is twice its standard deviation.
    for max_frequency in (0.4, 0.1):  # The lower limit suits a large disk, whose outer rings are lost in the noise.
        # The cepstrum has a negative ring at the disk's diameter. Weighting by the lag offsets the cepstrum's decay.
        ring_means = (np.bincount(rings, spectrum.cepstrum(max_frequency).ravel()) / np.bincount(rings))[diameters]
        starts += [[(diameters[np.argmin(ring_means * diameters**power)] + 0.5) / 2] for power in (1, 2)]

    return _fit_to_spectrum(spectrum, disk_spec, starts, lambda _: [0.4])


def fit_motion(spectrum: LogSpectrum, free_form: np.ndarray) -> KernelSpec:
    """Return the spec of the line that best explains `spectrum`. The kernel `free_form` gives one first guess."""
    lag_y, lag_x = np.meshgrid(spectrum.lags, spectrum.lags, indexing="ij")
    lengths = np.hypot(lag_y, lag_x)
    angles = np.degrees(np.arctan2(-lag_y, lag_x))
    # The cepstrum is symmetric, so half of it is searched.
    plausible = (lengths >= _MIN_LAG) & (lengths < _MAX_LAG_FRACTION * spectrum.side) & (lag_y <= 0)
    major, minor, direction = principal_axes(free_form)
    starts = [[max(math.sqrt(12 * (major**2 - minor**2)), 2), direction]]  # A line of length L has variance L² / 12.
    for max_frequency in (0.4, 0.2):
        deepest = np.argmin(np.where(plausible, spectrum.cepstrum(max_frequency) * np.sqrt(lengths), np.inf))
        starts.append([lengths.flat[deepest], angles.flat[deepest]])

    # A step in either parameter moves one end of the line by 0.8 pixels relative to the other.
    return _fit_to_spectrum(spectrum, motion_spec, starts, lambda start: [0.8, math.degrees(0.8 / start[0])])


def fit_gaussian(_spectrum: LogSpectrum, free_form: np.ndarray) -> KernelSpec:
    """Return the spec of the Gaussian that best fits the kernel `free_form`.

    `_spectrum` is not used, because a Gaussian's smooth spectrum cannot be told from the scene's own. Only the edges,
    from which the free-form kernel was estimated, show its width.
    """
    major, minor, angle = principal_axes(free_form, robust=True)
    return gaussian_spec(major / _FREE_FORM_WIDTH_RATIO, minor / _FREE_FORM_WIDTH_RATIO, angle)


FAMILY_FITTERS = {"gaussian": fit_gaussian, "disk": fit_disk, "motion": fit_motion}


def _fit_to_spectrum(
    spectrum: LogSpectrum,
    make_spec: Callable[..., KernelSpec],
    starts: Sequence[Sequence[float]],
    step_sizes: Callable[[np.ndarray], list[float]],
) -> KernelSpec:
    """Maximise the spectral evidence over a family's parameters, by steps along one parameter at a time.

    The search begins at the best of `starts`, for which `step_sizes` gives each parameter's first step. It uses no
    derivatives, because kernels are drawn on pixels and so do not change smoothly with their parameters.
    """
    evidence_by_spec: dict[str, float] = {}

    def evidence(parameters: np.ndarray) -> float:
        """Return the spectral evidence for the kernel with these parameters, computing it once for each spec."""
        spec = str(make_spec(*parameters.tolist()))
        if spec not in evidence_by_spec:
            evidence_by_spec[spec] = spectrum.evidence(make_kernel(spec))
        return evidence_by_spec[spec]

    best = max(np.array(starts, float), key=evidence)
    if evidence(best) < -0.1:  # The family clearly does not fit, and large kernels are slow to draw.
        return make_spec(*best.tolist())
    return make_spec(*compass_search(evidence, best, step_sizes(best), (1, 1, 1, 1 / 2, 1 / 4, 1 / 8)).tolist())
