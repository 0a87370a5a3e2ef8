"""Warnings about flags that have no effect in combination with the other settings.

The keys of a config are not checked, because a saved config holds every setting.
"""

from __future__ import annotations

from collections.abc import Collection

from deblur.model.kernels import is_estimated
from deblur.settings import Settings


def ineffective_flag_warnings(flags: Collection[str], settings: Settings) -> list[str]:
    """Return a warning for each setting named in `flags` that has no effect on any channel under `settings`."""
    first, *others = map(_warnings_by_setting, settings.channel_settings())
    return [line for name, line in first.items() if name in flags and all(name in channel for channel in others)]


def _warnings_by_setting(settings: Settings) -> dict[str, str]:
    """Return a warning, by name, for each setting that would have no effect under one channel's `settings`."""
    # A given sigma fixes the objective, which turns off the automatic choices that would alter it.
    has_sigma = settings.states_objective
    counts_photons = settings.noise_model == "poisson"
    cases = {
        "strength": (has_sigma and settings.strength != 1, "--strength does not scale a given sigma: add --sigma auto"),
        "quality": (
            has_sigma and not settings.refine and settings.quality == "best",
            "--quality best has no effect when sigma is given: add --refine",
        ),
        "region": (
            not is_estimated(settings.kernel),
            "--region has no effect, as the kernel is given; it does not crop",
        ),
        "gain": (
            not (counts_photons or settings.light_on_background),
            "--gain has no effect without --noise-model poisson",
        ),
        "nonnegative": (
            counts_photons and settings.nonnegative is False,
            "--no-nonnegative has no effect with poisson",
        ),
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
