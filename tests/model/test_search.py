import numpy as np

from deblur.model.search import compass_search


def test_a_compass_search_finds_a_peak_and_scores_each_point_once():
    tried = []

    def score(point):
        tried.append(tuple(point))
        return -np.sum((point - [2.25, -10]) ** 2)

    np.testing.assert_allclose(compass_search(score, [0, 0], [1, 4], (1, 1, 1, 0.5, 0.25)), [2.25, -10])
    assert len(tried) == len(set(tried))
