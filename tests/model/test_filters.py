import numpy as np
import pytest
from scipy import ndimage

from deblur.model.filters import block_means, cells_at, dilated, eroded, interior, running_median, window_sums


@pytest.mark.parametrize("reach", [0, 1, 2, 5, 11, 40])
def test_dilation_is_a_maximum_filter(reach):
    marked = np.random.default_rng(reach).random((31, 46)) < 0.004
    expected = ndimage.maximum_filter(marked, 2 * reach + 1, mode="constant")
    np.testing.assert_array_equal(dilated(marked, reach), expected)


@pytest.mark.parametrize("reach", [0, 1, 6])
def test_erosion_is_a_minimum_filter_on_each_plane(reach):
    image = np.random.default_rng(reach).random((2, 17, 20))
    expected = ndimage.minimum_filter(image, 2 * reach + 1, mode="nearest", axes=(1, 2))
    np.testing.assert_array_equal(eroded(image, reach), expected)


def test_the_interior_drops_outlines_and_isolated_pixels():
    marked = np.zeros((9, 10), bool)
    marked[1:4, 1:5] = marked[6, 7] = True
    assert np.argwhere(interior(marked)).tolist() == [[2, 2], [2, 3]]


def test_window_sums_cover_every_whole_window():
    plane = np.random.default_rng(0).random((7, 9))
    expected = np.lib.stride_tricks.sliding_window_view(plane, (3, 4)).sum(axis=(2, 3))
    np.testing.assert_allclose(window_sums(plane, 3, 4), expected)


def test_block_means_drop_incomplete_blocks():
    values = np.random.default_rng(0).random((14, 11))
    np.testing.assert_allclose(block_means(values, 3), values[:12, :9].reshape(4, 3, 3, 3).mean(axis=(1, 3)))


def test_the_running_median_ignores_a_star():
    image = np.full((40, 41), 5.0)
    image[18:22, 18:22] = 1000
    np.testing.assert_allclose(running_median(image, 3, 3), np.full(image.shape, 5.0))


def test_cells_are_looked_up_at_fractional_places_and_continue_past_the_edge():
    cells = np.arange(6).reshape(2, 3)
    assert cells_at(cells, np.array([0.9, 1, 7.5]), np.array([1.99, 3])).tolist() == [[1, 2], [4, 5], [4, 5]]
