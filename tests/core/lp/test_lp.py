import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from dev.plain_lp import optimum, plain_lp
from noisyrank import InputError, SolverError, SolverTimeout, solve_lp
from noisyrank._lp import solve_if_feasible
from noisyrank._lp.highs import Model
from noisyrank._problem import Bounds


def instance(seed, items=40, positions=10):
    rng = np.random.default_rng(seed)
    m, p = rng.integers(2, items + 1), rng.integers(1, 5)
    n = rng.integers(1, min(m, positions) + 1)
    utilities = [
        rng.normal(size=(m, n)),
        np.outer(rng.random(m), 1 / np.log2(np.arange(2, n + 2))),
        rng.integers(0, 3, (m, n)).astype(float),
        np.outer(rng.lognormal(0, 3, m), np.linspace(1, 0.1, n)),
    ][rng.integers(4)]
    probabilities = [
        rng.dirichlet(np.full(p, 0.5), m),
        rng.random((m, p)),
        np.eye(p)[rng.integers(p, size=m)],
        np.clip(rng.choice([0.05, 0.6], (m, p)) + rng.normal(0, 1e-3, (m, p)), 0, 1),
    ][rng.integers(4)]
    shares = probabilities.mean(axis=0) * rng.uniform(0.8, 1.3)
    upper = np.arange(1, n + 1)[:, None] * shares
    return utilities, probabilities, np.ceil(upper) if rng.random() < 0.6 else upper


def assert_fractional_ranking(fractions):
    assert fractions.min() >= 0
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-6)
    assert fractions.sum(axis=1).max() <= 1 + 1e-6


@settings(max_examples=400)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_matches_the_plain_lp(seed, with_floor, weighted):
    utilities, probabilities, upper = instance(seed)
    weights = 1 / np.log2(np.arange(2, len(upper) + 2)) if weighted else None
    lower = np.floor(upper * 0.4) if with_floor else None
    solution = solve_lp(utilities, probabilities, upper, lower=lower, position_weights=weights)
    expected = optimum(plain_lp(utilities, probabilities, upper, lower, weights))
    assert_fractional_ranking(solution.fractions)
    assert (solution.violation == 0) == (expected is not None)
    if expected is not None:
        assert solution.utility == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_matches_the_plain_lp_on_larger_problems(seed):
    utilities, probabilities, upper = instance(seed, items=300, positions=25)
    upper = np.ceil(upper * 1.1)
    expected = optimum(plain_lp(utilities, probabilities, upper))
    assert solve_lp(utilities, probabilities, upper).utility == pytest.approx(expected, rel=1e-7)


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_impossible_bounds_give_the_least_violation(seed):
    utilities, probabilities, upper = instance(seed, items=12, positions=5)
    upper = upper * 0.7
    (m, n), size = utilities.shape, upper.size
    counts = np.kron(probabilities.T, np.tril(np.ones((n, n))))
    once = np.kron(np.eye(m), np.ones(n))
    least = linprog(
        np.r_[np.zeros(m * n), np.ones(size)],
        np.block([[counts, -np.eye(size)], [once, np.zeros((m, size))]]),
        np.r_[upper.T.ravel(), np.ones(m)],
        np.hstack([np.kron(np.ones(m), np.eye(n)), np.zeros((n, size))]),
        np.ones(n),
    ).fun
    assert solve_lp(utilities, probabilities, upper).violation == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_matches_the_plain_lp_where_columns_are_dropped(seed):
    rng, weights = np.random.default_rng(seed), 1 / np.log2(np.arange(2, 27))
    utilities, chances = np.outer(rng.random(80), weights), rng.dirichlet(np.full(8, 0.5), 80)
    upper = np.arange(3, 28)[:, None] * chances.mean(axis=0)
    expected = optimum(plain_lp(utilities, chances, upper))
    assert solve_lp(utilities, chances, upper).utility == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_nearly_tied_items_get_their_best_order_too(seed):
    """A swap of neighbours is worth less than HiGHS's own tolerance, until it is magnified."""
    rng, weights = np.random.default_rng(seed), 1 / np.log2(np.arange(2, 17))
    worth = np.r_[1 + 1e-6 * rng.random(16), np.linspace(0.9, 0, 24)]
    utilities, women = np.outer(worth, weights), rng.random(40)
    problem = np.c_[women, 1 - women], np.ceil(np.arange(1, 16)[:, None] / [2, 2])
    expected = optimum(plain_lp(utilities * 1e6, *problem)) / 1e6
    assert solve_lp(utilities, *problem).utility == pytest.approx(expected, rel=0, abs=1e-9)


def test_a_feasible_problem_with_huge_duals_does_not_overflow():
    probabilities = np.array([[0.50002, 0.49998], [0.5, 0.5]])
    solution = solve_lp([[1.0], [0.0]], probabilities, [[0.50001, 1]])
    assert solution.violation == 0
    assert solution.utility == pytest.approx(0.5, abs=1e-6)


