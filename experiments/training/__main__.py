"""Rebuilds the weights of both networks from a folder of sharp pictures. Run it as `make train SCENES=folder`."""

import math
from functools import partial
from pathlib import Path

import click
import numpy as np
import torch

from deblur.estimate.learned.network import WEIGHTS_FOLDER
from deblur.parallel import usable_cores
from deblur.restoration.tiling.memory import keep_freed_memory
from experiments.training import datasets, losses, validation
from experiments.training.examples import detector_example, gain_example
from experiments.training.model import Network, fit

# These sizes make a run last about 50 minutes on two cores.
_HELD_OUT_SHOTS, _GAIN_SHOTS, _DETECTOR_SHOTS = 300, 4800, 8000
_GAIN_STEPS, _DETECTOR_STEPS = 9000, 4500


@click.command(help=__doc__)
@click.argument("scenes", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seed", default=0, type=click.IntRange(0), help="The seed of every random choice.")
@click.option("--work", default="results/training", type=click.Path(path_type=Path), help="Where examples are kept.")
@click.option("--reuse", is_flag=True, help="Take the examples that an earlier run left there.")
@click.option("--size", default=1.0, type=click.FloatRange(0, min_open=True), help="A factor on examples and steps.")
@click.option("--validate", is_flag=True, help="Only measure the weights that the package has.")
def main(scenes: Path, seed: int, work: Path, reuse: bool, size: float, validate: bool) -> None:
    """Make the examples, train both networks, save their weights in the package, and measure them."""
    try:
        training, held_out = datasets.split_pictures(scenes)
    except ValueError as error:
        raise click.ClickException(str(error)) from None
    make = partial(datasets.make_examples, folder=work, reuse=reuse)
    checks = make(gain_example, held_out, math.ceil(size * _HELD_OUT_SHOTS), (seed, 0))
    if not validate:
        restored = make(gain_example, training, math.ceil(size * _GAIN_SHOTS), (seed, 1))
        shots = [each.shot for each in restored]
        shots += make(detector_example, training, math.ceil(size * _DETECTOR_SHOTS), (seed, 2))
        keep_freed_memory()
        torch.set_num_threads(usable_cores())
        weights = {}
        for name, layout, loss, examples, steps in (
            ("gain_predictor", (4, (24, 40, 64), 3), losses.gain_loss, restored, _GAIN_STEPS),
            ("blur_detector", (3, (16, 32, 48), 5), losses.detector_loss, shots, _DETECTOR_STEPS),
        ):
            torch.manual_seed(seed)
            network = Network(*layout)
            fit(network, partial(loss, examples=examples, rng=np.random.default_rng(seed)), math.ceil(size * steps))
            weights[name] = network.exported()
        # Nothing is saved until both are trained, so that an interrupted run leaves the package as it was.
        for name, layers in weights.items():
            np.savez(WEIGHTS_FOLDER / f"{name}.npz", **layers)
    click.echo(f"\nOn {len(checks)} shots of {len(held_out)} held-out pictures:\n")
    validation.report_gain_predictor(checks)
    validation.report_blur_detector([each.shot for each in checks])


if __name__ == "__main__":
    main()
