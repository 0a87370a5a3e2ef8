"""The local check: where a kernel does not fit, the pixels stay as they were.

1. The gain predictor compares the solver's result with the input, cell by cell.
2. A part that the blur detector calls sharp, and that the result makes worse, rings far into its surroundings. So the
   frame is solved again with such parts left out of the fit, and compared again.
3. Each cell keeps the share of the result that the predictor gives it.

The networks look at whole frames, in the process that holds the image, so tiles and executors have no say in them.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur.estimate.blind.support import rms_radius
from deblur.estimate.learned.blur_detector import BlurMap
from deblur.estimate.learned.gain_predictor import MIN_GAIN, USUAL_CAUTION, GainMap, binning_for, predict_cells
from deblur.estimate.learned.network import CELL, run_in_blocks
from deblur.estimate.scene import Window, grey_of
from deblur.model.blurs import Blur
from deblur.model.filters import cells_at
from deblur.restoration.prepare.layout import Frame
from deblur.restoration.prepare.levels import nominal_scale, rescaled, stored_as
from deblur.restoration.selection.evidence import caution_for, evidence_in_frame
from deblur.restoration.selection.frame_view import NetworkScale, without_cells

# If one kernel fails on a sharp part, it belongs to a subject. What is soft elsewhere may then be soft by nature, so
# only the parts that surely gain keep anything, together with a rim of a few cells.
_BESIDE_A_SHARP_PART = replace(USUAL_CAUTION, low=0.3, doubt=0)
_SURE_SHARE, _RIM = 0.73, 3
_MIN_SHARP_AREA = 0.03  # A smaller share of the frame is a caption or a stamp.
_STRIP_ROWS = 256  # So many rows are blended at a time, so that a huge frame is never converted to floats whole.


class FrameCheck:
    """The local check of one frame, from its first solve to the blend.

    Args:
        frame: The input.
        output: The solver's result, as (samples, rows, columns) in the output's type. It is changed in place.
        blur: The blur that was undone. The predictor looks at a wide one from further away.
        blur_map: The detector's answers for the input.
        workers: The number of threads.
        compiled: Whether the predictor runs on the compiled engine.

    Attributes:
        gain_map: The predictor's answers for the latest result.
        to_solve: The frame with its sharp parts masked, if it is to be solved again, and otherwise `frame` itself.
        shares: After `decide`, the share of the result that each cell should keep if the blur is right.
        confirms_blur: After `decide`, whether the gain is too large to come from the scene's own softness.
    """

    def __init__(
        self, frame: Frame, output: np.ndarray, blur: Blur, blur_map: BlurMap, workers: int, compiled: bool = False
    ):
        self._frame, self._output, self._workers, self._scale = frame, output, workers, NetworkScale.of(frame)
        self._binning = binning_for(rms_radius(blur.kernel))
        self._blur, self._blur_map, self._compiled = blur, blur_map, compiled
        self.gain_map = self._predict()
        self._left_out = self._harmed_sharp_parts()
        self.to_solve = without_cells(frame, self._left_out, self._binning * CELL)

    def _predict(self) -> GainMap:
        """Run the gain predictor on the whole frame. Missing pixels count as unchanged."""
        frame, scale = self._frame, self._scale
        to_input_scale = nominal_scale(frame.pixels.dtype) / nominal_scale(self._output.dtype)

        def predict(window: Window) -> np.ndarray:
            """Return the predictor's answers for one block."""
            restored = self._output[:, *window]
            result = grey_of(frame.levels.to_solver(restored if to_input_scale == 1 else restored * to_input_scale))
            blurred = grey_of(frame.read(window))
            seen = scale.apply(blurred)
            return predict_cells(
                seen, seen + np.nan_to_num(result - blurred) * scale.gain, self._binning, self._compiled
            )

        return GainMap(*run_in_blocks(predict, frame.shape, self._binning * CELL, self._workers))

    def _harmed_sharp_parts(self) -> np.ndarray:
        """Mark each of the detector's sharp parts that the result makes worse. Some that it finds are thin trails."""
        blur_map, gain_map = self._blur_map, self.gain_map
        # The two networks may have cells of different sizes, so the parts are looked up at the predictor's cells.
        centres = ((np.arange(count) + 0.5) * self._binning / blur_map.binning for count in gain_map.share.shape)
        parts = cells_at(blur_map.sharp_parts(), *centres)
        is_worse = np.bincount(parts.ravel(), (gain_map.error(1) - gain_map.error(0)).ravel()) > 0
        return np.asarray(is_worse[parts] & (parts > 0))

    def check_again(self) -> None:
        """Compare the result of the second solve with the input, once the parts that it left out are put back."""
        frame, mask = self._frame, self.to_solve.mask
        assert mask is not None
        for rows in _strips(frame):
            is_sharp = mask[:, rows] if frame.mask is None else mask[:, rows] & ~frame.mask[:, rows]
            np.copyto(self._output[:, rows], rescaled(frame.pixels[:, rows], self._output.dtype), where=is_sharp)
        gain_map = self._predict()
        self.gain_map = replace(gain_map, share=np.where(self._left_out, np.float32(0), gain_map.share))

    def decide(self) -> None:
        """Set `shares` and `confirms_blur`, from the latest result."""
        within: np.ndarray | float = 1.0
        if self._left_out.mean() > _MIN_SHARP_AREA and max(self._blur.nodes) == 1:
            subject = ndimage.binary_dilation(self.gain_map.main_parts(_SURE_SHARE), iterations=_RIM)
            caution, within = _BESIDE_A_SHARP_PART, ndimage.gaussian_filter(subject.astype(np.float32), 1)
        else:
            caution = caution_for(evidence_in_frame(self._frame, self._blur, self._blur_map))
        if max(self._blur.nodes) > 1 or isinstance(within, np.ndarray):
            # A field or a subject may gain in only a part of the frame, so a small gain over all of it is no warning.
            caution = replace(caution, sure_gain=MIN_GAIN)
        self.shares = self.gain_map.kept_shares(replace(caution, min_gain=MIN_GAIN), within)
        self.confirms_blur = bool(self.gain_map.kept_shares(caution, within).any())

    def blend(self, shares: np.ndarray) -> None:
        """Blend the output with the input, so that each cell keeps its entry in `shares` of the result."""
        _blend(self._frame, self._output, shares, self._binning * CELL)

    def greatest_doubt(self, kept: np.ndarray, shape: tuple[int, ...]) -> tuple[float, tuple[int, int]]:
        """Return the greatest doubt about the shares that were `kept`, and its (x, y) in an image of this `shape`.

        That image is larger than the frame if the frame is its reduced copy.
        """
        doubt = self.gain_map.doubt(kept)
        centre = (np.array(np.unravel_index(doubt.argmax(), doubt.shape)) + 0.5) * self._binning * CELL
        y, x = np.minimum(centre * shape / self._frame.shape, np.subtract(shape, 1))
        return float(doubt.max()), (int(x), int(y))


