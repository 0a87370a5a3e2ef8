import deblur
from benchmarks import camera
from benchmarks.scenes import sample
from deblur.restoration.selection import kernel_search


def test_each_family_is_tried_in_both_tones_even_if_the_free_form_prefers_linear_light(monkeypatch):
    """Under the wrong tone a Gaussian can beat the right disk, and a rough free form does not show which is wrong."""
    real, calls = kernel_search.with_best_tone, []

    def with_best_tone(scorer, trial, tones, is_finished=True):
        assert scorer.source.was_jpeg
        chosen = real(scorer, trial, tones, is_finished)
        calls.append((trial.spec and trial.spec.family, set(tones), chosen.linear_light))
        return chosen

    monkeypatch.setattr(kernel_search, "with_best_tone", with_best_tone)
    scene = camera.daylight(sample("astronaut")[:288, 100:420])
    deblur.estimate_kernel(camera.shot(camera.convolved(scene, deblur.make_kernel("disk:radius=4"))))
    assert calls[0] == (None, {True, False}, True)
    assert next(tones for family, tones, _ in calls if family == "disk") == {True, False}
