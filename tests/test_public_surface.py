"""The public names that users may rely on. Add to these lists, but never remove a name or change its meaning."""

import dataclasses
import inspect
from pathlib import Path

import click
import numpy as np
import pytest

import deblur
from deblur.cli import main
from deblur.io.kernels.files import read_kernel_file
from deblur.jobs.record import OUTCOMES, Record
from deblur.jobs.request.loading import load_request
from deblur.model.kernel_specs import PARAMETERS
from deblur.settings import DECLARATIONS
from deblur.solvers.admm.loop import Step

STORED = Path(__file__).parent / "stored"

NAMES = """
    DeblurError KernelField LeastSquares MeasuredKernel Penalty Result SettingsError Solution blur estimate_kernel
    make_kernel minimize restore restore_files
"""
SETTINGS = """
    kernel strength noise quality linear_light tone_curve local_check region downscale kernel_width
    axes z_step voxel_size mend_kernel light_on_background stretched noise_model coloured_noise
    gain offset nonnegative saturation
    mask skip_padding nodata bayer
    channels sigma q epsilon penalty tv chroma_weight boundary full_scale refine solver iterations
    tolerance alpha alpha_growth alpha_max epsilon_start relaxation inner_iterations precision engine tile
"""
CHOICES = {
    "quality": "standard best",
    "noise_model": "gaussian poisson impulse camera",
    "penalty": "power logistic etp geman laplace",
    "tv": "isotropic anisotropic",
    "boundary": "open periodic",
    "solver": "ilr-admm direct-admm in-loop-admm",
    "precision": "float32 float64",
    "engine": "numba numpy",
}
KERNELS = {
    "auto": "size",
    "gaussian": "std std_x std_y std_z fwhm fwhm_x fwhm_y fwhm_z angle size",
    "disk": "radius",
    "motion": "length angle",
    "box": "size width height angle",
    "moffat": "fwhm beta size",
    "airy": "radius fwhm size",
    "widefield": "na wavelength index pixel plane size planes",
    "confocal": "na wavelength excitation pinhole index pixel plane size planes",
}
ARGUMENTS = {
    "restore": "image kernel reference history workers executor progress settings",
    "restore_files": """
        inputs output report config recursive skip_existing same_settings series reference preview history
        save_kernel save_config jobs scheduler settings
    """,
    "estimate_kernel": "image kernel settings",
    "blur": "image kernel noise seed boundary axes",
    "make_kernel": "kernel",
    "minimize": """
        f A B c sigma penalty q epsilon group_size x0 solver iterations tolerance alpha alpha_growth alpha_max r
        inner_iterations history
    """,
    "LeastSquares": "M b",
    "KernelField": "kernels shape",
    "MeasuredKernel": "values voxel_size",
}
FIELDS = {
    "Result": """
        image kernel settings seconds iterations stop_reason residual history warnings outcome restored_share
        restored_map field predicted_gain_db least_trusted_spot
    """,
    "Solution": "x y p objective iterations stop_reason history",
    "Step": "iteration alpha seconds objective primal_residual dual_residual snr_db",
    "Record": """
        input output status error snr_db psnr_db ssim input_snr_db residual iterations stop_reason seconds warnings
        settings version outcome restored_share fwhm predicted_gain_db
    """,
}
FLAGS = {
    "restore": """
        --alpha --alpha-growth --alpha-max --axes --boundary --chroma-weight --config --depth --engine --epsilon
        --epsilon-start --full-scale --gain --history --inner-iterations --iterations --jobs --json --kernel
        --linear-light --mask --max-pixels --no-linear-light --no-nonnegative --no-refine --noise --noise-model
        --local-check --no-local-check
        --nonnegative --offset --output --penalty --precision --preview --q --quality --quiet --recursive
        --reference --refine --region --downscale --relaxation --report --saturation --save-config --save-kernel
        --scheduler
        --sigma --skip-existing --solver --strength --tile --tolerance --tv --z-step -c -j -o -r
        --bayer --no-bayer --nodata --skip-padding --no-skip-padding --tone-curve --series --same-settings
        --light-on-background --no-light-on-background --mend-kernel --no-mend-kernel --voxel-size
        --kernel-width --stretched --no-stretched --coloured-noise --no-coloured-noise
    """,
    "kernel": """
        --axes --config --kernel --linear-light --mask --max-pixels --no-linear-light --output --region --downscale -c
        -o
        --bayer --no-bayer --nodata --skip-padding --no-skip-padding --tone-curve
    """,
    "blur": "--axes --boundary --config --depth --kernel --max-pixels --noise --output --seed -c -o",
    "compare": """
        --alpha --alpha-growth --alpha-max --axes --boundary --chroma-weight --config --engine --epsilon
        --epsilon-start --full-scale --gain --inner-iterations --iterations --kernel --linear-light --mask
        --max-pixels --no-linear-light --no-nonnegative --no-refine --noise --noise-model
        --local-check --no-local-check --nonnegative --offset
        --output --penalty --precision --q --quality --reference --refine --region --downscale --relaxation --saturation
        --sigma
        --solver --strength --tolerance --tv --z-step -c -o
        --light-on-background --no-light-on-background --mend-kernel --no-mend-kernel --voxel-size
        --kernel-width --stretched --no-stretched --coloured-noise --no-coloured-noise
        --bayer --no-bayer --nodata --skip-padding --no-skip-padding --tone-curve
    """,
}


