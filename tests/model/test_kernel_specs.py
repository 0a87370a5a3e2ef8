import numpy as np
import pytest

from deblur import SettingsError, make_kernel
from deblur.model.kernel_specs import names_a_family, parse_spec


@pytest.mark.parametrize(
    "spec",
    [" Gaussian : STD = 1.5 , size=7,", "gaussian:size=7.0,std=3/2", {"Type": "gaussian", "std": "15e-1", "size": 7}],
)
def test_spellings_of_one_kernel(spec):
    np.testing.assert_array_equal(make_kernel(spec), make_kernel("gaussian:std=1.5,size=7"))


@pytest.mark.parametrize("text", ["disk:radius=9", "motion:length=20.123456789012,angle=-30", "disk:auto", "auto"])
def test_a_spec_prints_as_it_is_read(text):
    assert str(parse_spec(text)) == text


def test_which_specs_are_estimated():
    assert all(parse_spec(spec).estimated for spec in (None, "auto", "auto:size=31", "motion:auto"))
    assert not parse_spec("disk:radius=2").estimated


def test_specs_are_distinguished_from_file_names():
    assert all(map(names_a_family, ["disk", "disk:radius=2", "gausian:std=2", "auto"]))
    assert not any(map(names_a_family, ["psf.npy", "disk.png", r"C:\psf.tif", "kernels/disk"]))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("gausian:std=2", "did you mean 'gaussian'"),
        ("gaussian:sigma=2", "called 'std'"),
        ("disk:raduis=2", "did you mean 'radius'"),
        ("gaussian", "needs std"),
        ("gaussian:std_x=2", "needs std"),
        ("box:width=2", "needs size"),
        ("gaussian:std=2,fwhm=3", "not both"),
        ("airy:radius=2,fwhm=3", "not both"),
        ("disk:radius=2,radius=3", "twice"),
        ("disk:radius=2,5", "decimal point"),
        ("disk:radius=0", "radius must be"),
        ("disk:radius=nan", "radius must be"),
        ("gaussian:std=1,size=2.5", "whole number"),
        ("gaussian:std=2000", "too large"),
        ("disk:radius=2000", "too large"),
        ("gaussian:std=200,std_z=200", "too large"),
        ("box:auto", "can be fitted"),
        ("disk:auto", "estimated from an image"),
        ({"std": 2}, "needs a type"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(spec, cause):
    with pytest.raises(SettingsError, match=cause):
        make_kernel(spec)
