"""A whole `rerank` against HiGHS on the plain LP. Medians over the same draws, on one core."""

import itertools
from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.report import DATA, Result, report, seconds
from dev.plain_lp import plain_lp
from noisyrank import Policy, rerank
from noisyrank._arrays import discounts
from noisyrank._problem import prefix_bounds, relax
from noisyrank_analysis._paper import Source, paper_sources
from noisyrank_analysis._samples import Candidates

_METHODS = "noise_resilient", "risk_aware"
_Cases = list[tuple[Candidates, Policy]]


def draws(source: Source, items: int, count: int) -> list[Candidates]:
    rng = np.random.default_rng(0)
    return [source(rng, items) for _ in range(count)]


def equal_shares(draw: Candidates, top_n: int) -> Policy:
    """As in the paper, with no budget."""
    targets = {"group": list(map(str, range(draw.probabilities.shape[1])))}
    return Policy(targets=targets, shares="equal", top_n=top_n, max_relevance_loss=1)


def ours(draw: Candidates, policy: Policy) -> float:
    return median(seconds(rerank, draw.scores, draw.probabilities, policy) for _ in range(3))


def plain(draw: Candidates, policy: Policy) -> float:
    """HiGHS's `run` alone: building the model is not counted."""
    groups = draw.probabilities.shape[1]
    bounds = relax(
        prefix_bounds(np.full(groups, 1 / groups), policy.top_n, policy), draw.probabilities, policy
    )
    utilities = np.outer(draw.scores / draw.scores.max(), discounts(policy.top_n))
    return seconds(plain_lp(utilities, draw.probabilities, bounds.upper).run)


def measure(name: str, source: Source) -> Iterator[Result]:
    for items, top_n, count, factor in ((500, 25, 41, 50), (1000, 50, 5, 150)):
        sample = draws(source, items, count)
        policy = equal_shares(sample[0], top_n)
        mine, theirs = zip(
            *((ours(draw, policy), plain(draw, policy)) for draw in sample), strict=True
        )
        yield Result(
            f"{name}, m={items}, n={top_n}", median(mine), "plain LP", median(theirs), 1 / factor
        )
    for items, top_n, most in ((100, 10, 2), (500, 25, 3), (1000, 50, None)):
        paper = [(draw, equal_shares(draw, top_n)) for draw in draws(source, items, 41)]
        aware = [
            (draw, policy.replace(method="risk_aware", max_relevance_loss=0.05))
            for draw, policy in paper
        ]
        yield _against(f"{name}, m={items}, risk-aware", "noise-resilient", most, aware, paper)
    small, large = ([(d, equal_shares(d, 25)) for d in draws(source, m, 21)] for m in (500, 5000))
    yield _against(f"{name}, m=5000, n=25", "m=500", 4, large, small)


def turns(name: str, source: Source) -> Iterator[Result]:
    sample = draws(source, 100, 41)
    for method in _METHODS:
        policy = equal_shares(sample[0], 10).replace(method=method, max_relevance_loss=0.05)
        rotating = policy.replace(turns=16)
        many, one = ([(draw, each) for draw in sample] for each in (rotating, policy))
        yield _against(f"{name}, m=100, 16 turns, {method}", "one ranking", None, many, one)


def large_policies() -> Iterator[Result]:
    """Two attributes, for an infinite scroll. Scores favour one group of each."""
    rng, targets = np.random.default_rng(0), {"gender": list("ab"), "race": list("abcdef")}
    apart = Policy(targets=targets, shares="equal", top_n=96)
    policies = {"2 + 6": apart, "2 × 6": apart.replace(intersections=[list(targets)])}
    windows = []
    for _ in range(5):
        gender, race = rng.dirichlet([0.5] * 2, 384), rng.dirichlet([0.3] * 6, 384)
        scores = 5 + rng.gamma(2, 1, 384) + gender[:, 0] + race[:, 0]
        windows.append((scores, np.hstack([gender, race])))
    for (groups, policy), method in itertools.product(policies.items(), _METHODS):
        took = median(seconds(rerank, *window, policy.replace(method=method)) for window in windows)
        yield Result(f"{groups} groups, m=384, n=96, {method}", took, "the default deadline", 0.25)


def _against(
    work: str, baseline: str, target: float | None, mine: _Cases, theirs: _Cases
) -> Result:
    times, others = zip(
        *((ours(*a), ours(*b)) for a, b in zip(mine, theirs, strict=True)), strict=True
    )
    return Result(work, median(times), baseline, median(others), target)


if __name__ == "__main__":
    sources = paper_sources(DATA).items()
    results = [each for entry in sources for each in (*measure(*entry), *turns(*entry))]
    report([*results, *large_policies()])
