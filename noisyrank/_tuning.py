"""Fairness over many searches: fit a few fixed prices by dual ascent.

No list of 10 can give a group of 3% its share, and none can share out first place. The average
over searches can. Each target gets a price, which rises while the target is missed.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from noisyrank._arrays import Floats
from noisyrank._errors import InputError, PolicyError
from noisyrank._methods import METHODS
from noisyrank._policy import OUR_METHODS, Policy, Prices
from noisyrank._problem import (
    Fields,
    Problem,
    due,
    known_mean,
    make_problem,
    price_limits,
    price_vector,
    received,
)

Search = (
    tuple[ArrayLike, ArrayLike]
    | tuple[ArrayLike, ArrayLike, ArrayLike | None]
    | tuple[ArrayLike, ArrayLike, ArrayLike | None, Fields]
)

_ROUNDS, _BATCH, _CHECKED = 60, 200, 2000
# Step sizes for exposure, first place and unsure documents. First place is far more sensitive.
_STEPS = (0.05, 0.004, 0.05)
_PRICE_CAPS = (10.0, 1.0, 10.0)
"""The price at which a target stops rising though it gets nothing. Without one, a target that is
out of reach would take the whole budget from those that are not."""
_UNSURE_KEPT = 0.9
"""Unsure documents are due this much of what they had. Choosing sure ones is how risk is lowered,
so keeping the last tenth would cost every list more closeness than it is worth."""
_LARGEST_MARGIN = 0.2
_MET = 0.9


def tune(
    policy: Policy, searches: Iterable[Search], *, collection_shares: ArrayLike | None = None
) -> Policy:
    """Return `policy` with prices that make it fair on average over searches like these.

    Each search is `(scores, probabilities, unknown)`, as `rerank` takes them, and then its
    `fields` if the policy has `max_per`. The prices aim to give each group its share of exposure
    and of first place, and documents whose group is unsure nine tenths of the exposure that they
    had. `prices.out_of_reach` lists what they miss, and why.
    Protected groups are only ever lifted, and the other groups of their attribute have no target.
    Prices hold only while queries resemble the sample, so check them on others.
    """
    if policy.method not in OUR_METHODS:
        raise PolicyError(f"{policy.method} cannot be tuned: use risk_aware or noise_resilient")
    if policy.turns > 1:
        raise PolicyError("a policy has prices or turns, not both: set turns to 1 to tune it")
    searches = list(searches)
    shares = None if policy.shares == "candidates" else collection_shares
    problems = list(_problems(policy, searches, shares))
    if problems and collection_shares is None and policy.shares == "collection":
        problems = list(_problems(policy, searches, _pooled_shares(policy, problems)))
    return tune_problems(policy, problems)


def tune_problems(policy: Policy, problems: Iterable[Problem], batch_size: int = _BATCH) -> Policy:
    """Each round ranks `batch_size` searches. Fewer give rougher prices, sooner."""
    problems = [problem.capped for problem in problems if problem.capped.positions]
    if not problems:
        raise InputError("tuning needs at least one search that has hits")
    rng = np.random.default_rng(0)
    rng.shuffle(problems)
    values = _dual_ascent(policy, problems, batch_size)
    shortfalls = _shortfalls(_priced(policy, values), problems[:_CHECKED])
    return _priced(policy, values, list(shortfalls))


def _problems(
    policy: Policy, searches: Iterable[Search], collection_shares: ArrayLike | None
) -> Iterator[Problem]:
    for at, search in enumerate(searches):
        if not isinstance(search, Sequence) or len(search) not in (2, 3, 4):
            raise InputError(f"searches[{at}] must be (scores, probabilities, unknown)")
        unknown = search[2] if len(search) > 2 else None
        fields = search[3] if len(search) > 3 else None
        try:
            problem = make_problem(
                search[0], search[1], policy, unknown, 0, collection_shares, fields=fields
            )
        except InputError as error:
            raise InputError(f"searches[{at}]: {error}") from None
        if problem.positions:
            yield problem


def _pooled_shares(policy: Policy, problems: list[Problem]) -> Floats:
    """With no collection, the people of all the searches stand for one."""
    rows = np.concatenate([problem.groups.probabilities for problem in problems])
    lacking = np.concatenate([problem.lacking for problem in problems])
    return known_mean(rows[:, : len(policy.columns)], lacking, policy)


def _dual_ascent(policy: Policy, problems: list[Problem], batch_size: int) -> Floats:
    """The prices: of each group's exposure, of each one's first places, and of the unsure."""
    sizes = [len(policy.groups)] * 2 + [1]
    steps, caps = np.repeat(_STEPS, sizes), np.repeat(_PRICE_CAPS, sizes)
    dues = _dues(problems)
    # Under a site's own curve, one position can carry so much that exposure moves in jumps.
    least_steps, targets = steps / (40 if policy.attention else 4), dues.mean(axis=0)
    values, last, history = np.zeros(len(targets)), np.zeros(len(targets)), []
    margin = _safety_margin(problems[0], targets, len(problems))
    cycle, limits = itertools.cycle(range(len(problems))), price_limits(policy)
    for _ in range(_ROUNDS):
        batch = list(itertools.islice(cycle, min(batch_size, len(problems))))
        given = _given(_priced(policy, values), [problems[at] for at in batch])
        missed = margin - (given - dues[batch]).mean(axis=0)
        # A share responds to its price like a logistic curve, so the gradient is scaled to match.
        gradient = (missed / np.maximum(targets * (1 - targets), 0.01)).clip(-2, 2) - values / caps
        steps = np.where(gradient * last > 0, steps * 1.25, steps * 0.7).clip(
            least_steps, caps / 20
        )
        values, last = (values + steps * gradient).clip(*limits), gradient
        history.append(values)
    return np.asarray(np.mean(history[_ROUNDS // 3 :], axis=0))


def _safety_margin(example: Problem, targets: Floats, searches: int) -> Floats:
    """Aim a standard error higher for each group, and take that from all by their shares.

    A group of 3% is first in only 60 of 2,000 searches, so its price is fitted to little. Aimed
    at the target itself, it would fall well short on other searches as often as it passed it.
    """
    shares = targets[:-1].reshape(2, -1)
    errors = np.sqrt(shares * (1 - shares).clip(0) / searches / [[example.positions], [1]])
    margin = np.minimum(errors, _LARGEST_MARGIN * shares)
    for block in example.groups.blocks:
        total = np.maximum(shares[:, block].sum(axis=1, keepdims=True), 1e-12)
        margin[:, block] -= shares[:, block] / total * margin[:, block].sum(axis=1, keepdims=True)
    return np.append(margin, 0)


def _priced(policy: Policy, values: Floats, out_of_reach: Sequence[str] = ()) -> Policy:
    names = policy.groups
    exposure, first = (dict(zip(names, row, strict=True)) for row in _halves(values.round(5)))
    unsure = round(float(values[-1]), 5)
    prices = Prices(exposure=exposure, first=first, unsure=unsure, out_of_reach=tuple(out_of_reach))
    return policy.replace(prices=prices)


def _halves(values: Floats) -> list[list[float]]:
    return list(values[:-1].reshape(2, -1).tolist())


def _dues(problems: list[Problem]) -> Floats:
    """What each search owes each target, (searches, targets)."""
    return np.array([due(problem, _UNSURE_KEPT) for problem in problems])


def _given(policy: Policy, problems: list[Problem]) -> Floats:
    """What each search gives each target, (searches, targets)."""
    prices, rows = price_vector(policy), []
    for seed, problem in enumerate(problems):
        priced = replace(problem.as_ranked(), prices=prices, seed=seed)
        top, _ = METHODS[policy.method](priced)
        rows.append(received(problem, top))
    return np.array(rows)


def _shortfalls(policy: Policy, problems: list[Problem]) -> Iterator[str]:
    """The targets that are missed by over a tenth, and by more than chance."""
    dues = _dues(problems)
    surpluses, targets = _given(policy, problems) - dues, dues.mean(axis=0)
    got, error = targets + surpluses.mean(axis=0), surpluses.std(axis=0) / np.sqrt(len(problems))
    most = np.mean([_attainable(problem) for problem in problems], axis=0)
    budget = policy.max_relevance_loss
    kinds = itertools.product(("exposure", "first place"), policy.groups)
    names = [*(f"{kind} of {group}" for kind, group in kinds), "exposure of unsure documents"]
    has_floor = price_limits(policy)[1] > 0
    for at in np.flatnonzero(has_floor & (got < _MET * targets) & (got + 2 * error < targets)):
        cause = (
            "the windows hold too few such documents"
            if most[at] < targets[at] / _MET
            else f"a budget of {100 * budget:g}% does not buy more"
        )
        yield f"{names[at]} is {got[at]:.1%} against a target of {targets[at]:.1%}: {cause}"


def _attainable(problem: Problem) -> Floats:
    """What each target could get if it were the only one, and relevance were free."""
    best = np.sort(problem.supply.probabilities, axis=0)[::-1][: problem.positions]
    return np.concatenate([problem.attention @ best, best[0], [1]])
