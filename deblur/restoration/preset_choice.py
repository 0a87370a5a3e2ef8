"""Sets up a channel's noise model and chooses its preset, once its blur is known."""

import math
from dataclasses import replace

from deblur.estimate.content.compression import was_jpeg
from deblur.estimate.statistics import ImageStatistics, coloured_noise_in
from deblur.model.blurs import Blur
from deblur.model.tone_curves import tone_curve
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.noise import allows_coloured_noise, noise_model_of
from deblur.restoration.noise.camera import CameraNoise
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.prepare.stars import may_be_emission
from deblur.restoration.presets import Graphic, Photograph, Preset, choose_preset
from deblur.restoration.presets.choices import or_default
from deblur.restoration.presets.photograph import ITERATIONS
from deblur.restoration.solver_setup import choose_engine
from deblur.restoration.stopwatch import Stopwatch

# Under a given kernel, a frame with at most this many values and no clipped highlights is solved on its stored values,
# with the measured noise. Trial solves would take longer than the solve itself.
_MAX_UNTESTED_VALUES = 256**2
_MIN_TESTED_SIDE = 64  # A narrower frame is too small for the gain predictor to compare results on.


def preset_by_statistics(
    channel: Channel, blur: Blur, estimate: BlurEstimate | None, workers: int, stopwatch: Stopwatch
) -> Preset:
    """Return the preset for a channel under `blur`, with a noise model that measures the noise when it is first needed.

    Args:
        channel: The channel, with the user's settings for it.
        blur: Its given or estimated blur.
        estimate: What came with an estimated blur, or None.
        workers: The number of threads.
        stopwatch: The restoration's clock, from which the time to load compiled code is excluded.
    """
    requested, frames = channel.requested, list(channel.frames.values())
    if estimate and estimate.is_stretched and requested.stretched is None and may_be_emission(requested):
        requested = replace(requested, stretched=True)
    noise_type = noise_model_of(requested)
    is_wanted = requested.coloured_noise or estimate is None or estimate.may_have_coloured_noise
    is_measured = is_wanted and blur.kernel.ndim == 2 and allows_coloured_noise(requested)
    coloured_noise = coloured_noise_in(frames) if is_measured else None
    statistics = ImageStatistics(frames, blur, noise_type.has_impulses, coloured_noise)
    assumed_noise = estimate.noise_for(estimate.may_be_graphic) if estimate else None
    noise = noise_type(requested, statistics, frames[0].levels, assumed_noise)

    # The choice may take trial solves, which run on the engine that a photograph would get.
    iterations = or_default(requested.iterations, ITERATIONS)
    compiled = choose_engine(requested, work_in(channel, estimate), iterations, refine=True) == "numba"
    # A spare core measures the noise while the engine loads. A stated objective may never need that, and the search
    # for impulses has imports of its own, which are not safe beside Numba's.
    if compiled and not (requested.states_objective or noise_type.has_impulses):
        stopwatch.load_engine_beside(lambda: statistics.spectrum, workers)
    else:
        stopwatch.load_engine(compiled)
    return choose_preset(noise, compiled, may_be_graphic=estimate is None or estimate.may_be_graphic)


def work_in(channel: Channel, estimate: BlurEstimate | None) -> float:
    """Return the count of values that decides the engine. After an estimate, the compiled one is loaded already."""
    return math.inf if estimate else len(channel.frames) * channel.middle_frame.pixels.size


def with_tone_and_strength(preset: Preset, channel: Channel, estimate: BlurEstimate | None, workers: int) -> Preset:
    """Return a photograph's `preset` with the forward model and the noise level that trial solves choose.

    A blind estimate has already made those choices. For any other kernel, the gain predictor makes them here. The
    camera's model, in which the blur acts on linear intensity, is chosen only if the user has named no noise model.
    """
    requested, noise = preset.requested, preset.noise
    if estimate is None or estimate.linear_light is None:
        if not _is_worth_testing(preset, channel):
            return preset
        from deblur.restoration.selection.given_blur import tuned_for_given_blur

        estimate = tuned_for_given_blur(channel, preset, workers)
    if type(preset) not in (Photograph, Graphic):
        return preset
    is_graphic = type(preset) is Graphic and estimate.may_be_graphic
    has_tone = not (is_graphic or requested.noise_model or channel.middle_frame.black is None)
    noise_type = CameraNoise if estimate.linear_light and has_tone else type(noise)
    levels = replace(noise.levels, curve=tone_curve(estimate.tone_curve)) if estimate.tone_curve else noise.levels
    noise = noise_type(requested, preset.statistics, levels, estimate.noise_for(is_graphic))
    if estimate.tone_curve:
        noise.measured_settings["tone_curve"] = estimate.tone_curve
    return Graphic(noise, preset.compiled) if is_graphic else Photograph(noise, preset.compiled)


def _is_worth_testing(preset: Preset, channel: Channel) -> bool:
    """Return whether a channel may be a camera's picture, and suits trial solves. JPEG can make one look a graphic."""
    frame, kernel = channel.middle_frame, preset.statistics.kernel
    is_small = frame.pixels.size <= _MAX_UNTESTED_VALUES and frame.ceiling == math.inf
    if kernel.ndim == 3 or kernel.min() < 0 or is_small or min(frame.shape) < _MIN_TESTED_SIDE or frame.black is None:
        return False
    if preset.requested.noise_model not in (None, "camera"):
        return False
    return type(preset) is Photograph or (type(preset) is Graphic and was_jpeg(frame))
