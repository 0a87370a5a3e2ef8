"""Simulated shots: a scene, a blur and a camera, each drawn at random, together with the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur.estimate.learned.blur_detector import OWN_VARIANCE
from deblur.estimate.learned.network import CELL
from deblur.estimate.scene import grey_of
from deblur.model.filters import block_means
from deblur.model.tone_curves import SRGB
from experiments.training import blurs, camera
from experiments.training.blurs import NO_BLUR, CloudField
from experiments.training.scenes import log_uniform, random_scene

# The share of each kind of shot. The last three have two layers, each with a blur of its own.
KINDS = {"uniform": 0.55, "sharp": 0.11, "roll": 0.08, "lens": 0.07, "subject": 0.09, "depth": 0.05, "mixed": 0.05}
_MARGIN = 12  # The scene extends this many pixels beyond the frame, so that the border is blurred by what is unseen.


@dataclass(frozen=True, eq=False)
class Shot:
    """A blurred picture, and all that is known about it.

    Attributes:
        kind: A key of `KINDS`.
        pixels: Float32 (samples, side, side), grey or RGB, from 0 to 1.
        truth: The grey picture that the same camera would have made without blur or noise.
        cloud: The blur at one place, or of the more blurred layer.
        log_covariance: The blur's size and direction in each cell, as the blur detector is to give them.
        linear_light: Whether the blur acted on linear intensity, or else on the stored values.
    """

    kind: str
    pixels: np.ndarray
    truth: np.ndarray
    cloud: np.ndarray
    log_covariance: np.ndarray
    linear_light: bool


def random_shot(rng: Generator, pictures: Sequence[Image.Image], side: int, scale: float = 1.0) -> Shot:
    """Simulate one square shot.

    Args:
        rng: The source of every random choice.
        pictures: Sharp RGB pictures to take scenes from.
        side: The shot's side in pixels.
        scale: A factor on the size of the blur.
    """
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    linear_light = rng.random() < 0.8
    # Some pictures are resized after they are taken. The sensor has `zoom` pixels for each of the picture's.
    zoom = log_uniform(rng, 0.65, 1.6) if rng.random() < 0.15 and side < 300 else 1
    canvas = round(zoom * (side + 2 * _MARGIN))
    layers = _layer_blurs(rng, kind, scale)

    sharp = blurred = log_covariance = np.float32(0)
    for index, blur in enumerate(layers):
        scene, own_variance = random_scene(rng, pictures, canvas)
        scene = scene if linear_light else SRGB.to_stored(scene.clip(0, 1))
        opacity = _silhouette(rng, canvas) if index else np.ones((1, canvas, canvas), np.float32)
        sharp = opacity * scene + (1 - opacity) * sharp
        layer = blur.apply(np.concatenate([opacity * scene, opacity]) if index else scene, zoom)
        blurred = layer[:3] + (1 - layer[3:]) * blurred if index else layer
        own_variance = own_variance / zoom**2 + 0.2 * max(zoom**-2 - 1, 0)
        sizes = sum(
            _log_covariance(cloud, own_variance)[:, None, None] * weight
            for cloud, weight in blur.weighted_clouds(side + 2 * _MARGIN)
        )
        opacity = camera.resized(opacity, side + 2 * _MARGIN)
        log_covariance = opacity * sizes + (1 - opacity) * log_covariance

    if rng.random() < (0.1 if linear_light else 0.6):
        sharp, blurred = grey_of(sharp)[None], grey_of(blurred)[None]
    if linear_light:
        development = camera.Development.random(rng) if rng.random() < 0.85 else camera.Development()
        sharp, blurred = development.apply(sharp), camera.photograph(rng, blurred, development)
    else:
        blurred = camera.with_white_noise(rng, blurred)
    inside = np.s_[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    sharp, blurred = (camera.resized(each, side + 2 * _MARGIN)[inside] for each in (sharp, blurred))
    pixels = camera.saved(rng, blurred, 0.75 if linear_light else 0.25).astype(np.float32)
    cloud = max((blur.at(complex(*rng.uniform(-0.6, 0.6, 2))) for blur in layers), key=np.std)
    cells = np.stack([block_means(plane, CELL) for plane in log_covariance[inside]])
    return Shot(kind, pixels, grey_of(sharp), cloud, cells.astype(np.float32), linear_light)


def _layer_blurs(rng: Generator, kind: str, scale: float) -> list[CloudField]:
    """Return the blur of each layer of a shot of this `kind`, from the back to the front."""
    match kind:
        case "uniform":
            return [CloudField.uniform(blurs.any_cloud(rng, scale))]
        case "roll":
            return [blurs.rolling_camera(rng, scale)]
        case "lens":
            return [blurs.uneven_focus(rng, scale)]
        case "subject":  # Either the subject moves, or the camera follows it.
            return [NO_BLUR, CloudField.uniform(blurs.movement(rng, scale))][:: rng.choice([1, -1], p=[0.7, 0.3])]
        case "depth":
            return [CloudField.uniform(blurs.defocus(rng, scale * log_uniform(rng, 2, 16))), NO_BLUR]
        case "mixed":
            return [CloudField.uniform(blurs.any_cloud(rng, scale)) for _ in range(2)]
    return [NO_BLUR]


def _silhouette(rng: Generator, side: int) -> np.ndarray:
    """Return the (1, side, side) opacity of a subject with a random smooth outline."""
    heights = ndimage.zoom(rng.standard_normal((int(rng.integers(2, 5)),) * 2), 8, order=3)
    heights = np.asarray(Image.fromarray(heights.astype(np.float32)).resize((side, side), Image.BICUBIC))
    above = heights - np.quantile(heights[::8, ::8], rng.uniform(0.25, 0.75))
    return np.clip(0.5 + above / (np.hypot(*np.gradient(heights)) + 1e-9), 0, 1)[None].astype(np.float32)


def _log_covariance(cloud: np.ndarray, own_variance: float) -> np.ndarray:
    """Return the blur detector's three numbers for a cloud, in a scene that was already blurred by `own_variance`."""
    centred = cloud - cloud.mean()
    mean_variance = np.mean(np.abs(centred) ** 2) / 2 + own_variance + OWN_VARIANCE
    oblong = np.mean(centred**2) / 2  # Its size is half the difference of the variances, and its angle is doubled.
    along, across = (math.log(mean_variance + sign * abs(oblong)) / 2 for sign in (1, -1))
    direction = (along - across) / 2 * np.exp(1j * np.angle(oblong))
    return np.array([(along + across) / 2, direction.real, direction.imag], np.float32)
