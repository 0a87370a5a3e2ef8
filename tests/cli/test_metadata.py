"""A file's tone curve, mosaic and optics metadata are used, and the user is told which values are missing."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import yaml
from astropy.io import fits
from scipy import ndimage

import deblur
from benchmarks import camera
from benchmarks.scenes import sample
from deblur.io.images import read_picture

SAMPLES = Path(__file__).parents[2] / "sample_images"
SHAKE = camera.path_kernel(camera.shake_path(3, 11))
RGB = {"photometric": "rgb"}
PRIMARIES = {"whitepoint": (0.3127, 0.329, 1), "primaries": (0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1)}


def as_uint16(values):
    return np.rint(65535 * values).astype(np.uint16)


def with_profile(gamma, dtype=np.uint16):
    def write(name, linear):
        icc, values = bytes(imagecodecs.cms_profile("rgb", gamma=gamma, **PRIMARIES)), linear ** (1 / gamma)
        tifffile.imwrite(name, as_uint16(values) if dtype is np.uint16 else values.astype(dtype), iccprofile=icc, **RGB)

    return write


FILES = {
    "profile.tif": (with_profile(1.0), 1),
    "prophoto.tif": (with_profile(1.8), 1.8),
    "curved_floats.tif": (with_profile(1.8, np.float32), 1.8),
    "floats.tif": (lambda name, linear: tifffile.imwrite(name, linear.astype(np.float32), **RGB), 1),
    "grey.ome.tif": (lambda name, linear: tifffile.imwrite(name, as_uint16(linear[..., 1])), 1),
    "grey.fits": (lambda name, linear: fits.writeto(name, as_uint16(linear[::-1, :, 1])), 1),
}


@pytest.mark.parametrize("name", FILES)
def test_clipped_highlights_are_restored_under_the_files_tone_curve(run, name):
    write, gamma = FILES[name]
    scene = 0.7 * camera.daylight(sample("astronaut")[:256, 100:355])
    scene[30:35, 40:45] = scene[90:95, 100:105] = 40
    shot = (camera.convolved(scene, SHAKE) + np.random.default_rng(0).normal(0, 0.002, scene.shape)).clip(0, 1)
    write(name, shot)
    np.save("shake.npy", SHAKE)

    def gain_db(options):
        run(f"restore {name} -o out.{name} --engine numba {options}")
        before, after = (read_picture(Path(each)).pixels for each in (name, f"out.{name}"))
        truth, white = (scene if before.ndim == 3 else scene[..., 1]).clip(0, 1), before.max()
        errors = [np.mean(((each / white).clip(0, 1) ** (gamma / 2) - truth**0.5) ** 2) for each in (before, after)]
        return 10 * np.log10(errors[0] / errors[1])

    automatic = gain_db("--kernel shake.npy --save-config c.yaml")
    assert automatic > max(6, gain_db("--kernel shake.npy --tone-curve srgb") + 0.5)
    assert gain_db("-c c.yaml") == automatic


def test_the_users_settings_override_the_tone_curve_that_a_format_implies(run, records):
    tifffile.imwrite("a.tif", sample("coffee")[:40, :48].astype(np.float32) / 255, **RGB)
    line = "restore a.tif --kernel disk:radius=2 --iterations 1 --json"
    curves = [
        records(run(f"{line} {options}").stdout)[0]["settings"].get("tone_curve")
        for options in ("", "--linear-light", "--noise-model camera", "--sigma 0.001", "--tone-curve 2.20")
    ]
    assert curves == ["linear", None, None, None, "2.2"]


def test_a_mosaic_that_is_not_two_by_two_is_refused(run, refused, picture):
    fits.writeto("a.fits", picture("a.png"), fits.Header({"BAYERPAT": "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"}))
    for line in ("restore a.fits --kernel disk:radius=2", "restore a.fits --bayer", "kernel a.fits -o k.npy"):
        assert "BAYERPAT" in refused(line, code=1)
    assert "BAYERPAT" in refused("restore a.fits --kernel disk:radius=2 --sigma 0.01", code=1)
    run("restore a.fits --kernel disk:radius=2 --no-bayer")


@pytest.mark.parametrize("options", ["", "--nonnegative"])
def test_a_change_of_flux_is_reported(run, options):
    rng = np.random.default_rng(0)
    stack = 500 * rng.poisson(ndimage.gaussian_filter(20.0 * (rng.random((4, 40, 44)) < 0.005), (0, 1, 1)))
    tifffile.imwrite("a.tif", stack.astype(np.uint16), imagej=True, metadata={"axes": "ZYX"})
    printed = run(f"restore a.tif -o b.tif --kernel gaussian:std=1 {options}").stderr
    excess = tifffile.imread("b.tif").sum() / stack.sum() - 1
    assert excess > 0.02
    assert f"{100 * excess:.0f}% more light" in printed
    assert ("--depth counts" in printed) is not bool(options)
    if not options:
        assert run("restore a.tif -o c.tif --kernel gaussian:std=1 --depth counts").stderr == ""
        assert tifffile.imread("c.tif").sum() == pytest.approx(stack.sum(), rel=0.02)


def ome_stack(name, na=None, height=0.08, **channel):
    stack = tifffile.imread(SAMPLES / "science" / "filaments.tif")[6:14, :32, :32]
    sizes = {"PhysicalSizeX": 0.08, "PhysicalSizeY": height, "PhysicalSizeZ": 0.2}
    tifffile.imwrite(name, stack, metadata={"axes": "ZYX", **sizes, "Channel": channel})
    if na:
        objective = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="{na}"/></Instrument><Image '
        tifffile.tiffcomment(name, tifffile.tiffcomment(name).replace("<Image ", objective, 1).encode())
    return stack


@pytest.mark.parametrize(
    ("family", "channel"),
    [("widefield", {}), ("confocal", {"ExcitationWavelength": 488, "PinholeSize": 0.45})],
)
def test_a_z_stack_gets_the_psf_of_its_optics_metadata(run, family, channel):
    stack = ome_stack("a.ome.tif", 1.4, EmissionWavelength=520, **channel)
    printed = run("restore a.ome.tif -o b.tif --iterations 5 --save-config c.yaml").stdout
    assert f"PSF from the file's optics: --kernel {family}:pixel=80,plane=200,na=1.4,wavelength=520" in printed
    assert "stars" not in printed
    run(f"restore a.ome.tif -o c.tif --iterations 5 --kernel {family}")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("c.tif"))
    assert not np.array_equal(tifffile.imread("b.tif"), stack)
    assert yaml.safe_load(Path("c.yaml").read_text())["kernel"].startswith(family)


@pytest.mark.parametrize(
    ("optics", "advice"),
    [
        ({}, "--kernel widefield:na=...,wavelength=... with"),
        ({"na": 1.4}, "--kernel widefield:wavelength=... with"),
        (
            {"na": 1.4, "EmissionWavelength": 520, "AcquisitionMode": "LaserScanningConfocalMicroscopy"},
            "--kernel confocal:excitation=...,pinhole=... with",
        ),
        ({"na": 1.4, "EmissionWavelength": 520, "AcquisitionMode": "SPIM"}, "no model"),
        ({"na": 1.4, "EmissionWavelength": 520, "IlluminationType": "Transmitted"}, "no model"),
        ({"na": 1.4, "EmissionWavelength": 520, "ContrastMethod": "DIC"}, "no model"),
    ],
)
def test_a_z_stack_without_all_its_optics_is_left_alone_with_advice(run, records, optics, advice):
    stack = ome_stack("a.ome.tif", **optics)
    (record,) = records(run("restore a.ome.tif -o b.ome.tif --json").stdout)
    assert record["outcome"] == "unsolved"
    assert advice in record["warnings"][0]
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif"), stack)


@pytest.mark.parametrize("axes", ["ZYX", None])
def test_the_library_names_all_that_a_stack_needs(axes):
    result = deblur.restore(np.stack([sample("camera")[100:164, 200:264]] * 5), axes=axes)
    assert result.outcome == "unsolved"
    assert "widefield:na=...,wavelength=...,pixel=...,plane=..." in result.warnings[0]


def test_an_unlabelled_stack_whose_planes_are_restored_is_told_of_the_psf_too():
    plane = deblur.blur(sample("grey256/camera"), "motion:length=9,angle=20", noise=0.005, seed=0)
    result = deblur.restore(np.stack([plane] * 2))
    assert result.restored_share > 0.5
    assert "widefield:na=..." in result.warnings[0]


def test_one_error_names_all_the_missing_optics():
    with pytest.raises(deblur.SettingsError, match=r"needs wavelength .* excitation .* pinhole .* pixel .* plane"):
        deblur.restore(np.ones((5, 16, 16)), "confocal:na=1.4", axes="ZYX")


@pytest.mark.parametrize("options", ["", "--kernel moffat:auto", "--bayer"])
@pytest.mark.parametrize("region", ["20,20,500,100", "900,0,50,50", "0,0,0,50"])
def test_a_star_field_has_its_region_checked(refused, options, region):
    Path("a.fits").write_bytes((SAMPLES / "science" / "stars.fits").read_bytes())
    for command in ("restore a.fits", "kernel a.fits -o k.npy"):
        assert f"region {region} is not inside the picture of 160×160" in refused(
            f"{command} {options} --region {region}"
        )


@pytest.mark.parametrize("side", [64, 200])
def test_the_papers_config_prints_its_solver_and_every_solver_gets_one_engine(run, records, picture, side):
    picture("a.png", shape=(side, side))
    Path("c.yaml").write_text("kernel: {type: gaussian, size: 9, std: 5}\nq: 0.5\nepsilon: 1e-7\nsigma: 1e-4\n")
    for solver in ("ilr-admm", "direct-admm", "in-loop-admm"):
        line = f"restore a.png -c c.yaml --solver {solver} --tolerance 1"
        printed, (record,) = run(line).stdout, records(run(f"{line} --json").stdout)
        assert f"(solver {solver}, engine numpy)" in printed
        assert f"epsilon_start {record['settings']['epsilon_start']:.3g}" in printed


@pytest.mark.parametrize("height", [0.08, 0.16])
def test_a_psf_from_the_optics_warns_of_oblong_pixels(run, height):
    ome_stack("a.ome.tif", 1.4, height, EmissionWavelength=520)
    assert ("not square" in run("restore a.ome.tif --iterations 2").stderr) is (height != 0.08)


def test_the_other_commands_take_a_z_stack_too(run):
    ome_stack("a.ome.tif", 1.4, EmissionWavelength=520)
    run("kernel a.ome.tif -o k.npy")
    assert np.load("k.npy").ndim == 2
    ome_stack("b.ome.tif", 1.4)
    assert "--kernel widefield:wavelength=... with" in run("compare b.ome.tif --solver ilr-admm").stderr


@pytest.mark.parametrize("kernel", ["widefield:na=1.4,wavelength=520,size=15", "k.npy"])
def test_a_config_saved_from_several_series_gives_each_its_pixels_again(run, kernel):
    stack = ome_stack("one.ome.tif")
    np.save("k.npy", deblur.make_kernel("gaussian:std=1"))
    with tifffile.TiffWriter("a.ome.tif") as file:
        for size, pixels in ((0.06, stack), (0.12, stack // 2)):
            file.write(pixels, metadata={"axes": "ZYX", **{f"PhysicalSize{axis}": size for axis in "XYZ"}})
    run(f"restore a.ome.tif -o b.ome.tif --kernel {kernel} --iterations 3 --save-config c.yaml")
    run("restore a.ome.tif -o c.ome.tif -c c.yaml")
    for series in (0, 1):
        np.testing.assert_array_equal(*(tifffile.imread(f"{name}.ome.tif", series=series) for name in "bc"))