@given(st.integers(0, 2**32))
def test_no_ranking_within_the_bounds_beats_it(seed):
    utilities, probabilities, upper = instance(seed, items=6, positions=3)
    (m, n), solution = utilities.shape, solve_lp(utilities, probabilities, upper)
    for top in map(list, itertools.permutations(range(m), n)):
        if (probabilities[top].cumsum(axis=0) <= upper).all():
            assert solution.violation == 0
            assert (
                utilities[top, range(n)].sum() <= solution.utility + 1e-6 * np.abs(utilities).max()
            )


def test_threads_get_the_answers_of_one_thread():
    def solve(seed):
        return solve_lp(*instance(seed, items=150, positions=20)).fractions.tobytes()

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(solve, range(48))) == list(map(solve, range(48)))


def test_a_time_limit_raises_and_does_not_outlast_its_call():
    rng = np.random.default_rng(0)
    upper = np.ceil(np.outer(np.arange(1, 151), np.full(8, 1 / 8)))
    with pytest.raises(SolverTimeout):
        solve_lp(rng.random((2000, 150)), rng.dirichlet(np.ones(8), 2000), upper, time_limit=0.05)
    assert solve_lp([[2.0], [1.0]], [[1.0], [0.0]], [[0.5]], time_limit=5).utility == 1.5


@pytest.mark.parametrize("first", ["ours()", "theirs()"])
def test_another_user_of_highs_keeps_its_threads(first):
    program = f"""
import highspy, noisyrank
def ours():
    assert noisyrank.solve_lp([[2.0], [1.0]], [[1.0], [0.0]], [[0.5]]).utility == 1.5
def theirs():
    other = highspy.Highs(); other.silent(); other.setOptionValue("threads", 3); other.addVar(0, 1)
    assert other.run() == highspy.HighsStatus.kOk
{first}; theirs(); ours(); theirs()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[np.nan]], [[1]], [[1]]), r"utilities\[0, 0\] is NaN"),
        (([[1]], [[1.5]], [[1]]), "is 1.5, but a probability lies between 0 and 1"),
        (([[1]], [[1], [0]], [[1]]), r"probabilities \(2, 1\)"),
        (([[1, 1]], [[1]], [[1], [1]]), "m ≥ n"),
        (([[1]], [[1]], [[1, 1]]), r"upper has shape \(1, 2\)"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_lp(*arguments)


def test_a_run_that_loses_its_way_is_done_again_with_care(monkeypatch):
    rng = np.random.default_rng(0)
    problem = (
        rng.random((30, 6)),
        rng.dirichlet([0.3] * 3, 30),
        np.ceil(np.arange(1, 7)[:, None] / [3, 3, 3]),
    )
    expected, attempt, turns = (
        solve_lp(*problem).utility,
        Model._attempt,
        itertools.cycle([False, True]),
    )
    monkeypatch.setattr(Model, "_attempt", lambda model: attempt(model) and next(turns))
    assert solve_lp(*problem).utility == pytest.approx(expected)
    monkeypatch.setattr(Model, "_attempt", lambda model: False)
    with pytest.raises(SolverError, match="no optimum"):
        solve_lp(*problem)


@pytest.mark.parametrize("seed", range(40))
def test_held_items_give_the_plain_lps_optimum_with_them_in_place(seed):
    rng = np.random.default_rng(seed)
    positions, probabilities = int(rng.choice([4, 10, 16])), rng.dirichlet([0.4] * 3, 40)
    utilities = np.outer(np.sort(rng.random(40))[::-1], 1 / np.log2(np.arange(positions) + 2))
    upper = np.ceil(np.arange(1, positions + 1)[:, None] * [0.45] * np.ones(3))
    held = np.flatnonzero(rng.random(40) < 0.15)
    bounds = Bounds(upper, np.zeros_like(upper), np.ones(positions))
    fractions = solve_if_feasible(utilities.T, probabilities, bounds, held, np.inf)
    model = plain_lp(utilities, probabilities, upper)
    for item, position in itertools.product(held, range(positions)):
        model.changeColBounds(item * positions + position, item == position, item == position)
    if (expected := optimum(model)) is None:
        assert fractions is None
    else:
        assert np.vdot(utilities, fractions) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_list_is_feasible_and_within_a_hundredth_of_the_optimum(seed):
    rng, positions = np.random.default_rng(seed), 60
    probabilities = np.hstack([rng.dirichlet([0.5] * 2, 240), rng.dirichlet([0.3] * 4, 240)])
    scores = 5 + rng.gamma(2, 1, 240) + probabilities[:, 0] + probabilities[:, 2]
    utilities = np.outer(scores, 1 / np.log2(np.arange(positions) + 2))
    upper = np.ceil(np.arange(1, positions + 1)[:, None] / [2, 2, 4, 4, 4, 4])
    bounds, none = Bounds(upper, np.zeros_like(upper), np.ones(positions)), np.empty(0, dtype=int)
    fractions = solve_if_feasible(utilities.T, probabilities, bounds, none, np.inf)
    assert_fractional_ranking(fractions)
    assert ((fractions.T @ probabilities).cumsum(axis=0) <= upper + 1e-6).all()
    best = solve_lp(utilities, probabilities, upper).utility
    assert np.vdot(utilities, fractions) >= 0.99 * best
