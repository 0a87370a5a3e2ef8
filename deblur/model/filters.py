"""Small filters on planes: erosion, dilation, sums over windows and blocks, and a running median.

Erosion and dilation find local minima and put margins around masks. The sums and means give local statistics and
reduced copies of an image. All but the median avoid `scipy.ndimage`, whose import would add to the time of a small
restoration.
"""

import numpy as np


def interior(marked: np.ndarray) -> np.ndarray:
    """The pixels of the mask `marked` whose eight neighbours in the plane are marked too. The borders wrap around.

    This keeps the inside of solid patches, and drops the isolated pixels that noise marks.
    """
    for axis in (-2, -1):
        marked = marked & np.roll(marked, 1, axis) & np.roll(marked, -1, axis)
    return marked


def eroded(image: np.ndarray, reach: int) -> np.ndarray:
    """The minimum of `image` in the square that extends `reach` pixels from each pixel, in the last two axes.

    The square is cut off at the borders. It about doubles with each pass, so the number of passes grows only with the
    logarithm of `reach`.
    """
    image = image.copy()
    for lines in (image, image.swapaxes(-1, -2)):
        covered = 0
        while covered < reach:
            step = min(covered + 1, reach - covered)
            before = lines.copy(order="K")
            np.minimum(lines[..., step:], before[..., :-step], out=lines[..., step:])
            np.minimum(lines[..., :-step], before[..., step:], out=lines[..., :-step])
            covered += step
    return image


def dilated(marked: np.ndarray, reach: int) -> np.ndarray:
    """The mask `marked`, with each marked pixel grown to a square that extends `reach` pixels from it."""
    return ~eroded(~marked, reach)


def window_sums(plane: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The sum in each window of `rows` × `columns` that lies wholly inside `plane`, from a summed-area table.

    The result is float64, and is indexed by the window's top left pixel.
    """
    table = np.pad(plane.cumsum(0, np.float64).cumsum(1), (1, 0))
    return np.asarray(
        table[rows:, columns:] - table[:-rows, columns:] - table[rows:, :-columns] + table[:-rows, :-columns]
    )


def block_means(values: np.ndarray, side: int) -> np.ndarray:
    """The 2-D `values` averaged in blocks of `side` × `side`. Incomplete blocks at the far edges are dropped."""
    if side == 1 and values.dtype == np.float32:
        return values
    rows, columns = (length // side * side for length in values.shape)
    row_sums = np.asarray(sum(values[offset:rows:side, :columns] for offset in range(side)))
    return np.asarray(sum(row_sums[:, offset::side] for offset in range(side)) / np.float32(side * side))


def cells_at(cells: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The values of the 2-D `cells` on a lattice of fractional `rows` and `columns`. Cell n spans n to n + 1.

    The last cells continue beyond the far edges.
    """
    indices = (
        np.minimum(places, count - 1).astype(int) for places, count in zip((rows, columns), cells.shape, strict=True)
    )
    return np.asarray(cells[np.ix_(*indices)])


def running_median(image: np.ndarray, step: int, smoothing: int) -> np.ndarray:
    """The local background of an image with stars: a median over 9 × 9 pixels that lie `step` apart.

    It runs through the middle of the values, so it serves for finding detail, but not as a lower bound or a zero level.

    Args:
        image: Planes in the last two axes.
        step: The spacing of the pixels that are used. It should be near the width of a star.
        smoothing: The side of the box filter that then removes the steps between neighbouring medians.

    Returns:
        An array of the image's shape.
    """
    from scipy import ndimage

    sampled = image[..., step // 2 :: step, step // 2 :: step]
    median = ndimage.median_filter(sampled, 9, mode="nearest", axes=(-2, -1))
    for axis in (-2, -1):
        median = median.take(np.arange(image.shape[axis]) // step, axis, mode="clip")
    return np.asarray(ndimage.uniform_filter(median, smoothing, mode="nearest", axes=(-2, -1)))
