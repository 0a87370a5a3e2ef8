"""The plan for restoring one channel: its blur, a value for every setting, and the solver for its tiles.

The choices are made once for the whole channel, so that all its frames and tiles are treated alike. `plan_channel`
takes these steps:

1. It takes the given kernel, or estimates the blur (see `selection`). For a wide blur, the other steps work on a small
   copy of the channel (see `working_scale`).
2. It measures the image and chooses a preset (emission, stated objective, graphic or photograph), which supplies the
   defaults. If the image is too sharp for a given kernel, it starts again with a narrower one.
3. For a photograph, it chooses the forward model and the noise level.
4. It lays the user's settings over those defaults.
5. It builds the tile solver from the outcome.

The paper's config sets σ, the weight of the prior, so it gets the preset `StatedObjective` and the tile solver
`TvSolver`, with the config's own values in its `SolverParameters`.
"""

from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import SettingsError
from deblur.estimate.content.compression import was_jpeg
from deblur.estimate.content.interlacing import is_interlaced
from deblur.estimate.kernel_width import fitted_width
from deblur.model.blurs import Blur, UniformBlur, make_blur, resized_kernel
from deblur.model.kernel_specs import parse_spec
from deblur.model.kernels import is_spec
from deblur.restoration.blur_estimate import BlurEstimate
from deblur.restoration.prepare.channel import Channel
from deblur.restoration.prepare.planets import blur_of_limb
from deblur.restoration.prepare.stars import blur_of_stars
from deblur.restoration.preset_choice import preset_by_statistics, with_tone_and_strength, work_in
from deblur.restoration.presets import Emission, Preset
from deblur.restoration.presets.choices import or_default
from deblur.restoration.solver_setup import solver_choices, tv_solver
from deblur.restoration.stopwatch import Stopwatch
from deblur.restoration.tiling import tiles
from deblur.restoration.tiling.task import TileSolver
from deblur.restoration.working_scale import WorkingScale, check_downscale, downscale_for_given_blur, may_downscale

_INTERLACED_WARNING = (
    "it is a frame of interlaced video, whose odd and even rows show different moments: "
    "deinterlace it first, as with ffmpeg -i IN -vf bwdif OUT.png, and restore that"
)


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    """Everything that was decided about one channel before its tiles are solved.

    Attributes:
        channel: The channel's pixels, and the settings that the user requested for it.
        blur: The blur that is undone, in the pixels of `channel`.
        input_blur: The blur as it was given or estimated, in the input's own pixels.
        settings: The settings with the automatic choices filled in. Requesting them gives the same pixels again.
        warning: A message for the user about this channel, if there is one.
        tile_solver: What restores each tile. It is None if the channel is only copied, as it has no blur or no data.
        tile_side: The side of a tile in pixels, without its overlap, or 0 for no tiling.
        is_sharp: Why a channel has no tile solver: True if there is no blur to remove, and False if the blind estimate
            found no kernel that was good enough.
        local_check: Whether the result is kept only where the networks expect it to be better than the input.
        unsolved_settings: If the blur was estimated, the settings to record if the local check keeps nothing.
        working_scale: The channel and the blur at full size, if `channel` and `blur` are those of a small copy.
    """

    channel: Channel
    blur: Blur
    input_blur: Blur
    settings: dict[str, object]
    warning: str | None
    tile_solver: TileSolver | None = None
    tile_side: int = 0
    is_sharp: bool = True
    local_check: bool = False
    unsolved_settings: dict[str, object] | None = None
    working_scale: WorkingScale | None = None

    @property
    def input_channel(self) -> Channel:
        """The channel at the input's own size."""
        return self.working_scale.channel if self.working_scale else self.channel

    def solved_frames(self, output: np.ndarray) -> np.ndarray:
        """Return where the solved frames go: their part of the `output` image, unless they are a small copy's."""
        return self.working_scale.restored if self.working_scale else self.channel.view_of(output)

    def reference_frames(self, reference: np.ndarray) -> np.ndarray:
        """Return the frames of the sharp `reference` image that match the solved ones."""
        return self.working_scale.small_view_of(reference) if self.working_scale else self.channel.view_of(reference)


