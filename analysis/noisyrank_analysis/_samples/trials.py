"""Ranks many lists in many ways. `evaluate` and `reproduce` both rest on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, discounts
from noisyrank._problem import gains, ndcgs
from noisyrank._rerank import rank_problem
from noisyrank_analysis._samples.candidates import Candidates

_HALVINGS = 16
ROTATION = "random_rotation"
_NEED_LABELS = ("csv", "sj", "det_greedy", "det_const_sort", "fa_ir")


@dataclass(frozen=True)
class Setting:
    """One way to rank."""

    name: str
    policy: Policy
    detail: str = ""
    clean: bool = False
    """Show it the true labels, which no deployment has."""
    budget_of: str | None = None
    """Give it the NDCG that an earlier setting, of this name, gave up on the same list."""

    @property
    def title(self) -> str:
        return f"{self.name} ({self.detail})" if self.detail else self.name


@dataclass(frozen=True)
class Trial:
    tops: Indices
    """The top n of each of the query's turns, (turns, n). The other figures are their means."""
    ndcg: float
    relaxed: float

    @property
    def top(self) -> Indices:
        return np.asarray(self.tops[0])


def run_trials(case: Candidates, settings: Sequence[Setting], seed: int) -> list[Trial]:
    done: list[Trial] = []
    for setting in settings:
        policy = setting.policy
        if setting.name == ROTATION:
            done.append(_rotated(case.scores, policy, seed))
            continue
        if setting.budget_of:
            rival = done[[each.name for each in settings].index(setting.budget_of)]
            policy = policy.replace(max_relevance_loss=max(1 - rival.ndcg, 0))
        shown = replace(case, probabilities=_shown(case, setting))
        turns = rank_problem(shown.problem(policy), seed)
        tops = np.array([turn.order[: policy.top_n] for turn in turns])
        relaxed = fmean([turn.outcome == "relaxed" for turn in turns])
        done.append(Trial(tops, fmean(ndcgs(gains(case.scores), tops)), relaxed))
    return done


def _rotated(scores: Floats, policy: Policy, seed: int) -> Trial:
    """Each turn adds as much noise to the scores as spends the budget. It sees no group."""
    worth, size = gains(scores), min(policy.top_n, len(scores))
    noise = np.random.default_rng(seed).gumbel(size=(policy.turns, len(scores)))
    weights = discounts(size) / (discounts(size) @ np.sort(worth)[::-1][:size])

    def tops(scale: float) -> Indices:
        noisy = worth + scale * noise
        noisy[:, : policy.pinned] = np.inf
        return np.argsort(-noisy, axis=1, kind="stable")[:, :size]

    low, high = 0.0, 10 * float(np.ptp(worth))
    for _ in range(_HALVINGS if policy.max_relevance_loss > 0 else 0):
        middle = (low + high) / 2
        is_within = (worth[tops(middle)] @ weights).mean() >= 1 - policy.max_relevance_loss
        low, high = (middle, high) if is_within else (low, middle)
    return Trial(tops(low), float((worth[tops(low)] @ weights).mean()), relaxed=0)


def _shown(case: Candidates, setting: Setting) -> Floats:
    if setting.clean and case.labels is not None:
        attributes = np.array([name.partition(":")[0] for name in setting.policy.columns])
        known = case.labels @ (attributes[:, None] == attributes) > 0
        return np.where(known, case.labels, case.probabilities)
    guessing = setting.policy.method in _NEED_LABELS
    return case.guesses if guessing and case.guesses is not None else case.probabilities


@dataclass(frozen=True)
class Mean:
    mean: float
    error: float
    """Its standard error."""

    @classmethod
    def of(cls, values: ArrayLike, weights: Sequence[float] | None = None) -> Self:
        """Where a few values have most of the weight, all of them show how much one can vary."""
        array = np.asarray(values, dtype=np.float64)
        parts = np.ones(len(array)) if weights is None else np.array(weights, dtype=np.float64)
        parts /= parts.sum()
        mean = float(parts @ array)
        if len(array) == 1:
            return cls(mean, 0.0)
        if_alike = float(array.var(ddof=1) * (parts @ parts))
        as_seen = float(parts**2 @ (array - mean) ** 2) * len(array) / (len(array) - 1)
        return cls(mean, math.sqrt(max(if_alike, as_seen)))

    def __str__(self) -> str:
        return f"{self.mean:.3f} ± {self.error:.3f}"


def effective_size(weights: ArrayLike) -> float:
    """Kish's: how many equally weighted values would say as much as these."""
    array = np.asarray(weights, dtype=np.float64)
    return float(array.sum() ** 2 / (array @ array))
