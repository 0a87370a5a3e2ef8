"""Chooses the type of blur for a whole frame: one kernel, a turning camera, soft corners, a moving subject, or none.

The rivals are compared by their predicted gain on patches all over the frame. If a subject is in focus, its soft
background is meant to be soft. Only a movement or a lens's soft corners may then be undone, and only for a clear gain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from deblur.estimate.blind import roll
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.defocus import fit_defocus_model
from deblur.estimate.blind.support import elongation
from deblur.estimate.blind.text_layer import extract_text_layer
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.model.kernels import kernel_reach
from deblur.restoration.selection.polish import with_polished_blur
from deblur.restoration.selection.scorer import Scorer, Scorers, Trial

# Beside a subject in focus, the predictor expects some gain even of a background that is soft by nature. These are the
# gains, in decibels, that each type of blur must then exceed. A movement with half of its gain is at least reported.
_MIN_MOVEMENT_GAIN, _MIN_ROLL_GAIN, _MIN_LENS_GAIN = 3.0, 2.0, 0.6
# A rival with far more values can please the predictor more easily, so it must lead by this many decibels.
_HANDICAP = 0.5
_TIE = 0.25  # A kernel field that the blur map supports wins if it is within this many decibels of one kernel.
_MIN_MOVEMENT = 1.35  # A blur is a movement if its kernel's elongation, or its length over its width, exceeds this.
_MAX_SHAKEN_SHARP = 0.33  # A shake can leave this share of the detail looking sharp to the detector.

# These limits only save the time of estimating a roll that would not win.
_MIN_ROLL_SIDE = 256  # A smaller frame has too few patches to show one.
_ROUND = 1.12  # A blur whose elongation, and whose length over its width, are below this is no movement at all.
_GOOD_ENOUGH = 4.0  # If one kernel gains this many decibels all over the frame, the camera did not turn much.

_LENS_REACH = 6  # Soft corners reach about this many of the detector's pixels.

Choice = tuple[Trial, Scorer]  # a way of restoring the frame, and the scorer that suits it


@dataclass(frozen=True, eq=False)
class BlurTypes:
    """What the choice is made from.

    Attributes:
        scorers: The source of predicted gains, with the frame's sharp parts hidden.
        analysis: The frame's best window, with nothing hidden.
        blur_map: The detector's answers for the frame.
        kernels: The best single kernel of each family, best first.
        scorer: What compared them, on one patch.
    """

    scorers: Scorers
    analysis: AnalysisRegion
    blur_map: BlurMap
    kernels: list[Trial]
    scorer: Scorer

    @cached_property
    def _unhidden(self) -> Scorers:
        return self.scorers.with_nothing_hidden()

    @cached_property
    def _anisotropy(self) -> float:
        """The median of the blur's length over its width, as the detector sees them."""
        return self.blur_map.blurred_quantile(self.blur_map.length / self.blur_map.width)

    def with_nothing_in_focus(self) -> Choice:
        """Choose between the best kernel and the kernel fields."""
        best = self.kernels[0]
        lattice = self._unhidden.on_lattice(self.scorer.downscale, max(kernel_reach(best.kernel, 0.05)))
        if lattice is None or self.analysis.trails:  # Trails that match all over the frame show one movement.
            return best, self.scorer
        fields = [trial for trial in (self._defocus(lattice), self._roll(lattice, best)) if trial]
        if fields and lattice.gain(field := lattice.best(fields)) > lattice.gain(best) - _TIE:
            return field, lattice
        return best, self.scorer

    def beside_a_subject(self) -> tuple[Choice | None, bool]:
        """Choose a movement, soft corners or nothing, for a frame that has a subject in focus.

        The second result is whether something seems to have moved, even if no kernel for it is good enough.
        """
        movement = next((each for each in self.kernels if elongation(each.kernel) > _MIN_MOVEMENT), None)
        # Any kernel sharpens a defocused background somewhat, so a movement counts only if no round kernel beats it.
        gain = self.scorer.gain(movement) if movement and movement is self.kernels[0] else 0.0
        binning = self.blur_map.binning
        lattice = self._unhidden.on_lattice(binning, _LENS_REACH * binning)
        # A moving subject does not make the blur map follow a defocus model, so such a model comes first.
        if lattice and (lens := self._defocus(lattice)):
            rival_gain = lattice.gain(self.kernels[0]) - _HANDICAP if gain > _MIN_MOVEMENT_GAIN else 0
            if lattice.gain(lens) > max(_MIN_LENS_GAIN, rival_gain):
                return (lens, lattice), False
        if movement and gain > _MIN_MOVEMENT_GAIN / 2:
            # The one patch flatters a kernel that was chosen on it, and a lattice may miss most of a small subject.
            patches = self.scorers.on_lattice(self.scorer.downscale, max(kernel_reach(movement.kernel, 0.05)))
            gain = (gain + (patches or self.scorer).gain(movement)) / 2
            if gain > _MIN_MOVEMENT_GAIN:
                return (movement, self.scorer), True
        may_be_shaken = self.blur_map.sharp_share < _MAX_SHAKEN_SHARP
        if lattice and movement and may_be_shaken and not self.analysis.trails:
            # Near the point about which a camera turns, the picture may be as good as sharp.
            rolled = self._roll(lattice, movement)
            if rolled and lattice.gain(rolled) > _MIN_ROLL_GAIN:
                return (rolled, lattice), True
        return None, gain > _MIN_MOVEMENT_GAIN / 2 or (may_be_shaken and self._anisotropy > _MIN_MOVEMENT)

    def _defocus(self, lattice: Scorer) -> Trial | None:
        """Return a defocus that grows towards the corners, or across a page, if the blur map follows one."""
        is_page = extract_text_layer(self.analysis.grey) is not None
        model = fit_defocus_model(self.blur_map, self.scorers.frame.shape, allow_linear=is_page)
        if model is None:
            return None
        best = self.kernels[0]
        trial = replace(best, blur=model)
        return with_polished_blur(lattice, trial) if lattice.gain(trial) > lattice.gain(best) / 2 else trial

    def _roll(self, lattice: Scorer, single: Trial) -> Trial | None:
        """Return the path of a camera that turned, if it plainly beats a `single` kernel on the `lattice`."""
        if min(self.scorers.frame.shape) < _MIN_ROLL_SIDE or max(self._anisotropy, elongation(single.kernel)) < _ROUND:
            return None
        if self.scorer.gain(single) > 1.5 * _GOOD_ENOUGH or lattice.gain(single) > _GOOD_ENOUGH:
            return None
        # Kernels that differ from place to place have little in common but a peak, so the single one may be too small.
        reach = max(*kernel_reach(single.kernel, 0.05), 1.7 * self.blur_map.blurred_quantile(self.blur_map.length))
        density = roll.estimate_pose_density(self._unhidden.sampler, reach, self.analysis, self.scorers.pool)
        if density is None:
            return None
        trial = replace(single, blur=density)
        return trial if lattice.gain(trial) > lattice.gain(single) + _HANDICAP else None
