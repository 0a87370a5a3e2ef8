"""Chooses the tone and the strength for a photograph whose blur is known, by their predicted gain.

The spectrum measures noise well, but not what a tone curve, JPEG and a camera's processing add to it. The kernel fits
everywhere, so the gain that counts is that of the whole result.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from deblur.estimate.blind.support import rms_radius
from deblur.estimate.kernel_width import is_bell
from deblur.estimate.learned.gain_predictor import binning_for
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.presets import Graphic, Preset
from deblur.restoration.selection.polish import with_best_noise
from deblur.restoration.selection.scorer import Scorers, Trial
from deblur.restoration.selection.tone import tones_to_try, with_tone

# Linear intensity starts so many decibels behind, in a JPEG and in any other file. A given kernel often comes from a
# simulation or an instrument, and a wrong choice shifts its edges.
_JPEG_HANDICAP, _USUAL_HANDICAP = 0.75, 1.8
# Under a bell, a colour JPEG seldom shows whether a camera blurred the light or an editor the stored values. Linear
# intensity does harm if it is wrong, and stored values lose half the gain. So unless they lead by this many decibels,
# this share of the tone curve's power is undone, which gains on both.
_PLAIN_LEAD, _PARTIAL_CURVE = 2.5, 0.75


def tuned_for_given_blur(channel: Channel, preset: Preset, workers: int) -> BlurEstimate:
    """Return how best to undo a known blur, from trial solves on the most detailed patch.

    The predictor has seen no micrographs, so for a stack of frames the tone-curve residual decides alone.

    Args:
        channel: One or more 2-D frames, with the user's settings for them.
        preset: The preset that the statistics have chosen, with their blur, which has no negative weights.
        workers: The number of threads.

    Returns:
        The kernel with its `linear_light` and `may_be_graphic`, and with a `noise` if the measured one is unreliable.
    """
    frame, statistics = channel.middle_frame, preset.statistics
    blur, per_sample = statistics.blur, math.sqrt(len(frame.pixels))
    tones, is_graphic = tones_to_try(frame, channel.requested), isinstance(preset, Graphic)
    white_noise = statistics.spectrum.white_noise / per_sample
    with ThreadPoolExecutor(workers) as pool:
        has_coloured_noise = statistics.coloured_noise is not None
        scorers = Scorers(frame, None, 0, white_noise, preset.compiled, pool, may_be_coloured=has_coloured_noise)
        scorer = scorers.on_best_patch(binning_for(rms_radius(blur.kernel)))
        if len(channel.frames) > 1:
            linear_light = tones[0] if len(tones) == 1 else scorer.solver(blur).tone_residual_share > 0.5
            return BlurEstimate(blur.kernel, linear_light=linear_light, may_be_graphic=is_graphic)
        gain = scorer.unblended_gain
        best = Trial(blur, tones[0], scorers.usual_noise)
        curve = None
        if len(tones) > 1 and tones[0] and scorers.was_jpeg and is_bell(blur.kernel):
            best = with_tone(scorer, best, -_PLAIN_LEAD, gain)
            if best.linear_light:
                curve = f"{1 + _PARTIAL_CURVE * (frame.curve.gamma - 1):.3g},{frame.curve.offset:g}"
        elif len(tones) > 1:
            best = with_tone(scorer, best, _JPEG_HANDICAP if scorers.was_jpeg else _USUAL_HANDICAP, gain)
        if not (best.linear_light or scorers.was_jpeg):
            return BlurEstimate(blur.kernel, linear_light=False, may_be_graphic=is_graphic)
        best = with_best_noise(scorer, best, gain)
        is_graphic = is_graphic and not best.linear_light and gain(replace(best, preset_type=Graphic)) > gain(best)
    noise = max(best.noise, white_noise) * per_sample
    return BlurEstimate(
        blur.kernel, noise=noise, linear_light=best.linear_light, may_be_graphic=is_graphic, tone_curve=curve
    )
