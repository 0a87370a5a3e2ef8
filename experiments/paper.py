"""Rerun the paper's two experiments on the images of a folder. `make reproduce` runs both.

The paper is Sun, Jiang, Cheng and Zhu, "Iteratively Linearized Reweighted Alternating Direction Method of Multipliers
for a Class of Nonconvex Problems". "convergence" follows ILR-ADMM's SNR for four exponents q of the penalty, and
"comparison" compares the three solvers. A variant is one such choice of settings, and a draw is one realisation of the
noise. docs/reproduction.md discusses the results.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
from skimage.color import rgb2gray
from skimage.transform import resize

import deblur
from deblur.cli.exits import one_line_errors
from deblur.cli.messages import print_lines
from deblur.io.images import read_picture
from deblur.jobs.figures.plots import draw_curves, draw_pictures
from deblur.jobs.planning.guard import file_identity, make_folder
from deblur.jobs.planning.inputs import InputSearch
from deblur.jobs.report.csv_files import write_table
from deblur.jobs.request.loading import load_request
from deblur.jobs.running.compare import Trial, Variant, caption, run_trials
from deblur.restoration.metrics import snr
from deblur.restoration.prepare.levels import Extremes, automatic_full_scale
from deblur.settings import SOLVERS

SIDE = 256
NOISE = 0.01
VARIANTS: dict[str, list[Variant]] = {
    "convergence": [{"q": q} for q in (0.2, 0.4, 0.6, 0.8)],
    "comparison": [{"solver": solver} for solver in SOLVERS],
}


def read_scene(path: Path) -> np.ndarray:
    """Read a sharp image and make it like the paper's: grey, in 0..1, and at most 256 pixels a side."""
    picture = read_picture(path)
    pixels = picture.pixels
    if picture.axes not in ("YX", "YXS") or picture.samples == 4 or not np.isfinite(pixels).all():
        raise deblur.DeblurError(f"{path}: the experiments take one grey or RGB picture without NaN from each file")
    scene = pixels / np.float64(automatic_full_scale(pixels.dtype, Extremes.of(pixels, None)))
    scene = rgb2gray(scene) if scene.ndim == 3 else scene
    if max(scene.shape) > SIDE:
        scene = resize(scene, [max(1, round(side * SIDE / max(scene.shape))) for side in scene.shape])
    if not np.ptp(scene):
        raise deblur.DeblurError(f"{path}: the picture is flat, so it has no SNR")
    return scene


@dataclass(frozen=True, eq=False)
class Study:
    """The restorations of one image under every variant and noise draw.

    Attributes:
        name: The image's file name.
        scene: The sharp image.
        blurred: The blurred and noisy input of each draw.
        trials: The restorations, indexed by variant and then by draw.
    """

    name: str
    scene: np.ndarray
    blurred: list[np.ndarray]
    trials: list[tuple[Trial, ...]]

    @staticmethod
    def run(name: str, scene: np.ndarray, settings: dict[str, Any], variants: list[Variant], draws: int) -> Study:
        """Blur `scene`, add `draws` realisations of noise, and restore each with `settings` under every variant."""
        noiseless = deblur.blur(scene, settings["kernel"])
        blurred = [noiseless + np.random.default_rng(seed).normal(0, NOISE, scene.shape) for seed in range(draws)]
        by_draw = [list(run_trials(image, scene, settings, variants)) for image in blurred]
        return Study(name, scene, blurred, list(zip(*by_draw, strict=True)))

    @property
    def input_snr(self) -> float:
        """The mean SNR of the blurred inputs, in dB."""
        return float(np.mean([snr(self.scene, image) for image in self.blurred]))

    def curve(self, variant: int) -> np.ndarray:
        """Return the SNR in dB after each iteration, averaged over the draws, for the variant with this index."""
        return np.mean([[step.snr_db for step in trial.result.history] for trial in self.trials[variant]], axis=0)

    def row(self, variant: int) -> dict[str, Any]:
        """Return the row of table.csv for the variant with this index: its final and peak SNR, and its time."""
        trials, curve = self.trials[variant], self.curve(variant)
        first = trials[0].row()
        scores = np.array([trial.snr_db for trial in trials])
        return {
            "image": self.name,
            "solver": first["solver"],
            "q": first["q"],
            "input_snr_db": self.input_snr,
            "snr_db": scores.mean(),
            "snr_std_db": scores.std(ddof=1) if len(trials) > 1 else None,
            "peak_snr_db": curve.max(),
            "peak_iteration": curve.argmax() + 1,
            "seconds": np.mean([trial.result.seconds for trial in trials]),
        }


