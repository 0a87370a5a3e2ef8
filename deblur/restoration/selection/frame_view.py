"""A frame as the networks see it: in grey, on the scale of an ordinary picture, and without holes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from deblur.estimate.learned.blur_detector import BlurMap, detect_cells
from deblur.estimate.learned.network import CELL, in_whole_cells, run_in_blocks
from deblur.estimate.scene import Window, grey_of
from deblur.model.canvas import inpainted
from deblur.model.filters import block_means, cells_at
from deblur.restoration.prepare.layout import Frame

# A frame whose values span less of full scale than this is stretched to it, as the networks saw few fainter ones.
_MIN_CONTRAST = 0.25
_SAMPLE_SIDE = 256  # The contrast is measured on at most this many pixels along each axis.
# The detector sees a frame binned to at most this many pixels, which is about what a screen shows. At full size, a
# camera's sharpest picture is softer than that, by its lens and its demosaicing.
_MAX_DETECTED_PIXELS = 2_500_000


@dataclass(frozen=True)
class NetworkScale:
    """The conversion from a frame's solver values to the grey that the networks take: (grey − `black`) · `gain`.

    It depends only on the pixels and their full scale, so a saved config gets the same answers from the networks.
    """

    black: float
    gain: float

    @staticmethod
    def of(frame: Frame) -> "NetworkScale":
        """Return the scale for `frame`. It changes nothing in an ordinary picture."""
        sample = grey_of(frame.read(tuple(slice(None, None, math.ceil(side / _SAMPLE_SIDE)) for side in frame.shape)))
        sample = sample[np.isfinite(sample)]
        dark, bright = np.percentile(sample, [0.2, 99.8]).tolist() if sample.size else (0, 1)
        gain = max(_MIN_CONTRAST / (bright - dark), 1) if bright - dark > 1e-6 else 1
        # Data on a high pedestal, or with negative values, have no black, so their darkest part stands in for it.
        zero = frame.levels.solver_value(0)
        return NetworkScale(zero if zero <= dark and (bright - zero) * gain <= 1.05 else dark, gain)

    def apply(self, grey: np.ndarray) -> np.ndarray:
        """Return `grey` on this scale, with a smooth guess in place of each NaN."""
        return np.asarray(inpainted(((grey - self.black) * self.gain).astype(np.float32)[None])[0])


def detect_blur(frame: Frame, workers: int = 1) -> BlurMap:
    """Run the blur detector on a whole 2-D frame. Cells that are mostly missing count as having no detail."""
    return frame.remembered(BlurMap, lambda: _detected_blur(frame, workers))


def _detected_blur(frame: Frame, workers: int) -> BlurMap:
    binning = math.ceil(math.sqrt(math.prod(frame.shape) / _MAX_DETECTED_PIXELS))
    scale = NetworkScale.of(frame)

    def detect(window: Window) -> np.ndarray:
        """Return the detector's answers for one block of the frame."""
        grey = block_means(in_whole_cells(grey_of(frame.read(window)), binning * CELL), binning)
        answers = detect_cells(scale.apply(grey))
        answers[3:] *= block_means(np.isfinite(grey).astype(np.float32), CELL) > 0.5
        return answers

    return BlurMap(run_in_blocks(detect, frame.shape, binning * CELL, workers), binning)


def blur_map_of_copy(copy: Frame, factor: int, original: BlurMap, workers: int = 1) -> BlurMap:
    """Return the blur map of a small `copy`, in which only what is sharp in the `original` counts as sharp."""
    blur_map = detect_blur(copy, workers)
    side = blur_map.cell_side * factor / original.cell_side
    places = [(np.arange(count) + 0.5) * side for count in blur_map.sharp.shape]
    sharp, total = (
        cells_at(ndimage.uniform_filter(each, max(round(side), 1)), *places)
        for each in (original.weights * original.sharp, original.weights)
    )
    answers = blur_map.answers.copy()
    answers[3] = (sharp / total).clip(0, 1)
    return replace(blur_map, answers=answers)


def without_cells(frame: Frame, cells: np.ndarray, cell_side: int) -> Frame:
    """Return `frame` with the pixels of the marked `cells` added to its mask, or `frame` itself if none are marked."""
    if not cells.any():
        return frame
    marked = cells_at(cells, *(np.arange(length) / cell_side for length in frame.shape))
    mask = np.broadcast_to(marked, frame.pixels.shape) if frame.mask is None else marked | frame.mask
    return replace(frame, mask=mask)
