import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur.restoration.prepare.given_kernels import with_kernels_ready
from deblur.settings import Settings

WIDEFIELD = "widefield:na=1.4,wavelength=520,pixel=80,plane=200,planes=15,size=41"


def ready(kernel, shape=(9, 32, 32), **settings):
    requested, notes = with_kernels_ready(Settings().updated({"kernel": kernel, **settings}), shape)
    return deblur.make_kernel(requested.kernel), " ".join(notes)


def distance(kernel, truth):
    shape = np.maximum(kernel.shape, truth.shape)
    a, b = (
        np.pad(k, [(n // 2 - s // 2, n - s - n // 2 + s // 2) for n, s in zip(shape, k.shape, strict=True)])
        for k in (kernel, truth / truth.sum())
    )
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def bell(shape, stds, shift=0):
    return np.exp(-0.5 * (((np.indices(shape).T - np.array(shape) // 2 - shift) / stds) ** 2).sum(-1)).T


def hook():
    path = np.zeros((31, 31))
    path[18, 8:19] = path[9:19, 18] = 1
    return ndimage.gaussian_filter(path, 0.7)


def counted(light):
    return np.random.default_rng(0).poisson(light).astype(float)


@pytest.mark.parametrize(
    "kernel",
    [
        *map(
            deblur.make_kernel, ["gaussian:std=5,size=17", "gaussian:std=9,size=50", "airy:radius=3", "disk:radius=6"]
        ),
        *map(deblur.make_kernel, ["moffat:fwhm=6,size=21", "motion:length=30,angle=20", "box:size=11", WIDEFIELD]),
        hook(),
        np.where(hook() > 1e-3, hook(), 0) + 0.01 * (np.random.default_rng(0).random((31, 31)) > 0.8),
        bell((21, 21), 1.5, (3, -2)),
        np.random.default_rng(0).random((11, 13)),
    ],
)
def test_a_kernel_is_left_as_it_is(kernel):
    table, said = ready(kernel)
    assert not said and np.array_equal(table, deblur.make_kernel(kernel))


def test_a_bead_loses_its_background_and_keeps_its_wings_once_and_for_all():
    psf = deblur.make_kernel(WIDEFIELD)
    bead = counted(psf / psf.max() * 3000 + 30)
    table, said = ready(bead)
    assert "background of 30" in said and distance(table, psf) < 0.12
    assert distance(ready(bead, mend_kernel=False)[0], psf) > 0.2
    assert ready(bead, sigma=0.1)[1] == ""
    again, said = ready(table)
    assert not said and np.array_equal(again, table)


@pytest.mark.parametrize(("shape", "shift"), [((20, 25, 24), (4, 2.6, -2)), ((25, 25), (-3, 1.4))])
def test_a_bead_is_centred(shape, shift):
    table, said = ready(counted(100 + 8000 * bell(shape, 1.5, shift)))
    assert "re-centred" in said and distance(table, bell(shape, 1.5)) < 0.05


def test_a_measured_shake_stays_where_it_is():
    table, said = ready(counted(100 + 8000 * hook()))
    assert "re-centred" not in said and distance(table, hook()) < 0.05


def test_a_trail_cut_out_of_a_photograph_is_taken_in_linear_light_off_its_slope():
    light = (0.8 * hook() + np.linspace(0.02, 0.06, 31))[..., None] * [1, 0.9, 0.6]
    cut = np.rint(255 * (1.055 * light ** (1 / 2.4) - 0.055) + np.random.default_rng(0).normal(size=light.shape))
    table, said = ready(cut.astype(np.uint8))
    assert "sRGB" in said and distance(table, hook()) < 0.05


@pytest.mark.parametrize("depth", [(15,), ()])
def test_a_field_of_beads_is_distilled(depth):
    random, shape = np.random.default_rng(0), (*depth, 72, 72)
    places = [
        (*random.uniform(-1, 1, len(depth)), *(random.uniform(-2, 2, 2) + 22 * (np.array(at) - 1)))
        for at in np.ndindex(3, 3)
    ]
    field = sum(random.uniform(200, 2000) * bell(shape, 1.4, place) for place in places)
    table, said = ready(counted(field + 50))
    assert "9 beads" in said and distance(table, bell(shape, 1.4)) < 0.05


@pytest.mark.parametrize(("voxel", "stds"), [((100, 100), (3.5, 1.5, 1.5)), ((125, 250), (1.4, 1.2, 1.2))])
def test_another_voxel_is_resampled(voxel, stds):
    table, said = ready(deblur.MeasuredKernel(bell((36, 15, 15), stds), voxel), voxel_size=(100, 250))
    assert "resampled" in said and distance(table, bell((15, 15, 15), (1.4, 1.5, 1.5))) < 0.04


@pytest.mark.parametrize(("spoil", "word"), [(np.fft.ifftshift, "corners"), (lambda k: 255 - 255 * k, "inverted")])
def test_what_is_stored_in_another_way_is_mended(spoil, word):
    table, said = ready(spoil(truth := bell((21, 24), (1.5, 2))))
    assert word in said and distance(table, truth) < 0.01


def test_a_saturated_bead_is_named():
    assert "saturated" in ready(np.minimum(counted(100 + 8000 * bell((25, 25), 2)), 4095))[1]


def test_what_cannot_be_a_psf_is_refused(photo):
    for kernel, cause in (
        (photo, "looks like a picture"),
        (counted(np.full((40, 40), 100)), "nothing in it stands out"),
        (deblur.MeasuredKernel(bell((9, 9), 1), (352_778,)), "cannot be meant"),
    ):
        with pytest.raises(deblur.SettingsError, match=cause):
            ready(kernel, voxel_size=80)


def test_optics_take_the_image_s_voxel_and_depth():
    spec = "widefield:na=1.4,wavelength=520"
    assert len(ready(spec, voxel_size="80,200")[0]) == len(ready(spec, voxel_size=80, z_step=2.5)[0]) == 9
    assert ready(spec, (32, 32), voxel_size=(80, 200))[0].ndim == 2
    with pytest.raises(deblur.SettingsError, match="needs plane"):
        ready(spec, voxel_size=80)
