import numpy as np
import pytest

import deblur


def warnings_for(dtype, white, **settings):
    ramp = np.linspace(0.1 * white, 0.8 * white, 24 * 24).reshape(24, 24).astype(dtype)
    return deblur.restore(ramp, "box:size=3", iterations=1, **settings).warnings


@pytest.mark.parametrize(
    ("dtype", "white", "name", "wrong", "right"),
    [
        ("uint16", 4095, "full_scale", 255, 4095),
        ("uint16", 4095, "full_scale", 255, 1),
        ("uint16", 4095, "full_scale", 255, 65535),
        ("uint8", 255, "full_scale", 65535, 255),
        ("uint8", 255, "saturation", 0.9, 180),
        ("uint16", 65535, "saturation", 255, 65535),
        ("uint8", 255, "noise", 5, 0.02),
    ],
)
def test_a_value_in_the_wrong_units_gives_a_warning(dtype, white, name, wrong, right):
    (warning,) = warnings_for(dtype, white, **{name: wrong})
    assert warning.startswith(f"{name} {wrong} ")
    assert warnings_for(dtype, white, **{name: right}) == ()
