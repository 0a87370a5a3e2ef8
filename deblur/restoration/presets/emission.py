"""The preset for emission images: stars or fluorescence on a dark background.

They get a prior of their own instead of total variation. With the blur Ψ, the Laplacian Δ, and a data term D for noise
of variance noise² + gain × intensity, the solve looks for a fixed point of

    min  D(Ψu) + Σᵢ λᵢ (uᵢ − floorᵢ) + ½ Σᵢ wᵢ (Δu)ᵢ²   subject to  u ≥ floor.

The L1 weight λ keeps empty places dark. The smoothing weight w = σ q (s + ε)^(q − 2), where s is about the intensity
above the floor, smooths the background strongly and bright points hardly at all. ADMM splits y = (κu, Δu) with the
penalty α, and Ψu with the penalty β. This module chooses those parameters from the background's noise and from the
width of the point spread function (PSF). docs/stars.md and docs/stacks.md say what may be measured on the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from deblur.errors import SettingsError
from deblur.estimate.content.fluorescence import shows_round_objects
from deblur.estimate.noise.impulses import without_impulses
from deblur.model.kernels import fwhm_per_axis, is_estimated, is_microscope_spec
from deblur.restoration.prepare.stars import detect_star_field, may_be_emission
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.presets.photograph import Photograph
from deblur.restoration.tiling.emission_solver import EmissionSolver
from deblur.solvers.admm.emission import EmissionParameters
from deblur.solvers.admm.schedule import Schedule

if TYPE_CHECKING:
    from deblur.estimate.content.star_fields import StarFieldEvidence
    from deblur.estimate.noise.background import Background
    from deblur.estimate.scene import FrameReader

# The constants below were fitted to simulated beads, filaments, shells and nuclei, under a reference PSF with this full
# width at half maximum, in voxels along Z, Y and X.
_REFERENCE_FWHM = (2.6, 2.2, 2.2)


@dataclass(frozen=True)
class _Tuning:
    """The fitted constants for planes or for stacks, under the reference PSF.

    Attributes:
        sigma: The smoothing weight σ, for q = ½.
        epsilon: ε, in standard deviations of the background's noise.
        l1_weight: λ, in standard deviations of that noise after filtering with the PSF.
        kappa: κ, which sets how strongly ADMM enforces the floor relative to the smoothing.
        first_alpha: The first α, as a multiple of the smoothing weight w at the brightest point.
        beta: β, for noise that does not grow with the intensity.
        iterations: The default number of iterations.
        psf_error: The PSF's error as a fraction of the brightest intensity. It is counted as noise.
    """

    sigma: float
    epsilon: float
    l1_weight: float
    kappa: float
    first_alpha: float
    beta: float
    iterations: int
    psf_error: float


# The key is the kernel's number of dimensions. A plane has fewer photons with which to tell a point from noise, so it
# is regularised more. It also gets more iterations, which are cheap there, as stars span more decades of intensity.
_TUNINGS = {
    2: _Tuning(
        sigma=1.3, epsilon=1.5, l1_weight=0.9, kappa=1.0, first_alpha=12, beta=0.1, iterations=120, psf_error=0.003
    ),
    3: _Tuning(
        sigma=0.3, epsilon=4.8, l1_weight=0.25, kappa=0.35, first_alpha=5, beta=0.05, iterations=80, psf_error=0.018
    ),
}
# This is the gain over the background's noise in a typical photon-limited image, with 25 photons of background.
_TYPICAL_GAIN = 0.2
# σ is scaled so that this intensity, in standard deviations of the noise, is smoothed equally for every q.
_PIVOT_INTENSITY = 12
# A stretch lifts a nebula far above the floor, where its noise would come back as mottling, so σ is this much larger.
_STRETCHED_SIGMA_FACTOR = 3


class Emission(Photograph):
    """The defaults for one channel of a star field or a fluorescence image.

    The channel gets the first preset that `applies`, and its other methods give the settings that the user left out.
    """

    def applies(self) -> bool:
        """Return whether the channel is an emission image, by the setting `light_on_background` or else by its content.

        Raises:
            SettingsError: That setting is on, but the penalty, the solver or the kernel does not allow it.
        """
        requested, statistics = self.requested, self.statistics
        is_nearly_nonnegative = statistics.kernel.min() > -0.05 * statistics.kernel.max()
        if requested.light_on_background or (requested.stretched and requested.light_on_background is None):
            if not (is_nearly_nonnegative and requested.penalty == "power" and requested.solver == "ilr-admm"):
                raise SettingsError(
                    "light_on_background needs penalty power, solver ilr-admm and a kernel without negative values"
                )
            return True
        if not (is_nearly_nonnegative and may_be_emission(requested)):
            return False
        if statistics.kernel.ndim == 3 or is_microscope_spec(requested.kernel):
            return self._is_mostly_dark()
        # A blind estimate may have taken the objects' own softness for blur, which only the local check can tell.
        return self._sky is not None or (not is_estimated(requested.kernel) and shows_round_objects(statistics))

    @cached_property
    def _sky(self) -> StarFieldEvidence | None:
        """The stars of the middle frame, if it is a star field."""
        return detect_star_field(self._middle_frame, self.noise.levels)

    @property
    def _middle_frame(self) -> FrameReader:
        return self.statistics.readers[len(self.statistics.readers) // 2]

    @cached_property
    def _is_stretched(self) -> bool:
        """Whether a plane has been stretched for display, as the user says or else as its stars show."""
        from deblur.estimate.content.star_fields import faint_stars_if_stretched, search_for_stars

        requested, frame = self.requested, self._middle_frame
        if (
            requested.stretched is not None
            or requested.states_objective
            or len(frame.shape) == 3
            or frame.black is None
        ):
            return bool(requested.stretched)
        return bool(faint_stars_if_stretched(frame, self._sky or search_for_stars(frame)))

    def _is_mostly_dark(self) -> bool:
        """Return whether the median lies well towards the dark end of the image's range.

        That holds for a fluorescent specimen, and not for one seen in transmitted light. Means of small blocks are used
        instead of pixels, to reduce the noise.
        """
        from deblur.estimate.noise.background import split_into_blocks

        means = np.concatenate(
            [split_into_blocks(each, [2] * each.ndim).mean(axis=-1).ravel() for each in self.statistics.windows]
        )
        means = means[np.isfinite(means)]
        return bool(means.size) and bool(means.max() - np.median(means) > 1.5 * (np.median(means) - means.min()))

    @cached_property
    def background(self) -> Background:
        """The background's level, its noise, the gain and the brightest intensity, all with full scale at 1.

        They are measured, except for a noise or a gain that the user gave. The values used are recorded in the noise
        model's `measured_settings`.
        """
        from deblur.estimate.noise.background import measure_background

        requested, levels = self.requested, self.noise.levels
        measured = measure_background(self.statistics.readers, self.statistics.kernel)
        brightest = max(measured.brightest, 1e-9)
        background_levels = tuple(max(level, levels.floor) for level in measured.levels)
        # This gain is in pixel values per photon, as the setting is. Its lower limit allows for the PSF's error.
        requested_gain = requested.gain if self.noise.counts_photons or requested.light_on_background else None
        gain = requested_gain or max(measured.gain, self._tuning.psf_error**2 * brightest) * levels.scale
        noise = requested.noise or max(
            measured.noise, levels.rounding_noise, 0.5 * gain / levels.scale, 1e-5 * brightest
        )
        self.noise.measured_settings |= {"noise": noise, "gain": gain, "light_on_background": True}
        return replace(measured, levels=background_levels, noise=noise, gain=gain / levels.scale, brightest=brightest)

    @property
    def _tuning(self) -> _Tuning:
        """The fitted constants for a 2-D or a 3-D kernel, whichever the channel has."""
        return _TUNINGS[self.statistics.kernel.ndim]

    @cached_property
    def _relative_widths(self) -> tuple[float, ...]:
        """The PSF's width over that of the reference PSF along each axis, but at least 1."""
        widths = fwhm_per_axis(self.statistics.kernel)
        pairs = zip(widths, _REFERENCE_FWHM[-len(widths) :], strict=True)
        return tuple(max(width / reference, 1) for width, reference in pairs)

    @property
    def _variance_ratio(self) -> float:
        """The noise variance at the brightest point, divided by that of the background."""
        return 1 + self.background.gain * self.background.brightest / self.background.noise**2

    @property
    def _default_q(self) -> float:
        """The exponent q: ½ for typical photon noise, rising to 1 for noise that does not grow with the intensity.

        Under such constant noise, a small q would break bright structures up into beads.
        """
        typical_variance_ratio = 1 + _TYPICAL_GAIN * self.background.brightest / self.background.noise
        return 1 - 0.5 * min(math.log(self._variance_ratio) / math.log(max(typical_variance_ratio, 1.01)), 1)

    def prior(self) -> Prior:
        """Return σ, q and ε of the smoothing weight w, scaled for the PSF's volume relative to the reference PSF's."""
        requested, tuning = self.requested, self._tuning
        volume = math.prod(self._relative_widths)
        q = or_default(requested.q, round(self._default_q, 2))
        pivot = _PIVOT_INTENSITY / math.sqrt(volume)
        sigma = requested.strength * tuning.sigma * volume**-0.6 * 0.5 / q * pivot ** (0.5 - q)
        sigma *= _STRETCHED_SIGMA_FACTOR if self._is_stretched else 1
        epsilon = or_default(requested.epsilon, tuning.epsilon * self.background.noise / math.sqrt(volume))
        return Prior(or_default(requested.sigma, sigma), "power", q, epsilon, chroma_weight=1.0)

    @property
    def _last_alpha(self) -> float:
        """The α of the last iteration, at which ADMM enforces the floor about as strongly as it fits the data."""
        kernel_energy = float(np.sum(self.statistics.kernel**2)) * math.prod(self._relative_widths)
        return 5 * kernel_energy / (self._kappa**2 * math.sqrt(self._variance_ratio))

    @property
    def _kappa(self) -> float:
        """κ, the factor on u in the split y = (κu, Δu). Like Δ's weights, it grows with the PSF's width squared."""
        return self._tuning.kappa * self._relative_widths[-1] ** 2

    def schedule_start(self, prior: Prior) -> ScheduleStart:
        """Return a small first α for `prior`, because the brightest points need long steps to reach their height."""
        # The brightest source would be this high, in standard deviations of the noise, if it were a single point.
        peak = (self.background.brightest / float(self.statistics.kernel.max()) + prior.epsilon) / self.background.noise
        factor = self._tuning.first_alpha / self._relative_widths[-1] ** 4
        alpha = factor * prior.sigma * prior.q * peak ** (prior.q - 2)
        return ScheduleStart(min(alpha, self._last_alpha / 10), epsilon_start=0.0, relaxation=1.8)

    def schedule_steps(self, prior: Prior) -> ScheduleSteps:
        """Return the iterations, and the growth that takes α from its first value for `prior` to its last in them."""
        iterations = or_default(self.requested.iterations, self._tuning.iterations)
        first_alpha = or_default(self.requested.alpha, self.schedule_start(prior).alpha)
        return ScheduleSteps(iterations, max(self._last_alpha / first_alpha, 1) ** (1 / max(iterations - 1, 1)))

    def refines(self) -> bool:
        """Return True. The refinement here refits the sources of a plane, and adds back the smoothed residual."""
        return True

    def special_tile_solver(self, choices: SolverChoices) -> EmissionSolver:
        """Return the emission solver for `choices`, with ε and the gain converted to standard deviations of noise."""
        prior, start = choices.prior, choices.start
        background, kernel = self.background, self.statistics.kernel
        axis_weights = [width**2 for width in self._relative_widths]
        if kernel.ndim == 3:
            # If the spacing of the planes is unknown, it is inferred from the PSF's widths in voxels, since a
            # microscope's PSF is about three times as deep as it is wide.
            z_step = self.requested.z_step
            axis_weights[0] = axis_weights[-1] / z_step**2 if z_step else axis_weights[0] / 2.5**2
        parameters = EmissionParameters(
            kernel,
            prior.sigma,
            replace(prior, epsilon=prior.epsilon / background.noise).penalty_function,
            Schedule(**vars(choices.steps), alpha=start.alpha, alpha_max=choices.alpha_max),
            relaxation=start.relaxation,
            beta=self._tuning.beta / math.sqrt(self._variance_ratio),
            periodic=self.requested.boundary == "periodic",
            ceiling=self.statistics.ceiling,
            compiled=choices.engine == "numba",
            l1_weight=self._tuning.l1_weight * float(np.linalg.norm(kernel)),
            kappa=self._kappa,
            postprocess=choices.refine and kernel.ndim == 2,
            axis_weights=tuple(axis_weights),
            gain=background.gain / background.noise,
        )
        if self._is_stretched:
            self.noise.measured_settings["stretched"] = True
        return EmissionSolver(
            levels=self.noise.levels,
            parameters=parameters,
            mask_outliers=partial(without_impulses, noise=background.noise) if self.noise.has_impulses else None,
            background_levels=background.levels,
            noise_std=background.noise,
            adds_residual=choices.refine,
            is_stretched=self._is_stretched,
        )
