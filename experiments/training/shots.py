"""Simulated shots: a scene, a blur and a camera, each drawn at random, together with the truth."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur.estimate.learned.blur_detector import OWN_VARIANCE
from deblur.estimate.learned.network import CELL
from deblur.estimate.scene import grey_of
from deblur.model.filters import block_means
from deblur.model.tone_curves import SRGB, gamma_curve
from experiments.training import blurs, camera
from experiments.training.blurs import NO_BLUR, CloudField
from experiments.training.scenes import log_uniform, random_scene

# The share of each kind of shot. The last two have two layers, each with a blur of its own.
KINDS = {"uniform": 0.58, "sharp": 0.13, "roll": 0.08, "lens": 0.07, "subject": 0.1, "mixed": 0.04}
# So many sharp shots, and so many under a uniform blur, have a soft background. It is meant, so the truth has it too.
_SHALLOW_SHARES = {"sharp": 0.4, "uniform": 0.13}
_MARGIN = 12  # The scene extends this many pixels beyond the frame, so that the border is blurred by what is unseen.


@dataclass(frozen=True, eq=False)
class Shot:
    """A blurred picture, and all that is known about it.

    Attributes:
        kind: A key of `KINDS`.
        pixels: Float32 (samples, side, side), grey or RGB, from 0 to 1.
        truth: The grey picture that the same camera would have made without blur or noise.
        cloud: The blur at one place, or of the more blurred layer.
        background_cloud: The blur of a background that is soft in the truth too, or a point if there is none.
        log_covariance: The blur's size and direction in each cell, as the blur detector is to give them.
        linear_light: Whether the blur acted on linear intensity, or else on the stored values.
    """

    kind: str
    pixels: np.ndarray
    truth: np.ndarray
    cloud: np.ndarray
    background_cloud: np.ndarray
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
    linear_light = rng.random() < 0.75
    # Some pictures are resized after they are taken. The sensor has `zoom` pixels for each of the picture's.
    zoom = log_uniform(rng, 0.65, 1.6) if rng.random() < 0.15 and side < 300 else 1
    size = side + 2 * _MARGIN
    canvas = round(zoom * size)
    layers = _layer_blurs(rng, kind, scale)
    is_shallow = rng.random() < _SHALLOW_SHARES.get(kind, 0)
    background_cloud = blurs.defocus(rng, scale * log_uniform(rng, 1.5, 14)) if is_shallow else NO_BLUR.at(0)
    # The values on which a blur acts are usually a picture's. Some are an instrument's, which has little or no curve.
    curve = SRGB if rng.random() < 0.7 else gamma_curve(rng.uniform(1.01, 1.8), 0.05)

    sharp = blurred = log_covariance = np.float32(0)
    for index, blur in enumerate(layers):
        scene, own_variance = random_scene(rng, pictures, canvas)
        own_variance = np.full((size, size), own_variance / zoom**2 + 0.2 * max(zoom**-2 - 1, 0), np.float32)
        if is_shallow:
            background = CloudField.uniform(background_cloud).apply(random_scene(rng, pictures, canvas)[0], zoom)
            in_front = _silhouette(rng, canvas)
            scene = in_front * scene + (1 - in_front) * background
            own_variance += (camera.resized(in_front, size)[0] < 0.5) * np.float32(np.var(background_cloud) / 2)
        scene = scene if linear_light else curve.to_stored(scene.clip(0, 1))
        opacity = _silhouette(rng, canvas) if index else np.ones((1, canvas, canvas), np.float32)
        sharp = opacity * scene + (1 - opacity) * sharp
        layer = blur.apply(np.concatenate([opacity * scene, opacity]) if index else scene, zoom)
        blurred = layer[:3] + (1 - layer[3:]) * blurred if index else layer
        sizes = sum(_log_covariance(cloud, own_variance) * weight for cloud, weight in blur.weighted_clouds(size))
        opacity = camera.resized(opacity, size)
        log_covariance = opacity * sizes + (1 - opacity) * log_covariance

    if rng.random() < (0.15 if linear_light else 0.45):
        sharp, blurred = grey_of(sharp)[None], grey_of(blurred)[None]
    sharp, blurred = _developed(rng, sharp, blurred, linear_light)
    inside = np.s_[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    sharp, blurred = (camera.resized(each, size)[inside] for each in (sharp, blurred))
    pixels = camera.saved(rng, blurred, 0.7 if linear_light else 0.45).astype(np.float32)
    cloud = max((blur.at(complex(*rng.uniform(-0.6, 0.6, 2))) for blur in layers), key=np.std)
    cells = np.stack([block_means(plane, CELL) for plane in log_covariance[inside]])
    return Shot(kind, pixels, grey_of(sharp), cloud, background_cloud, cells.astype(np.float32), linear_light)


def _developed(
    rng: Generator, sharp: np.ndarray, blurred: np.ndarray, linear_light: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stored values of the truth and of the noisy shot, through a random camera.

    Either tone can have a camera's noise and sharpening, or white noise alone. The gain predictor must then tell the
    right tone from the result, and cannot guess it from the noise.
    """
    development = camera.Development.random(rng) if rng.random() < 0.85 else camera.Development()
    has_white_noise = rng.random() < (0.1 if linear_light else 0.5)
    if has_white_noise:
        development = replace(development, sharpening=0)
    if not linear_light:  # The curve that is undone here is put back by the development.
        development = replace(development, curve=SRGB, shoulder=0, contrast=0)
        sharp, blurred = SRGB.to_linear(sharp), SRGB.to_linear(blurred.clip(0))
    if has_white_noise:
        return development.apply(sharp), camera.with_white_noise(rng, development.apply(blurred))
    return development.apply(sharp), camera.photograph(rng, blurred, development)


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
        case "mixed":
            return [CloudField.uniform(blurs.any_cloud(rng, scale)) for _ in range(2)]
    return [NO_BLUR]


def _silhouette(rng: Generator, side: int) -> np.ndarray:
    """Return the (1, side, side) opacity of a subject with a random smooth outline."""
    heights = ndimage.zoom(rng.standard_normal((int(rng.integers(2, 5)),) * 2), 8, order=3)
    heights = np.asarray(Image.fromarray(heights.astype(np.float32)).resize((side, side), Image.BICUBIC))
    above = heights - np.quantile(heights[::8, ::8], rng.uniform(0.25, 0.75))
    return np.clip(0.5 + above / (np.hypot(*np.gradient(heights)) + 1e-9), 0, 1)[None].astype(np.float32)


def _log_covariance(cloud: np.ndarray, own_variance: np.ndarray) -> np.ndarray:
    """Return the blur detector's three planes for a cloud, in a scene that was already blurred by `own_variance`."""
    centred = cloud - cloud.mean()
    mean_variance = own_variance + float(np.var(cloud) / 2 + OWN_VARIANCE)
    oblong = complex(np.mean(centred**2) / 2)  # Its size is half the variances' difference, and its angle is doubled.
    along, across = (np.log(mean_variance + sign * abs(oblong)) / 2 for sign in (1, -1))
    angle = cmath.phase(oblong)
    return np.stack([along + across, (along - across) * math.cos(angle), (along - across) * math.sin(angle)]) / 2
