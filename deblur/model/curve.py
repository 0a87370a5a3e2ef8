"""The sRGB curve, between stored values and light. White is 1 in both."""

import numpy as np


def to_light(stored: np.ndarray) -> np.ndarray:
    return np.asarray(
        np.where(stored <= 0.04045, stored / 12.92, ((np.maximum(stored, 0.04045) + 0.055) / 1.055) ** 2.4)
    )


def to_stored(light: np.ndarray) -> np.ndarray:
    return np.asarray(
        np.where(light <= 0.0031308, light * 12.92, 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055)
    )


def steepness(light: np.ndarray) -> np.ndarray:
    """The slope of `to_stored`."""
    return np.asarray(1.055 / 2.4 * np.maximum(light, 0.0031308) ** (1 / 2.4 - 1))
