from math import log, log2

import numpy as np
import pytest

from noisyrank import metrics

LIST = np.eye(2)[[0, 0, 0, 0, 1, 1, 1, 0, 1, 0]]  # 4 to 1 at depth 5, and 6 to 4 at depth 10.


def test_risk_difference_in_both_normalisations():
    figures = 1 - (3 / log(6) + 2 / log(11)) / (6 / log(6) + 11 / log(11))
    printed = 1 - (3 / log(5) + 2 / log(10)) / (5 / log(5) + 10 / log(10))
    assert metrics.risk_difference(LIST) == pytest.approx(figures)
    assert metrics.risk_difference(LIST, normalisation="printed") == pytest.approx(printed)
    assert metrics.risk_difference(np.eye(2)[[0] * 10], normalisation="printed") == pytest.approx(0)


def test_selection_lift():
    expected = (1 / 4 / log(5) + 4 / 6 / log(10)) / (1 / log(5) + 1 / log(10))
    assert metrics.selection_lift(LIST) == pytest.approx(expected)


def test_ndcg():
    assert metrics.ndcg([1, 3, 2], [0, 1, 2], 2) == pytest.approx(
        (1 + 3 / log2(3)) / (3 + 2 / log2(3))
    )
    assert metrics.ndcg([-1, -3, -2], [2, 0, 1], 1) == pytest.approx(0.5)
    assert metrics.ndcg([0, 0, 0], [0, 1, 2], 3) == 1
