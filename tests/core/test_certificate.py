import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisyrank import Policy, rerank


def ranked(seed, items, groups, **settings):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.full(groups, 0.3), items * 3)
    policy = Policy(targets={"a": list("wxyz"[:groups])}, shares="equal", top_n=items, **settings)
    ranking = rerank(rng.random(items * 3), probabilities, policy)
    return ranking, probabilities[ranking.order[:items]]


def overshoot(labels, groups, lower=0.0, weighted=False, epsilon=0.0):
    """How far each labelling, (N, n), gets outside equal bounds."""
    depths = np.arange(1, labels.shape[1] + 1)
    weights = 1 / np.log2(depths + 1) if weighted else np.ones(len(depths))
    counts = (np.eye(groups)[labels] * weights[:, None]).cumsum(axis=1)
    due = weights.cumsum()[:, None] / groups
    over = counts - np.ceil(due - 1e-9) * (1 + epsilon)
    under = np.floor(lower * due + 1e-9) * (1 - epsilon) - counts
    return np.maximum(over, under).max(axis=(1, 2)) - 1e-9


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.integers(2, 3),
    st.sampled_from([0.0, 1.0]),
    st.booleans(),
    st.sampled_from([0, 0.4]),
)
def test_agrees_with_enumerating_every_labelling(seed, groups, lower, weighted, epsilon):
    ranking, top = ranked(seed, 7, groups, lower_tolerance=lower, position_weighted=weighted)
    labels = np.array(list(itertools.product(range(groups), repeat=7)))
    chances, outside = (
        top[range(7), labels].prod(axis=1),
        overshoot(labels, groups, lower, weighted, epsilon),
    )
    certificate = ranking.certify(0.9, epsilon)
    assert certificate.exact == (groups == 2 and not weighted)
    assert certificate.breach_probability >= chances[outside > 0].sum() - 1e-9
    assert chances[outside > certificate.margin].sum() <= 0.1 + 1e-9
    if certificate.exact:
        assert certificate.breach_probability == pytest.approx(chances[outside > 0].sum())
        assert certificate.margin == 0 or chances[outside > certificate.margin - 1].sum() > 0.1


@pytest.mark.parametrize(("groups", "weighted"), [(2, False), (2, True), (4, False)])
def test_agrees_with_simulation(groups, weighted):
    ranking, top = ranked(1, 25, groups, position_weighted=weighted)
    coins = np.random.default_rng(2).random((40_000, 25, 1))
    labels = (coins > top.cumsum(axis=1)[:, :-1]).sum(axis=2)
    simulated = (overshoot(labels, groups, weighted=weighted, epsilon=0.5) > 0).mean()
    computed = ranking.certify(epsilon=0.5).breach_probability
    assert simulated - 0.01 <= computed <= simulated * (1 if groups == 2 else 1.6) + 0.015


def test_says_it_in_words():
    assert str(ranked(1, 25, 2)[0].certify(0.95)).startswith(
        "With 95% confidence no group is more than"
    )