def split_values(table):
    return {key: text.split() for key, text in table.items()}


def test_library():
    assert NAMES.split() == deblur.__all__
    assert all(getattr(deblur, name).__name__ == name for name in deblur.__all__)
    assert split_values(ARGUMENTS) == {
        name: list(inspect.signature(getattr(deblur, name)).parameters) for name in ARGUMENTS
    }


def test_results_and_records():
    classes = deblur.Result, deblur.Solution, Step
    field_names = {cls.__name__: [each.name for each in dataclasses.fields(cls)] for cls in classes}
    assert split_values(FIELDS) == field_names | {
        "Record": list(Record("a", None, "failed", outcome="failed").as_dict())
    }
    assert list(OUTCOMES) == ["restored", "partial", "sharp", "unsolved", "skipped", "failed"]


def test_settings_and_kernels():
    assert SETTINGS.split() == list(DECLARATIONS)
    assert split_values(CHOICES) == {key: list(DECLARATIONS[key].parse.options) for key in CHOICES}
    assert split_values(KERNELS) == {family: list(names) for family, names in PARAMETERS.items()}


def test_commands():
    context = click.Context(main)
    flags_by_command = {}
    for name in main.list_commands(context):
        options = [each for each in main.get_command(context, name).params if isinstance(each, click.Option)]
        flags_by_command[name] = sorted(flag for each in options for flag in (*each.opts, *each.secondary_opts))
    assert {name: sorted(flags) for name, flags in split_values(FLAGS).items()} == flags_by_command


def test_a_config_saved_in_format_1_opens_whole():
    request = load_request(STORED / "config-1.yaml", {})
    settings = request.settings
    assert (request.depth, settings.axes, settings.saturation, settings.engine) == ("float", "CYX", "off", "numpy")
    first, second = settings.for_channel(0), settings.for_channel(1)
    assert first.kernel == "gaussian:std=1.5"
    np.testing.assert_array_equal(second.kernel, read_kernel_file(STORED / "kernel-1.csv").table)
    assert (first.sigma, second.sigma) == (0.0009368529764147278, 0.002400556498054491)


def test_a_kernel_saved_in_format_1_opens_whole():
    assert read_kernel_file(STORED / "kernel-1.csv").table == pytest.approx(np.array([[1, 2, 0], [0, 4, 1]]) / 8)