def draw_convergence(folder: Path, studies: Sequence[Study]) -> None:
    """Plot SNR against iteration into `folder`, with a panel for each q and a curve for each image."""
    panels = [
        (trials[0].label, [(study.name, study.curve(variant)) for study in studies])
        for variant, trials in enumerate(studies[0].trials)
    ]
    for suffix in ("png", "pdf"):
        draw_curves(folder / f"curves.{suffix}", "Convergence of ILR-ADMM", "SNR (dB)", panels)


def draw_comparison(folder: Path, studies: Sequence[Study]) -> None:
    """Draw each image's restorations and SNR curves under the three solvers into `folder`.

    The pictures are those of the first draw. Their captions, like the curves, are means over all draws.
    """
    for number, study in enumerate(studies, start=1):
        stem = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', Path(study.name).stem)[:40].strip('-') or 'image'}"
        pictures = [(caption("Original", None), study.scene), (caption("Blurred", study.input_snr), study.blurred[0])]
        curves = []
        for variant, (trial, *_) in enumerate(study.trials):
            row = study.row(variant)
            pictures.append((caption(trial.label, row["snr_db"], row["seconds"]), trial.result.image))
            curves.append((trial.label, study.curve(variant)))
        for suffix in ("png", "pdf"):
            draw_pictures(folder / f"pictures-{stem}.{suffix}", study.name, pictures, "YX")
            draw_curves(folder / f"curves-{stem}.{suffix}", study.name, "SNR (dB)", [("", curves)])


def write_results(folder: Path, experiment: str, studies: Sequence[Study]) -> None:
    """Replace the figures and CSV files in `folder`. table.csv goes last, as make takes it to mean that all is done."""
    for pattern in ("table.csv", "pictures-[0-9]*.p[nd][gf]", "curves-[0-9]*.p[nd][gf]"):
        for earlier in folder.glob(pattern):
            earlier.unlink()
    (draw_convergence if experiment == "convergence" else draw_comparison)(folder, studies)
    runs = [(study.row(index), study.curve(index)) for study in studies for index in range(len(study.trials))]
    points = (row | {"iteration": k, "snr_db": value} for row, curve in runs for k, value in enumerate(curve, start=1))
    write_table(folder / "history.csv", ["image", "solver", "q", "iteration", "snr_db"], points)
    write_table(folder / "table.csv", list(runs[0][0]), (row for row, _ in runs))


@click.command()
@click.argument("experiment", type=click.Choice(list(VARIANTS)))
@click.argument("config", type=click.Path(path_type=Path))
@click.argument("images", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--draws", type=click.IntRange(1), default=10, show_default=True, help="Noise draws to average.")
def main(experiment: str, config: Path, images: Path, folder: Path, draws: int) -> None:
    """Run an experiment with the settings of CONFIG on the folder IMAGES, and write its results into FOLDER."""
    with one_line_errors():
        if file_identity(images) == file_identity(folder):
            raise deblur.SettingsError(f"{folder} holds the images, and will not be written to")
        # The full scale is fixed at 1, so that it is the same for a picture of low contrast.
        settings = load_request(config, {"full_scale": 1}).settings.as_dict()
        scenes = {each.path.name: read_scene(each.path) for each in InputSearch().inputs([images])}
        make_folder(folder)
        studies = []
        for name, scene in scenes.items():
            studies.append(study := Study.run(name, scene, settings, VARIANTS[experiment], draws))
            for variant, trials in enumerate(study.trials):
                row = study.row(variant)
                print_lines(f"{name:<20} {trials[0].label:<13} {row['snr_db']:6.2f} dB {row['seconds']:6.2f} s")
        write_results(folder, experiment, studies)
        print_lines(f"Tables and figures are in {folder}")


if __name__ == "__main__":
    main()
