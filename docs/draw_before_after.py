"""Draw the README's picture, with three simulated shaken photographs above their blind restorations.

Run it as `python -m docs.draw_before_after`.
"""

from pathlib import Path

import numpy as np
from PIL import Image

import deblur
from benchmarks import camera
from benchmarks.scenes import sample

astronaut, coffee = camera.daylight(sample("astronaut")), sample("coffee")
# Each entry is a photograph, and the part of it that is shown.
SHOTS = (
    (camera.shot(camera.shaken(astronaut, camera.shake_path(3, 19))), np.s_[20:340, 80:400]),
    (camera.shot(camera.shaken(camera.night(coffee, 1), camera.shake_path(5, 21)), 3000), np.s_[20:340, 130:450]),
    (camera.shot(camera.shaken(astronaut, camera.shake_path(20, 9, roll=2))), np.s_[190:510, 190:510]),
)
pairs = [
    [np.pad(each[crop], [(2, 2), (2, 2), (0, 0)]) for each in (shot, deblur.restore(shot).image)]
    for shot, crop in SHOTS
]
Image.fromarray(np.hstack([np.vstack(pair) for pair in pairs])).save(
    Path(__file__).with_name("before_after.jpg"), quality=90
)
