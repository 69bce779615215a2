import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from noisyrank import InputError
from noisyrank.calibration import (
    Calibrator,
    brier_score,
    calibration_error,
    flip_matrix,
    group_sizes,
    posteriors,
)


@pytest.mark.parametrize("seed", range(5))
def test_isotonic_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    scores = np.sort(rng.normal(size=300))
    members = rng.random(300) < 1 / (1 + np.exp(-scores))
    fitted = Calibrator.fit(scores[:, None], np.where(members, 0, 1)).apply(scores[:, None])
    assert fitted[:, 0] == pytest.approx(isotonic_regression(members.astype(float)).x)


def test_a_bin_is_worth_the_share_of_its_members():
    scores, labels = [[0.1], [0.2], [0.3], [0.4], [0.6], [1.0]], [0, 1, 1, 1, 0, 0]
    calibrator = Calibrator.fit(scores, labels, "binning", bins=2)
    assert calibrator.apply([[-5], [0.49], [0.5]]).tolist() == [[0.25, 0.75], [0.25, 0.75], [1, 0]]


@pytest.mark.parametrize("method", ["isotonic", "binning"])
def test_three_distorted_scores_give_back_the_true_probabilities(method):
    rng = np.random.default_rng(0)
    truth = rng.dirichlet([1, 1, 1], 30_000)
    labels = (rng.random((len(truth), 1)) > truth.cumsum(axis=1)).sum(axis=1)
    fitted = Calibrator.fit(np.exp(truth), labels, method).apply(np.exp(truth))
    assert np.abs(fitted - truth).mean() < 0.03
    assert fitted.sum(axis=1) == pytest.approx(1)


def test_bayes_rule_agrees_with_simulation():
    rng, confusion = np.random.default_rng(0), flip_matrix(3, [0.1, 0.2, 0.4])
    groups = rng.choice(3, 300_000, p=[0.6, 0.3, 0.1])
    labels = (rng.random((len(groups), 1)) > confusion[groups].cumsum(axis=1)).sum(axis=1)
    sizes = group_sizes(confusion, np.bincount(labels))
    assert sizes == pytest.approx([0.6, 0.3, 0.1], abs=0.005)
    seen = [np.bincount(groups[labels == label]) / (labels == label).sum() for label in range(3)]
    assert posteriors(confusion, sizes) == pytest.approx(np.array(seen), abs=0.01)
    with pytest.raises(InputError, match="too noisy"):
        group_sizes(flip_matrix(2, 0.5), [1, 1])


def test_the_errors_by_hand():
    predicted, truth = [[0.8, 0.2]] * 4, [[1, 0], [1, 0], [0, 1], [0, 1]]
    assert calibration_error(predicted, truth) == pytest.approx(0.3)
    assert brier_score(predicted, truth) == pytest.approx((0.04 + 0.64) / 2)
