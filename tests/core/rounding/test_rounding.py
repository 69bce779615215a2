import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisyrank import InputError, dependent_round
from noisyrank._rounding.birkhoff import decompose
from noisyrank._rounding.dependent import draw_rankings


def mixture(seed):
    rng = np.random.default_rng(seed)
    positions = rng.integers(1, 12)
    fractions = np.zeros((positions + rng.integers(6), positions))
    for weight in rng.dirichlet(np.ones(rng.integers(1, 9))):
        fractions[rng.permutation(len(fractions))[:positions], range(positions)] += weight
    return fractions


def frequencies(draws, items):
    return np.array([np.bincount(column, minlength=items) for column in draws.T]).T / len(draws)


@given(st.integers(0, 2**32))
def test_the_decomposition_adds_up_to_its_input(seed):
    fractions = mixture(seed)
    items, terms, weights = decompose(fractions)
    rebuilt = np.zeros_like(fractions)
    for term, weight in zip(terms, weights, strict=True):
        rebuilt[items[term], range(len(term))] += weight
    np.testing.assert_allclose(rebuilt, fractions, atol=1e-7)


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_every_position_is_filled_and_marginals_are_kept(seed):
    fractions = mixture(seed).clip(0, 1)
    draws = draw_rankings(fractions, np.random.default_rng(seed), 4000)
    assert (np.diff(np.sort(draws, axis=1), axis=1) > 0).all()
    error = np.abs(frequencies(draws, len(fractions)) - fractions)
    assert (error <= 5 * np.sqrt(fractions * (1 - fractions) / 4000) + 1e-3).all()


def test_the_public_function_keeps_marginals_of_a_dense_matrix():
    fractions, rng = np.full((7, 3), 1 / 7), np.random.default_rng(0)
    draws = np.array([dependent_round(fractions, rng) for _ in range(2000)])
    np.testing.assert_allclose(frequencies(draws, 7), fractions, atol=0.035)


def test_separate_cycles_are_settled_separately():
    """Picking one term of the decomposition would swap all 20 pairs or none."""
    fractions = np.kron(np.eye(20), np.full((2, 2), 0.5))
    swaps = (draw_rankings(fractions, np.random.default_rng(0), 4000)[:, ::2] % 2).sum(axis=1)
    assert swaps.var() == pytest.approx(20 / 4, rel=0.1)


def test_solver_dust_is_tolerated():
    fractions = (mixture(5) + np.random.default_rng(0).normal(0, 1e-8, mixture(5).shape)).clip(0, 1)
    assert len(set(dependent_round(fractions, np.random.default_rng(0)))) == fractions.shape[1]


@pytest.mark.parametrize(
    ("fractions", "message"),
    [([[0.5], [0.2]], "position 0"), ([[1, 1], [0, 0]], "item 0"), ([[np.nan]], "NaN")],
)
def test_bad_input_names_its_cause(fractions, message):
    with pytest.raises(InputError, match=message):
        dependent_round(fractions, np.random.default_rng(0))