def plan_channel(channel: Channel, workers: int, untiled: bool, stopwatch: Stopwatch) -> ChannelPlan:
    """Decide how to restore a channel, estimating its blur and its noise where they are not given.

    Args:
        channel: The channel, with the user's settings for it.
        workers: The number of threads that the estimates may use.
        untiled: Whether to solve each frame whole, whatever the setting `tile` is.
        stopwatch: The restoration's clock, from which the time to load compiled code is excluded.

    Returns:
        The plan. It has no tile solver if there is nothing to solve.

    Raises:
        SettingsError: The settings contradict each other or do not suit the kernel.
    """
    requested = channel.requested
    levels = channel.middle_frame.levels
    warning = channel.warning
    # Each choice is recorded in `settings` as it is made, so that the run can be repeated.
    defaults = {"linear_light": False, "noise_model": "gaussian"}
    settings = defaults | replace(requested, full_scale=levels.scale).as_dict()
    if channel.is_empty:
        warning = "a channel in which every pixel is NaN, infinite or masked was left as it is"
        unused = channel.blur or UniformBlur.none()
        return ChannelPlan(channel, unused, unused, settings, warning)

    # 1. Take the given blur, or estimate it.
    check_downscale(channel)
    blur = channel.blur
    estimate = None
    if blur is None:
        estimate = estimate_channel_blur(channel, workers, stopwatch)
        blur = estimate.field or UniformBlur(estimate.kernel)
        warning = estimate.warning or warning
        settings["kernel"] = estimate.spec or estimate.field or estimate.kernel
    elif isinstance(blur, UniformBlur):
        settings["kernel"] = str(parse_spec(requested.kernel)) if is_spec(requested.kernel) else blur.kernel
    elif requested.boundary == "periodic":
        raise SettingsError("a field of kernels needs boundary open: a blur that varies does not wrap around")
    # A 1×1 kernel leaves nothing to deblur. A stated objective (σ is set) is solved all the same, and only denoises.
    if blur.kernel.size == 1 and isinstance(blur, UniformBlur) and not requested.states_objective:
        return ChannelPlan(channel, blur, blur, settings, warning, is_sharp=estimate is None or estimate.is_sharp)

    unsolved = settings | {"kernel": UniformBlur.none().kernel} if estimate else None
    input_channel, input_blur, kernel = channel, blur, settings["kernel"]
    if requested.kernel_width not in (None, 1):
        kernel = resized_kernel(kernel, blur, requested.kernel_width)
        blur = make_blur(kernel)
    factor = requested.downscale or (estimate.downscale if estimate else downscale_for_given_blur(channel, blur))
    working_scale = WorkingScale.of(channel, blur, factor, workers) if factor > 1 else None
    if working_scale:
        channel, blur = working_scale.small, working_scale.small_blur(kernel)
        settings["downscale"] = factor

    # 2. Choose the preset, and narrow a given kernel if the image is too sharp for it.
    preset = preset_by_statistics(channel, blur, estimate, workers, stopwatch)
    may_narrow = not (estimate or requested.kernel_width or requested.states_objective or isinstance(preset, Emission))
    if may_narrow and (width := fitted_width(preset.statistics, requested.noise or 0)) < 1:
        narrowed = replace(input_channel, requested=replace(requested, kernel_width=width))
        return plan_channel(narrowed, workers, untiled, stopwatch)

    # 3. Choose a photograph's forward model and noise level.
    preset = with_tone_and_strength(preset, channel, estimate, workers)
    noise = preset.noise
    if noise.undoes_tone_curve:
        settings |= {"linear_light": True, "noise_model": "camera"}
    if not isinstance(preset, Emission) and preset.statistics.has_coloured_noise:
        settings["coloured_noise"] = True

    # 4. Lay the user's settings over the preset's defaults.
    choices = solver_choices(preset, work_in(channel, estimate))
    is_tiled = not untiled and requested.boundary != "periodic"
    tile_side = or_default(requested.tile, _default_tile_side(preset)) if is_tiled else 0

    # 5. Build the tile solver. Every preset but emission uses total variation (TV).
    special_solver = preset.special_tile_solver(choices)
    if special_solver and working_scale:  # Points of light would ring when they are enlarged.
        if requested.downscale:
            raise SettingsError("downscale is for photographs, and this is a star field or fluorescence: leave it out")
        at_full_size = replace(input_channel, requested=replace(requested, downscale=1))
        return plan_channel(at_full_size, workers, untiled, stopwatch)
    wants_check = _needs_local_check(preset, estimate) if requested.local_check is None else requested.local_check
    local_check = wants_check and blur.kernel.ndim == 2 and not special_solver
    settings |= choices.as_settings() | noise.measured_settings | {"tile": tile_side, "local_check": local_check}
    tile_solver = special_solver or tv_solver(preset, choices)
    return ChannelPlan(
        channel,
        blur,
        input_blur,
        settings,
        warning,
        tile_solver,
        tile_side,
        local_check=local_check,
        unsolved_settings=unsolved,
        working_scale=working_scale,
    )


def estimate_channel_blur(channel: Channel, workers: int, stopwatch: Stopwatch) -> BlurEstimate:
    """Return the blur of a channel's middle frame: from a limb or stars, or estimated on `workers` threads."""
    frame, requested = channel.middle_frame, channel.requested
    assert is_spec(requested.kernel)
    spec = parse_spec(requested.kernel)
    in_region = frame.cropped(*requested.region) if requested.region else frame
    if estimate := blur_of_limb(in_region, spec, requested) or blur_of_stars(in_region, spec, requested):
        return estimate
    if not requested.states_objective and is_interlaced(in_region):
        return BlurEstimate(UniformBlur.none().kernel, warning=_INTERLACED_WARNING)
    from deblur.restoration.selection.unknown_blur import estimate_blur

    return estimate_blur(frame, spec, requested, workers, stopwatch, may_downscale(channel))


def _needs_local_check(preset: Preset, estimate: BlurEstimate | None) -> bool:
    """Return whether the result is checked place by place, if the user has not said.

    An estimated kernel may fit only part of the frame. Under any kernel, the camera's model is unsure of the parts of a
    JPEG that are nearly white, since it cannot tell which of them were clipped.
    """
    if estimate:
        return not estimate.is_measured
    is_chosen = preset.noise.undoes_tone_curve and not preset.requested.noise_model
    return is_chosen and len(preset.statistics.readers) == 1 and was_jpeg(preset.statistics.readers[0])


def _default_tile_side(preset: Preset) -> int:
    """Return the automatic side of a tile, in pixels. For a large 2-D frame it is adjusted to fast FFT lengths."""
    statistics = preset.statistics
    if statistics.is_large and statistics.kernel.ndim == 2 and not preset.requested.states_objective:
        return tiles.fft_friendly_tile_side(statistics.readers[0].shape, statistics.blur)
    return tiles.automatic_tile_side(statistics.blur)
