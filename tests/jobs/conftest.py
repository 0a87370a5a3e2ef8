from dataclasses import replace

import numpy as np
import pytest

import deblur


@pytest.fixture(scope="session")
def result_of():
    """Make a result with the given pixels, as if the whole frame had been restored."""
    real = deblur.restore(np.eye(8), "box:size=2", iterations=1)
    return lambda image, axes, settings=(), **more: replace(
        real, image=image, settings=dict(settings, axes=axes), **more
    )
