"""Chooses the type of blur for a whole frame: one kernel, a turning camera, soft corners, a moving subject, or none.

The rivals are compared by their predicted gain on patches all over the frame. If a subject is in focus, its soft
background is meant to be soft. Only a movement or a lens's soft corners may then be undone, and only for a clear gain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from deblur.estimate.blind import roll
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.candidate import Candidate
from deblur.estimate.blind.defocus import DefocusModel, fit_defocus_models
from deblur.estimate.blind.support import elongation, is_blob
from deblur.estimate.blind.text_layer import extract_text_layer
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.estimate.learned.gain_predictor import MIN_GAIN
from deblur.model.kernels import kernel_reach
from deblur.restoration.selection.evidence import CLEAR_EVIDENCE, FULL_EVIDENCE, caution_for, field_evidence
from deblur.restoration.selection.kernel_search import WIDE_BLUR_HANDICAP
from deblur.restoration.selection.polish import with_polished_blur
from deblur.restoration.selection.scorer import Scorer, Scorers, Trial, TrialBlur
from deblur.restoration.selection.warp_search import warped_field

# Beside a subject in focus, the predictor expects some gain even of a background that is soft by nature. These are the
# gains, in decibels, that a movement must then exceed.
_MIN_MOVEMENT_GAIN, _MIN_ROLL_GAIN = 2.25, 2.0
_MIN_EVIDENT_GAIN = 1.3  # This is enough if the spectrum shows the movement, which a soft background cannot mimic.
_MIN_REPORTED_GAIN = 1.8  # A movement with this gain is not undone, but the picture is not called sharp.
_MIN_LEAD_OVER_ROUND = 1.5  # A movement that the spectrum does not show must gain this many times as much as a disk.
_MAX_HANDICAP = 0.5  # decibels
_MIN_ELONGATION = 1.35  # A kernel whose elongation exceeds this is a movement.
_PLAIN_MOVEMENT = 1.65  # The free form of a defocused background is ragged, and can have up to this elongation.
_ROUND = 1.18  # A blur whose length over its width is below this looks round.
_SHARP_CENTRE = 0.06  # A picture that is evenly out of focus has less than this share of sharp detail.
MAX_SHAKEN_SHARP = 0.33  # A shake can leave this share of the detail looking sharp to the detector.

# These limits only save the time of estimating a roll that would not win.
_MIN_ROLL_SIDE = 256  # A smaller frame has too few patches to show one.
_GOOD_ENOUGH = 4.5  # If a kernel with full evidence gains this many decibels all over, the camera hardly turned.

_WARP_ALLOWANCE = 0.15  # A few patches show less of a field's gain than the whole frame does, by so many decibels.
_UNIFORM_EVIDENCE = 0.5  # Only a kernel that is the same all over the frame leaves dips as clear as this.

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
        tones: The values of `linear_light` to try, the likelier one first.
    """

    scorers: Scorers
    analysis: AnalysisRegion
    blur_map: BlurMap
    kernels: list[Trial]
    scorer: Scorer
    tones: tuple[bool, ...]

    @cached_property
    def _unhidden(self) -> Scorers:
        return self.scorers.with_nothing_hidden()

    @cached_property
    def _evidence(self) -> float:
        """The evidence that the best kernel has blurred the whole frame."""
        return self.analysis.evidence(self.kernels[0].kernel)

    def with_nothing_in_focus(self) -> Choice:
        """Choose between the best kernel and the kernel fields."""
        best = self.kernels[0]
        # Trails that match all over the frame show one movement, and so do clear dips in the whole frame's spectrum.
        is_whole_frame = self.analysis.pixels.shape == self.scorers.frame.shape
        is_uniform = self.analysis.trails or (is_whole_frame and self._evidence > _UNIFORM_EVIDENCE)
        lattice = None if is_uniform else self._lattice_for(best, self._unhidden)
        if lattice is None:
            return best, self.scorer
        lens = self._defocus(lattice)
        fields = [trial for trial in (lens, self._roll(lattice, lens)) if trial]
        if fields and self._beats_one_kernel(field := lattice.best(fields), lattice):
            return field, lattice
        return best, self.scorer

    def with_warped_kernel(self, choice: Choice) -> Choice:
        """Let the best kernel's size and direction vary across the frame, if that is better than `choice`."""
        best, scorer = self.kernels[0], self._lattice_for(self.kernels[0], self._unhidden)
        if scorer is None or self._evidence > _UNIFORM_EVIDENCE:
            return choice
        # A free form that was fitted to one part may have taken in the variation there, which a family has not.
        name = "disk" if is_blob(best.kernel) else "motion"
        bases = [
            best,
            *(replace(best, blur=each.blur) for each in self.kernels[1:] if each.spec and each.spec.family == name),
        ]
        field, _ = max((warped_field(self._unhidden, each) for each in bases), key=lambda pair: pair[1])
        return (field, scorer) if scorer.gain(field) > scorer.gain(choice[0]) - _WARP_ALLOWANCE else choice

    def beside_a_subject(self) -> tuple[Choice | None, bool]:
        """Choose a turning camera, soft corners, a moving subject or nothing, for a frame with a subject in focus.

        The second result is whether something seems to have moved, even if no kernel for it is good enough.
        """
        best = self.kernels[0]
        # Any kernel sharpens a defocused background somewhat, so a movement counts only if it beats the round kernels.
        is_clear = self._evidence > CLEAR_EVIDENCE
        least_elongation, lead = (_MIN_ELONGATION, 1) if is_clear else (_PLAIN_MOVEMENT, _MIN_LEAD_OVER_ROUND)
        round_gains = (self.scorer.gain(each) for each in self.kernels if elongation(each.kernel) <= least_elongation)
        gain = self.scorer.gain(best) if self.scorer.gain(best) > lead * max(round_gains, default=0) else 0.0
        may_be_shaken = self.blur_map.sharp_share < MAX_SHAKEN_SHARP and self.blur_map.anisotropy > _ROUND
        if lattice := self._unhidden.on_lattice(self.blur_map.binning, _LENS_REACH * self.blur_map.binning):
            lens = self._defocus(lattice)
            # Near the point about which a camera turns, the picture may be as good as sharp.
            rolled = self._roll(lattice, lens) if may_be_shaken and not self.analysis.trails else None
            fields = [rolled] if rolled and lattice.gain(rolled) > _MIN_ROLL_GAIN else []
            if lens and lattice.gain(lens) > self._least_gain(lens):
                fields.append(lens)
            field = lattice.best(fields) if fields else None
            if field and (gain <= _MIN_MOVEMENT_GAIN or self._beats_one_kernel(field, lattice)):
                return (field, lattice), field is rolled
        is_evident = may_be_shaken and is_clear
        least_gain = _MIN_EVIDENT_GAIN if is_evident else _MIN_MOVEMENT_GAIN
        if gain > least_gain:
            # The one patch flatters a kernel that was chosen on it, and a lattice may miss most of a small subject.
            gain = (gain + (self._lattice_for(best, self.scorers) or self.scorer).gain(best)) / 2
            if gain > least_gain:
                return (best, self.scorer), True
        return None, gain > _MIN_REPORTED_GAIN or (may_be_shaken and self.blur_map.is_movement)

    def is_worth_solving(self, trial: Trial, scorer: Scorer) -> bool:
        """Return whether the local check might keep a trial. A field is scored on poorer patches than a kernel."""
        return scorer.gain(trial) >= (self._least_gain(trial) if isinstance(trial.blur, Candidate) else MIN_GAIN)

    def _least_gain(self, trial: Trial) -> float:
        """Return the predicted gain that the local check will ask of a trial, in decibels."""
        return caution_for(self._evidence_for(trial)).min_gain

    def _evidence_for(self, trial: Trial) -> float:
        """Return the evidence for a trial's blur: the detector's for a defocus that varies, and else the spectrum's."""
        if isinstance(trial.blur, DefocusModel):
            return field_evidence(trial.blur.kernel_field(), self.blur_map)
        return self.analysis.evidence(trial.kernel)

    def _beats_one_kernel(self, field: Trial, lattice: Scorer) -> bool:
        """Return whether a kernel field is better than the best single kernel.

        A field has far more values with which to please the predictor. But where one kernel does not fit, it shifts the
        detail, which the predictor does not see. So a field needs a lead only if the spectrum shows that one kernel.
        """
        best = self.kernels[0]
        if isinstance(field.blur, DefocusModel) and self._evidence_for(field) > CLEAR_EVIDENCE > self._evidence:
            return True
        # One round kernel cannot leave a part sharp. Where the blur is round, a long kernel only fits lines of print.
        is_round = self.blur_map.anisotropy < _ROUND or elongation(best.kernel) < _MIN_ELONGATION
        if isinstance(field.blur, DefocusModel) and is_round and self.blur_map.sharp_share > _SHARP_CENTRE:
            return lattice.gain(field) > lattice.gain(best) / 2
        handicap = _MAX_HANDICAP * min(max(self._evidence / CLEAR_EVIDENCE - 1, 0), 1)
        return lattice.gain(field) > lattice.gain(best) + handicap + WIDE_BLUR_HANDICAP * self.scorers.is_downscaled

    def _lattice_for(self, trial: Trial, scorers: Scorers) -> Scorer | None:
        """Return a scorer for patches all over the frame, with margins that suit the kernel of `trial`."""
        return scorers.on_lattice(self.scorer.downscale, max(kernel_reach(trial.kernel, 0.05)))

    def _as_trial(self, lattice: Scorer, field: TrialBlur) -> Trial:
        """Return the trial of a kernel field. In a JPEG, a kernel that fits badly may have chosen the wrong tone."""
        best = self.kernels[0]
        tones = dict.fromkeys([self.tones[0] if self.scorers.was_jpeg else best.linear_light, best.linear_light])
        return lattice.best([replace(best, blur=field, linear_light=tone) for tone in tones])

    def _defocus(self, lattice: Scorer) -> Trial | None:
        """Return a defocus that grows towards the corners, or across a page, if the blur map follows one."""
        is_page = extract_text_layer(self.analysis.grey) is not None
        models = fit_defocus_models(self.blur_map, self.scorers.frame.shape, allow_linear=is_page)
        if not models:
            return None
        trial = self._as_trial(lattice, models[0])
        trial = lattice.best([trial, *(replace(trial, blur=each) for each in models[1:])])
        # Where a part is sharp, a defocus can win with half of one kernel's gain. Polishing can add half to its own.
        share = (1 / 2 if self.blur_map.sharp_share > _SHARP_CENTRE else 1) / 1.5
        is_evident = self._evidence_for(trial) > CLEAR_EVIDENCE
        may_win = is_evident or lattice.gain(trial) > share * lattice.gain(self.kernels[0])
        return with_polished_blur(lattice, trial) if may_win else trial

    def _roll(self, lattice: Scorer, lens: Trial | None) -> Trial | None:
        """Return the path of a camera that turned, if one is worth looking for beside the field `lens`."""
        best = self.kernels[0]
        # Soft corners are stretched, and so can look like a movement. But their best single kernel is no path.
        if lens and best.spec and best.spec.family != "motion" and self._evidence_for(lens) > CLEAR_EVIDENCE:
            return None
        is_round = self.blur_map.anisotropy < _ROUND and elongation(best.kernel) < _MIN_ELONGATION
        is_round = is_round or (self.scorers.is_downscaled and is_blob(best.kernel))
        if min(self.scorers.frame.shape) < _MIN_ROLL_SIDE or is_round:
            return None
        if best.spec and self._evidence > CLEAR_EVIDENCE:
            return None
        if self._evidence > FULL_EVIDENCE and lattice.gain(best) > _GOOD_ENOUGH:
            return None
        # Kernels that differ from place to place have little in common but a peak, so the single one may be too small.
        reach = max(*kernel_reach(best.kernel, 0.05), 1.7 * self.blur_map.blurred_quantile(self.blur_map.length))
        density = roll.estimate_pose_density(self._unhidden.sampler, reach, self.analysis, self.scorers.pool)
        return None if density is None else self._as_trial(lattice, density)
