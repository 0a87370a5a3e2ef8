"""What to believe of the whole frame, once one part of it has named its best kernel.

A movement signs the picture with ripples in its spectrum, or with trails, and is believed on that signature.
Softness signs nothing. It is believed if it is the same everywhere or follows a lens's law, and is otherwise taken
for depth of field.
"""

import math
from concurrent.futures import Executor
from functools import cached_property

from deblur.estimate.blind import roll
from deblur.estimate.blind.analysis_region import AnalysisRegion
from deblur.estimate.blind.contest import ScoredKernel
from deblur.estimate.blind.defocus import DefocusMap, refine_defocus_model
from deblur.estimate.blind.patch_scores import PatchScorer
from deblur.estimate.blind.patches import PatchSampler
from deblur.estimate.blind.support import elongation, equivalent_radius, recentred
from deblur.estimate.blind.text_layer import extract_text_layer
from deblur.estimate.blind.trails import MIN_TRAIL_SIMILARITY
from deblur.estimate.scene import FrameReader
from deblur.model.blurs import Blur, KernelField, UniformBlur
from deblur.model.kernels import kernel_reach

# The spectrum's gains are logarithms of ratios, so 0.1 is a fit about 10 % better than that of no blur at all.
_SIGNATURE = 0.08
_SIGNATURE_PER_PIXEL = 0.015  # of its breadth: a large free form can imitate more of a scene
_WARY_SIGNATURE = 0.2  # a lens passes for a faint round blur, and a soft ground for a faint movement
_NARROW_SIGNATURE = 0.3  # a narrow kernel has little to gain, and may be the peak of a wider one
_FIELD_SIGNATURE = 0.05  # in patches, whose spectra are noisier
_PLAIN_SIGNATURE = 0.35
_PLAIN_LEAD = 0.02
_SLENDER = 1.35
_LARGE = 1.2  # 3 MP
_SHARP_SUBJECT = 0.15  # of the detail; less is a caption or a stamp
_SOFTEST_SHARP = 1.7  # the radius of a sharp photograph's spot, up to 1.5 MP; finer pixels show more of the lens
_EVEN_LOSS, _LAWFUL_LOSS = 0.12, 0.2  # shares of what each patch's own best disk gains


class Verdict:
    def __init__(self, scene: FrameReader, view: AnalysisRegion, heard: list[ScoredKernel], pool: Executor):
        best = heard[0]
        self._free = next(each.candidate.kernel for each in heard if not each.candidate.spec)
        self._patchwork, self._view, self._best, self._pool = PatchSampler(scene), view, best, pool
        self._kernel = best.candidate.kernel
        self._scale = max(1.0, math.prod(scene.shape) / 1.5e6) ** 0.25
        self._is_movement = elongation(self._kernel) > _SLENDER
        self._is_wide = equivalent_radius(self._kernel) > _SOFTEST_SHARP * self._scale
        self._is_smeared = equivalent_radius(self._kernel) > 1.2 * _SOFTEST_SHARP * self._scale

    @property
    def _is_signed(self) -> bool:
        least = _SIGNATURE if self._is_movement and not self._view.sharp_fraction else _WARY_SIGNATURE
        least = max(least, _SIGNATURE_PER_PIXEL * min(equivalent_radius(self._kernel), 15))
        least = least if self._is_smeared else _NARROW_SIGNATURE
        # Far-flung spots imitate a pattern that repeats. Even the thinnest path covers more pixels.
        is_path = elongation(self._kernel) < 2.2 * equivalent_radius(self._kernel)
        return self._best.trails > MIN_TRAIL_SIMILARITY or (
            is_path and self._best.edges > 0 and self._best.spectrum > least
        )

    def one_kernel(self) -> UniformBlur | None:
        """For a user who has pointed at the blur, or named its kind."""
        is_soft = self._is_wide and self._best.edges > 0.15 and self._best.spectrum > -_SIGNATURE
        return UniformBlur(self._kernel) if self._is_signed or is_soft else None

    def any_blur(self, may_vary: bool) -> Blur | None:
        has_subject = self._view.sharp_fraction > _SHARP_SUBJECT
        if may_vary and not has_subject and (field := self._rolled()):
            return field
        if self._is_signed and ((may_vary and self._is_movement) or not has_subject):
            return UniformBlur(self._kernel)
        if self._softness is None:
            return None if has_subject or self._is_movement else self.one_kernel()
        law, loss = self._softness.fit_model(allow_linear=extract_text_layer(self._view.grey) is not None)
        rises = law.min_radius < 1.3 * self._scale and law.max_radius > max(1.7 * law.min_radius, 2 * self._scale)
        if may_vary and rises and loss < min(_LAWFUL_LOSS, 0.68 * self._softness.uniform_loss):
            return refine_defocus_model(law, self._panel).kernel_field()
        is_soft = self._is_even and self._softness.radius_quantile(0.12) > 1.3 * self._scale
        return self.one_kernel() if is_soft and not self._is_movement else None

    def looks_sharp(self) -> bool:
        """Of a picture for which no blur was believed."""
        is_drawn_out = self._is_wide and elongation(self._kernel) > 1.9 and self._best.spectrum > _SIGNATURE
        return self._view.sharp_fraction > 0 or not (is_drawn_out or (self._is_smeared and self._is_even))

    @cached_property
    def _panel(self) -> PatchScorer:
        return self._panel_at(1, margin=8)

    def _panel_at(self, zoom: float, margin: int) -> PatchScorer:
        return PatchScorer(
            self._patchwork.sample(zoom, 112, margin, 24), self._view.tolerance(zoom), self._pool, self._view.compiled
        )

    @cached_property
    def _softness(self) -> DefocusMap | None:
        return DefocusMap(self._panel, self._patchwork.shape) if len(self._panel.patches) >= 6 else None

    @property
    def _is_even(self) -> bool:
        return self._softness is None or self._softness.uniform_loss < _EVEN_LOSS

    @property
    def _may_have_rolled(self) -> bool:
        """Kernels that differ from place to place have little in common but a peak, so that may be all that shows."""
        if self._scale > _LARGE:  # but not of a blur that is large enough to matter here
            return (
                elongation(self._free) > _SLENDER and equivalent_radius(self._free) > 0.9 * _SOFTEST_SHARP * self._scale
            )
        is_unexplained = not (self._is_signed or self._is_wide or self._view.sharp_fraction)
        return elongation(self._free) > _SLENDER or (is_unexplained and self._is_even)

    def _rolled(self) -> KernelField | None:
        """A turning camera, if that explains the patches better than the one kernel does."""
        if min(self._patchwork.shape) < 256 or self._view.trails or not self._may_have_rolled:
            return None
        if self._best.spectrum > _PLAIN_SIGNATURE and roll.is_blur_uniform(
            self._patchwork, self._free, self._view, self._pool
        ):
            return None
        path = roll.estimate_pose_density(self._patchwork, self._free, self._view, self._pool)
        if path is None:
            return None
        small = recentred(self._kernel, zoom=1 / path.downscale)
        panel = self._panel_at(path.downscale, max(kernel_reach(small, 0.05)) + 4)
        if not panel.patches:
            return None
        signature = panel.spectral_evidence(lambda y, x: small).mean()
        turned = panel.spectral_evidence(path.kernel_at).mean()
        lead = (
            turned
            - signature
            + (panel.likelihood_gains(path.kernel_at) - panel.likelihood_gains(lambda y, x: small)).mean()
        )
        return path.kernel_field() if turned > _FIELD_SIGNATURE and lead > _PLAIN_LEAD else None