def _strips(frame: Frame) -> list[slice]:
    return [slice(top, top + _STRIP_ROWS) for top in range(0, frame.shape[0], _STRIP_ROWS)]


def _blend(frame: Frame, output: np.ndarray, shares: np.ndarray, cell_side: int) -> None:
    """Move `output` back towards the input, so that it keeps the `shares`, interpolated between the cells' centres."""
    places = [(np.arange(side, dtype=np.float32) + 0.5) / cell_side - 0.5 for side in frame.shape]
    by_column = _interpolated(shares.T, places[1]).T
    for rows in _strips(frame):
        share = _interpolated(by_column, places[0][rows])
        if share.min() == 1:
            continue
        original, result = rescaled(frame.pixels[:, rows], output.dtype), output[:, rows]
        with np.errstate(invalid="ignore"):
            mixed = stored_as(share * result + (1 - share) * original, output.dtype)
        # A pixel that was missing has no value to go back to, unless the whole frame is left as it is.
        is_known = np.isfinite(frame.pixels[:, rows]) & (True if frame.mask is None else ~frame.mask[:, rows])
        is_mixed = (share < 1) & (result != original) & (is_known | (not shares.any()))
        np.copyto(result, np.where(share == 0, original, mixed), where=is_mixed)


def _interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate linearly between `rows`, at fractional row numbers. The end rows continue outwards."""
    places = places.clip(0, len(rows) - 1)
    above = places.astype(int)
    below = np.minimum(above + 1, len(rows) - 1)
    return np.asarray(rows[above] + (places % 1)[:, None] * (rows[below] - rows[above]))
