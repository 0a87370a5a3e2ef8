import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur.restoration.prepare.given_kernels import prepare_kernels
from deblur.settings import Settings

WIDEFIELD = "widefield:na=1.4,wavelength=520,pixel=80,plane=200,planes=15,size=41"


def prepared(kernel, shape=(9, 32, 32), **settings):
    """The kernel after preparation for an image of this shape, and the warnings as one string."""
    requested, warnings = prepare_kernels(Settings().updated({"kernel": kernel, **settings}), shape)
    return deblur.make_kernel(requested.kernel), " ".join(warnings)


def distance(kernel, truth):
    """The relative L2 error of a kernel, after both are padded to one shape about their centres."""
    shape = np.maximum(kernel.shape, truth.shape)
    a, b = (
        np.pad(k, [(n // 2 - s // 2, n - s - n // 2 + s // 2) for n, s in zip(shape, k.shape, strict=True)])
        for k in (kernel, truth / truth.sum())
    )
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def gaussian(shape, stds, shift=0):
    return np.exp(-0.5 * (((np.indices(shape).T - np.array(shape) // 2 - shift) / stds) ** 2).sum(-1)).T


def hooked_trail():
    path = np.zeros((31, 31))
    path[18, 8:19] = path[9:19, 18] = 1
    return ndimage.gaussian_filter(path, 0.7)


def with_photon_noise(intensity):
    return np.random.default_rng(0).poisson(intensity).astype(float)


@pytest.mark.parametrize(
    "kernel",
    [
        *map(
            deblur.make_kernel, ["gaussian:std=5,size=17", "gaussian:std=9,size=50", "airy:radius=3", "disk:radius=6"]
        ),
        *map(deblur.make_kernel, ["moffat:fwhm=6,size=21", "motion:length=30,angle=20", "box:size=11", WIDEFIELD]),
        hooked_trail(),
        np.where(hooked_trail() > 1e-3, hooked_trail(), 0) + 0.01 * (np.random.default_rng(0).random((31, 31)) > 0.8),
        gaussian((21, 21), 1.5, (3, -2)),
        np.random.default_rng(0).random((11, 13)),
    ],
)
def test_a_kernel_is_left_as_it_is(kernel):
    table, warning = prepared(kernel)
    assert not warning and np.array_equal(table, deblur.make_kernel(kernel))


def test_a_bead_loses_its_background_keeps_its_wings_and_is_not_changed_again():
    psf = deblur.make_kernel(WIDEFIELD)
    bead = with_photon_noise(psf / psf.max() * 3000 + 30)
    table, warning = prepared(bead)
    assert "background of 30" in warning and distance(table, psf) < 0.12
    assert distance(prepared(bead, mend_kernel=False)[0], psf) > 0.2
    assert prepared(bead, sigma=0.1)[1] == ""
    again, warning = prepared(table)
    assert not warning and np.array_equal(again, table)


@pytest.mark.parametrize(("shape", "shift"), [((20, 25, 24), (4, 2.6, -2)), ((25, 25), (-3, 1.4))])
def test_a_bead_is_centred(shape, shift):
    table, warning = prepared(with_photon_noise(100 + 8000 * gaussian(shape, 1.5, shift)))
    assert "re-centred" in warning and distance(table, gaussian(shape, 1.5)) < 0.05


def test_a_measured_shake_stays_where_it_is():
    table, warning = prepared(with_photon_noise(100 + 8000 * hooked_trail()))
    assert "re-centred" not in warning and distance(table, hooked_trail()) < 0.05


def test_a_trail_cut_out_of_a_photograph_is_taken_in_linear_light_off_its_slope():
    linear = (0.8 * hooked_trail() + np.linspace(0.02, 0.06, 31))[..., None] * [1, 0.9, 0.6]
    cut_out = np.rint(255 * (1.055 * linear ** (1 / 2.4) - 0.055) + np.random.default_rng(0).normal(size=linear.shape))
    table, warning = prepared(cut_out.astype(np.uint8))
    assert "sRGB" in warning and distance(table, hooked_trail()) < 0.05


@pytest.mark.parametrize("depth", [(15,), ()])
def test_several_beads_are_averaged_into_one_psf(depth):
    random, shape = np.random.default_rng(0), (*depth, 72, 72)
    positions = [
        (*random.uniform(-1, 1, len(depth)), *(random.uniform(-2, 2, 2) + 22 * (np.array(at) - 1)))
        for at in np.ndindex(3, 3)
    ]
    beads = sum(random.uniform(200, 2000) * gaussian(shape, 1.4, place) for place in positions)
    table, warning = prepared(with_photon_noise(beads + 50))
    assert "9 beads" in warning and distance(table, gaussian(shape, 1.4)) < 0.05


@pytest.mark.parametrize(("voxel", "stds"), [((100, 100), (3.5, 1.5, 1.5)), ((125, 250), (1.4, 1.2, 1.2))])
def test_another_voxel_is_resampled(voxel, stds):
    table, warning = prepared(deblur.MeasuredKernel(gaussian((36, 15, 15), stds), voxel), voxel_size=(100, 250))
    assert "resampled" in warning and distance(table, gaussian((15, 15, 15), (1.4, 1.5, 1.5))) < 0.04


@pytest.mark.parametrize(("spoil", "word"), [(np.fft.ifftshift, "corners"), (lambda k: 255 - 255 * k, "inverted")])
def test_a_corner_centred_or_inverted_psf_is_corrected(spoil, word):
    table, warning = prepared(spoil(truth := gaussian((21, 24), (1.5, 2))))
    assert word in warning and distance(table, truth) < 0.01


def test_a_saturated_bead_gives_a_warning():
    assert "saturated" in prepared(np.minimum(with_photon_noise(100 + 8000 * gaussian((25, 25), 2)), 4095))[1]


def test_what_cannot_be_a_psf_is_refused(photo):
    for kernel, cause in (
        (photo, "looks like a picture"),
        (with_photon_noise(np.full((40, 40), 100)), "nothing in it stands out"),
        (deblur.MeasuredKernel(gaussian((9, 9), 1), (352_778,)), "cannot be meant"),
    ):
        with pytest.raises(deblur.SettingsError, match=cause):
            prepared(kernel, voxel_size=80)


def test_optics_take_the_image_s_voxel_and_depth():
    spec = "widefield:na=1.4,wavelength=520"
    assert len(prepared(spec, voxel_size="80,200")[0]) == len(prepared(spec, voxel_size=80, z_step=2.5)[0]) == 9
    assert prepared(spec, (32, 32), voxel_size=(80, 200))[0].ndim == 2
    with pytest.raises(deblur.SettingsError, match="needs plane"):
        prepared(spec, voxel_size=80)
