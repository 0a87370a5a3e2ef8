"""The flag `--same-settings`: the automatic choices are made once, on the middle input, and then hold for all of them.

The frames of a time-lapse or a video would otherwise each get their own kernel and strength, and flicker.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.errors import DeblurError
from deblur.jobs import pipes
from deblur.jobs.planning.plan import Job
from deblur.jobs.request.loading import pixel_type
from deblur.jobs.running.series import restore_picture
from deblur.model.kernels import is_estimated
from deblur.restoration.presets.choices import or_default
from deblur.restoration.result import Result
from deblur.settings import Settings
from deblur.solvers.admm.loop import Monitor

# These describe one file, and not how it is treated.
_OWN_SETTINGS = ("mask", "nodata", "bayer", "voxel_size")


def with_same_settings(jobs: Sequence[Job], cores: int) -> Sequence[Job]:
    """Return `jobs` with the choices that the middle one gets. If it fails or is blank, the next nearest is taken.

    Jobs that are to be skipped count too, so that a resumed batch makes the same choices.
    """
    if len(jobs) < 2 or all(job.skipped for job in jobs):
        return jobs
    for _, job in sorted(enumerate(jobs), key=lambda pair: abs(pair[0] - len(jobs) // 2)):
        request = job.request
        try:
            picture = pipes.load(job.source, request.max_pixels, job.target, request.series, request.settings.axes)
            if np.all(picture.pixels == picture.pixels.flat[0]):  # A dropped frame shows no noise to go by.
                continue
            result, _ = restore_picture(replace(picture, others=()), request, Monitor(), None, cores, None)
        except (DeblurError, OSError):  # The job will fail again in its turn, and report why.
            continue
        failure = None
        if result.outcome in ("sharp", "unsolved") and is_estimated(request.settings.kernel):
            reason = f" ({result.warnings[0]})" if result.warnings else ""
            warning = f"--same-settings leaves every input as it is, because it decides by {job.source}{reason}"
            failure = result.outcome, warning
        choices = _choices(result, request.settings, picture.axes)
        shared = replace(request, shared_choices=choices, shared_type=pixel_type(picture), shared_failure=failure)
        return [replace(each, request=shared) for each in jobs]
    return jobs


def _choices(result: Result, requested: Settings, axes: str | None) -> dict[str, Any]:
    """Return the settings of `result` that are to hold for the other inputs, given those that were `requested`."""

    def shared(used: Mapping[str, Any], own: Settings) -> dict[str, Any]:
        """Return those among the settings `used` for the image or for one channel, whose requested ones are `own`."""
        choices = {key: value for key, value in used.items() if key not in _OWN_SETTINGS}
        if not is_estimated(own.kernel):
            choices.pop("kernel", None)
        # The highest value in a dim frame is no limit to the others, unless it is where a sensor's range ends.
        level = choices.get("saturation")
        if own.saturation is None and isinstance(level, float) and level != 1 and int(level + 1).bit_count() != 1:
            choices["saturation"] = "off"
        return choices

    choices = shared(result.settings, requested)
    choices["skip_padding"] = or_default(requested.skip_padding, not requested.states_objective)
    if "channels" in choices:
        choices["channels"] = [shared(each, requested.for_channel(i)) for i, each in enumerate(choices["channels"])]
    # The axes are a choice only if they treat the colours as channels.
    if not ("S" in (axes or "") and "S" not in choices["axes"]):
        del choices["axes"]
    return choices
