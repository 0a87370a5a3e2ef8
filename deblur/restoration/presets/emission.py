"""Light on a background: stars, and fluorescence. docs/stars.md and docs/stacks.md say what the result is good for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from deblur.errors import SettingsError
from deblur.estimate.noise.impulses import without_impulses
from deblur.model.kernels import fwhm_per_axis, is_microscope_spec
from deblur.restoration.prepare.stars import may_be_light, star_field
from deblur.restoration.presets.choices import Prior, ScheduleStart, ScheduleSteps, SolverChoices, or_default
from deblur.restoration.presets.photograph import Photograph
from deblur.restoration.tiling.emission_solver import EmissionSolver
from deblur.solvers.admm.emission import EmissionParameters
from deblur.solvers.admm.schedule import Schedule

if TYPE_CHECKING:
    from deblur.estimate.noise.background import Background

# Fitted to simulated beads, filaments, shells and nuclei, under a PSF whose core is this many voxels wide.
_WIDTH, _DEPTH = 2.2, 2.6


@dataclass(frozen=True)
class _Tuning:
    sigma: float
    epsilon: float  # in standard deviations of the noise
    price: float  # of light, in those of the noise that a point sees
    kappa: float
    first_alpha: float  # over the prior's weight at the brightest point
    beta: float
    iterations: int
    psf_error: float  # of the brightest light, counted as noise


# A plane has less light to tell a point from noise by. Its iterations are cheap, and its stars span more decades.
_TUNINGS = {
    2: _Tuning(sigma=1.3, epsilon=1.5, price=0.9, kappa=1.0, first_alpha=12, beta=0.1, iterations=120, psf_error=0.003),
    3: _Tuning(
        sigma=0.3, epsilon=4.8, price=0.25, kappa=0.35, first_alpha=5, beta=0.05, iterations=80, psf_error=0.018
    ),
}
_USUAL_GAIN = 0.2  # over the noise, as for a background of 25 photons
_FAINT = 12  # times the noise: light that is smoothed alike for every q


class Emission(Photograph):
    def recognises(self) -> bool:
        requested, statistics = self.requested, self.statistics
        is_blur = statistics.kernel.min() > -0.05 * statistics.kernel.max()
        if requested.light_on_background and not (
            is_blur and requested.penalty == "power" and requested.solver == "ilr-admm"
        ):
            raise SettingsError(
                "light_on_background needs penalty power, solver ilr-admm and a kernel without negative values"
            )
        if requested.light_on_background or not (is_blur and may_be_light(requested)):
            return bool(requested.light_on_background)
        if statistics.kernel.ndim == 3 or is_microscope_spec(requested.kernel):
            return self._is_mostly_dark()
        return star_field(statistics.readers[len(statistics.readers) // 2], self.noise.levels) is not None

    def _is_mostly_dark(self) -> bool:
        """As a fluorescent specimen is, and one in transmitted light is not."""
        from deblur.estimate.noise.background import in_blocks

        means = np.concatenate(
            [in_blocks(each, [2] * each.ndim).mean(axis=-1).ravel() for each in self.statistics.windows]
        )
        means = means[np.isfinite(means)]
        return bool(means.size) and bool(means.max() - np.median(means) > 1.5 * (np.median(means) - means.min()))

    @cached_property
    def background(self) -> Background:
        from deblur.estimate.noise.background import measure_background

        requested, levels = self.requested, self.noise.levels
        found = measure_background(self.statistics.readers, self.statistics.kernel)
        brightest = max(found.brightest, 1e-9)
        darkest = tuple(max(level, levels.floor) for level in found.levels)
        stated_gain = requested.gain if self.noise.counts_photons or requested.light_on_background else None
        gain = stated_gain or max(found.gain, self._tuning.psf_error**2 * brightest) * levels.scale
        rounding = 0.0 if levels.source.kind == "f" else 1 / (math.sqrt(12) * levels.scale)
        noise = requested.noise or max(found.noise, rounding, 0.5 * gain / levels.scale, 1e-5 * brightest)
        self.noise.found |= {"noise": noise, "gain": gain, "light_on_background": True}
        return replace(found, levels=darkest, noise=noise, gain=gain / levels.scale, brightest=brightest)

    @property
    def _tuning(self) -> _Tuning:
        return _TUNINGS[self.statistics.kernel.ndim]

    @cached_property
    def _coarseness(self) -> tuple[float, ...]:
        """How much wider the PSF's core is along each axis than that for which the constants hold."""
        widths = fwhm_per_axis(self.statistics.kernel)
        return tuple(
            max(width / usual, 1) for width, usual in zip(widths, (_DEPTH, _WIDTH, _WIDTH)[-len(widths) :], strict=True)
        )

    @property
    def _variance_ratio(self) -> float:
        """Of the brightest light to the background."""
        return 1 + self.background.gain * self.background.brightest / self.background.noise**2

    @property
    def _exponent(self) -> float:
        """½ for photons. Noise that does not grow lets bright parts break up into beads, so q rises to 1."""
        as_photons = 1 + _USUAL_GAIN * self.background.brightest / self.background.noise
        return 1 - 0.5 * min(math.log(self._variance_ratio) / math.log(max(as_photons, 1.01)), 1)

    def prior(self) -> Prior:
        requested, tuning, cell = self.requested, self._tuning, math.prod(self._coarseness)
        q = or_default(requested.q, round(self._exponent, 2))
        sigma = requested.strength * tuning.sigma * cell**-0.6 * 0.5 / q * (_FAINT / math.sqrt(cell)) ** (0.5 - q)
        epsilon = or_default(requested.epsilon, tuning.epsilon * self.background.noise / math.sqrt(cell))
        return Prior(or_default(requested.sigma, sigma), "power", q, epsilon, 1.0)

    @property
    def _last_alpha(self) -> float:
        """At which the floor is held as hard as the data are."""
        response = float(np.sum(self.statistics.kernel**2)) * math.prod(self._coarseness)
        return 5 * response / (self._kappa**2 * math.sqrt(self._variance_ratio))

    @property
    def _kappa(self) -> float:
        return self._tuning.kappa * self._coarseness[-1] ** 2

    def start(self, prior: Prior) -> ScheduleStart:
        """Long steps first, which the brightest points need."""
        noise = self.background.noise
        point = (self.background.brightest / float(self.statistics.kernel.max()) + prior.epsilon) / noise
        return ScheduleStart(
            min(
                self._tuning.first_alpha / self._coarseness[-1] ** 4 * prior.sigma * prior.q * point ** (prior.q - 2),
                self._last_alpha / 10,
            ),
            0.0,
            1.8,
        )

    def pace(self, prior: Prior) -> ScheduleSteps:
        iterations = or_default(self.requested.iterations, self._tuning.iterations)
        first = or_default(self.requested.alpha, self.start(prior).alpha)
        return ScheduleSteps(iterations, max(self._last_alpha / first, 1) ** (1 / max(iterations - 1, 1)))

    def refines(self) -> bool:
        return True

    def own_method(self, resolved: SolverChoices) -> EmissionSolver:
        prior, start, background, kernel = resolved.prior, resolved.start, self.background, self.statistics.kernel
        weights = [each**2 for each in self._coarseness]
        if kernel.ndim == 3:  # where the spacing is unknown: a microscope's PSF is about three times as deep as wide
            z_step = self.requested.z_step
            weights[0] = weights[-1] / z_step**2 if z_step else weights[0] / 2.5**2
        parameters = EmissionParameters(
            kernel,
            prior.sigma,
            replace(prior, epsilon=prior.epsilon / background.noise).g,
            Schedule(**vars(resolved.pace), alpha=start.alpha, alpha_max=resolved.alpha_max),
            relaxation=start.relaxation,
            beta=self._tuning.beta / math.sqrt(self._variance_ratio),
            periodic=self.requested.boundary == "periodic",
            ceiling=self.statistics.ceiling,
            compiled=resolved.engine == "numba",
            price=self._tuning.price * float(np.linalg.norm(kernel)),
            kappa=self._kappa,
            finishes=resolved.refine and kernel.ndim == 2,
            axis_weights=tuple(weights),
            gain=background.gain / background.noise,
        )
        clean = partial(without_impulses, noise=background.noise) if self.noise.has_impulses else None
        return EmissionSolver(
            self.noise.levels, parameters, clean, background.levels, background.noise, resolved.refine
        )
