import imageio.v3 as iio
import pytest

import deblur
from benchmarks.scenes import sample
from deblur.estimate.content.compression import was_jpeg
from deblur.restoration.prepare.channel import channels_of
from deblur.settings import Settings


@pytest.mark.parametrize("shape", [(203, 310), (400, 599)])
@pytest.mark.parametrize("quality", [None, 60, 95])
def test_a_jpeg_is_told_from_an_uncompressed_picture(shape, quality):
    image = deblur.blur(sample("coffee")[: shape[0], : shape[1]], "disk:radius=3", noise=0.004, seed=0)
    if quality:
        image = iio.imread(iio.imwrite("<bytes>", image, extension=".jpg", quality=quality))
    assert was_jpeg(channels_of(image, Settings(), image.dtype)[0].middle_frame) is bool(quality)
