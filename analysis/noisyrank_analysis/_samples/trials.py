"""Ranks many lists in many ways, on every core. `evaluate` and `reproduce` both rest on it."""

import math
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from noisyrank import Policy, metrics
from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._rerank import WindowRanker
from noisyrank_connectors._store import Origins

_T = TypeVar("_T")
_R = TypeVar("_R")
Progress = Callable[[int], None]
_NEED_LABELS = ("csv", "sj", "det_greedy", "det_const_sort", "fa_ir")


@dataclass(frozen=True)
class Candidates:
    """One query's items."""

    scores: Floats
    probabilities: Floats = field(repr=False)
    labels: Floats | None = field(default=None, repr=False)
    """True membership, in the same columns. An unlabelled item has zeros."""
    guesses: Floats | None = field(default=None, repr=False)
    """What methods that need labels are given, if not the most likely ones."""
    collection_shares: Floats | None = field(default=None, repr=False)
    unknown: Mask | None = field(default=None, repr=False)
    ids: Sequence[str] = ()
    weights: Floats | None = field(default=None, repr=False)
    """One over each item's chance of having been picked for a label."""
    origins: Origins | None = field(default=None, repr=False)
    """Where each item's probabilities came from, for each of the policy's attributes."""

    def first(self, count: int) -> Self:
        labels = None if self.labels is None else self.labels[:count]
        scores, probabilities = self.scores[:count], self.probabilities[:count]
        unknown = None if self.unknown is None else self.unknown[:count]
        return replace(
            self, scores=scores, probabilities=probabilities, labels=labels, unknown=unknown
        )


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
        if setting.budget_of:
            rival = done[[each.name for each in settings].index(setting.budget_of)]
            policy = policy.replace(max_relevance_loss=max(1 - rival.ndcg, 0))
        given = case.scores, _shown(case, setting), policy, seed, case.collection_shares
        turns = list(WindowRanker(*given, case.unknown, 0, math.inf).rankings())
        done.append(
            Trial(
                np.array([turn.order[: policy.top_n] for turn in turns]),
                fmean(metrics.ndcg(case.scores, turn.order, policy.top_n) for turn in turns),
                fmean(turn.outcome == "relaxed" for turn in turns),
            )
        )
    return done


def _shown(case: Candidates, setting: Setting) -> Floats:
    if setting.clean and case.labels is not None:
        attributes = np.array([name.partition(":")[0] for name in setting.policy.columns])
        known = case.labels @ (attributes[:, None] == attributes) > 0
        return np.where(known, case.labels, case.probabilities)
    guessing = setting.policy.method in _NEED_LABELS
    return case.guesses if guessing and case.guesses is not None else case.probabilities


def on_all_cores(work: Callable[[_T], _R], items: Sequence[_T], progress: Progress) -> Iterator[_R]:
    """`map`, in order. A few items are not worth starting processes for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"))
    try:
        results = pool.map(work, items, chunksize=4) if len(items) > 16 else map(work, items)
        for done, result in enumerate(results, 1):
            progress(done)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Mean:
    mean: float
    error: float
    """Its standard error."""

    @classmethod
    def of(cls, values: ArrayLike, weights: Sequence[float] | None = None) -> Self:
        array = np.asarray(values, dtype=np.float64)
        mean = float(np.average(array, weights=weights))
        size = len(array) if weights is None else effective_size(weights)
        variance = float(np.average((array - mean) ** 2, weights=weights))
        return cls(mean, math.sqrt(variance / (size - 1)) if size > 1 else 0.0)

    def __str__(self) -> str:
        return f"{self.mean:.3f} ± {self.error:.3f}"


def effective_size(weights: ArrayLike) -> float:
    """Kish's: how many equally weighted values would say as much as these."""
    array = np.asarray(weights, dtype=np.float64)
    return float(array.sum() ** 2 / (array @ array))
