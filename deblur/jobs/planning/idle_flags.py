"""Flags that the other settings leave without effect. A config's keys are not judged: a saved one holds them all."""

from __future__ import annotations

from collections.abc import Collection

from deblur.model.kernels import is_estimated
from deblur.restoration.noise import noise_model_of
from deblur.settings import Settings


def idle_flag_warnings(flags: Collection[str], settings: Settings) -> list[str]:
    """A line for each of the settings in `flags` that no channel would use."""
    first, *others = map(_idle, settings.each_channel())
    return [line for name, line in first.items() if name in flags and all(name in own for own in others)]


def _idle(settings: Settings) -> dict[str, str]:
    manual, photons = settings.states_objective, noise_model_of(settings).counts_photons
    cases = {
        "strength": (manual and settings.strength != 1, "--strength does not scale a given sigma: add --sigma auto"),
        "quality": (
            manual and not settings.refine and settings.quality == "best",
            "--quality best has no effect when sigma is given: add --refine",
        ),
        "region": (
            not is_estimated(settings.kernel),
            "--region has no effect, as the kernel is given; it does not crop",
        ),
        "gain": (not (photons or settings.light_on_background), "--gain has no effect without --noise-model poisson"),
        "nonnegative": (photons and settings.nonnegative is False, "--no-nonnegative has no effect with poisson"),
        "q": (settings.penalty != "power", f"--q has no effect on the {settings.penalty} penalty"),
        "inner_iterations": (
            settings.solver != "in-loop-admm",
            "--inner-iterations has no effect without --solver in-loop-admm",
        ),
        "alpha": (
            (settings.alpha or 0) > (settings.alpha_max or float("inf")),
            "--alpha is cut down to alpha_max: raise --alpha-max too",
        ),
    }
    return {name: line for name, (applies, line) in cases.items() if applies}
