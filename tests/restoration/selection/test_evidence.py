from functools import cache

import numpy as np
import pytest

import deblur
from benchmarks import camera
from benchmarks.scenes import sample, shake_kernel
from deblur.estimate.blind.defocus import DefocusModel
from deblur.model.blurs import UniformBlur
from deblur.model.kernels import make_kernel
from deblur.restoration.prepare.channel import channels_of
from deblur.restoration.selection.evidence import (
    CLEAR_EVIDENCE,
    best_region,
    evidence_in_frame,
    field_evidence,
    is_plausible,
)
from deblur.restoration.selection.frame_view import detect_blur
from deblur.settings import Settings

SHARP = sample("astronaut")[:361, 50:450]
KERNELS = {"shake": shake_kernel(31), "defocus": make_kernel("disk:radius=4"), "none": np.ones((1, 1))}


def frame_of(image):
    return channels_of(image, Settings(), image.dtype)[0].middle_frame


@cache
def blurred_frame(name):
    return frame_of(deblur.blur(SHARP, KERNELS[name], noise=0.005, seed=0, boundary="open"))


def evidence(frame, kernel):
    return evidence_in_frame(frame, UniformBlur(kernel), detect_blur(frame))


def test_only_the_shake_that_blurred_a_picture_has_clear_evidence():
    shake = KERNELS["shake"]
    assert evidence(blurred_frame("shake"), shake) > CLEAR_EVIDENCE
    assert evidence(blurred_frame("shake"), np.rot90(shake)) < CLEAR_EVIDENCE
    assert evidence(blurred_frame("none"), shake) < CLEAR_EVIDENCE


def test_only_a_field_that_varies_as_the_blur_does_has_evidence():
    shot = camera.shot(camera.soft_corners(camera.daylight(sample("astronaut")), 6))
    blur_map, shape = detect_blur(frame_of(shot)), shot.shape[:2]
    corners, across = (DefocusModel(shape, 1, 5, direction).kernel_field() for direction in (None, 0.0))
    assert field_evidence(corners, blur_map) > CLEAR_EVIDENCE / 2 > field_evidence(across, blur_map)


@pytest.mark.parametrize("image", [SHARP[:20], np.full((90, 90), 7, np.uint8)], ids=["strip", "flat"])
def test_a_frame_without_structure_has_no_evidence(image):
    assert evidence(frame_of(image), KERNELS["defocus"]) == 0


@pytest.mark.parametrize(
    ("blur", "kernel", "expected"),
    [
        ("defocus", KERNELS["defocus"], True),
        ("shake", KERNELS["shake"], True),
        ("defocus", make_kernel("gaussian:std=9"), False),
        ("defocus", make_kernel("motion:length=25,angle=70"), False),
    ],
    ids=["right disk", "right shake", "too large", "too long"],
)
def test_a_kernel_must_resemble_the_blur_that_the_detector_sees(blur, kernel, expected):
    frame = blurred_frame(blur)
    assert is_plausible(kernel, best_region(frame, compiled=False), detect_blur(frame)) is expected
