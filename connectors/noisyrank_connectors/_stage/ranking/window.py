"""Ranks one window of hits. Nothing here does I/O."""

import functools
import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from noisyrank import Policy, Ranking, metrics
from noisyrank._arrays import Floats, Mask, attention_shares, discounts
from noisyrank._memo import remembered
from noisyrank._problem import Problem, attribute_blocks, make_problem, shares_for, target_shares
from noisyrank._rerank import rank_problem
from noisyrank._turns import turn_count
from noisyrank_connectors._base import StoreError, canonical
from noisyrank_connectors._store import Lookup
from noisyrank_connectors._wire import Hit

_SERVING_SETTINGS = {
    "fail_closed",
    "descending_scores",
    "tie_breakers",
    "widen_knn",
    "min_coverage",
}
_AS_IN_THE_PAPER = {"shares": "equal", "max_relevance_loss": 1}
"""The paper's settings, which a fingerprint leaves out."""


@dataclass(frozen=True)
class Window:
    """The first m hits."""

    keys: list[str]
    scores: Floats
    probabilities: Floats = field(repr=False)
    """In the policy's columns, with the prior for unknown documents."""
    lacking: Mask = field(repr=False)
    """Which attributes each document carries the prior for, (m, attributes)."""
    collection_shares: Floats = field(repr=False)
    """Or those of the search's matches, for a policy that asks for them."""
    coverage: float
    """The fraction of the documents that is known, for the least known attribute."""
    pinned: int = 0
    hold: Sequence[int] = ()
    """The places of the held hits."""
    fields: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Each hit's values of the capped fields."""

    @property
    def unknown(self) -> Mask:
        """The documents that carry the prior for any attribute, (m,)."""
        return np.asarray(self.lacking.any(axis=1))

    def seed(self, policy: bytes) -> int:
        """Derive the rounding seed from a policy's `fingerprint` and the ids.

        Scores are left out, because replicas give slightly different ones.
        """
        digest = hashlib.blake2b(policy, digest_size=8)
        digest.update("\0".join(self.keys).encode(errors="replace"))
        return int.from_bytes(digest.digest())

    def problem(self, policy: Policy) -> Problem:
        return make_problem(
            self.scores,
            self.probabilities,
            policy,
            self.lacking,
            self.pinned,
            self.shares(policy),
            self.hold,
            self.fields,
        )

    def rank(self, policy: Policy, seed: int, turn: int = 0, deadline: float = math.inf) -> Ranking:
        return rank_problem(self.problem(policy), seed, deadline)[turn % turn_count(policy)]

    def targets(self, policy: Policy) -> Floats:
        return target_shares(self.probabilities, policy, self.shares(policy))

    def coverage_of(self, places: Sequence[int]) -> float:
        return 1.0 if self.coverage == 1 else 1 - float(self.unknown[list(places)].mean())

    def exposure(self, order: Sequence[int], policy: Policy) -> tuple[Floats, Floats, Floats]:
        """Each group's expected share of the attention that the top n get: before, after, due."""
        size = min(policy.top_n, len(order))
        weights = attention_shares(size, policy.attention)
        before, after = self.probabilities[:size], self.probabilities[list(order[:size])]
        return weights @ before, weights @ after, self.targets(policy)

    def explain(self, ranking: Ranking, policy: Policy) -> dict[str, Any]:
        """Group totals and the certificate. They can reveal a document's probabilities."""
        before = self.probabilities[: policy.top_n].sum(axis=0)
        after = self.probabilities[ranking.order[: policy.top_n]].sum(axis=0)
        certificate = ranking.certify()
        return {
            "candidates": len(self.keys),
            "coverage": round(self.coverage, 4),
            "ndcg": round(metrics.ndcg(self.scores, ranking.order, policy.top_n), 4),
            "targets": dict(
                zip(policy.columns, self.targets(policy).round(4).tolist(), strict=True)
            ),
            "expected_counts": {
                name: {"before": round(float(old), 2), "after": round(float(new), 2)}
                for name, old, new in zip(policy.columns, before, after, strict=True)
            },
            "certificate": vars(certificate) | {"statement": str(certificate)},
        }

    def shares(self, policy: Policy) -> Floats | None:
        return shares_for(policy, self.keys, self.probabilities, self.collection_shares)


@remembered
def fingerprint(policy: Policy) -> bytes:
    """The settings that decide an order, apart from those at their original values.

    So neither a new setting, nor a new default, nor a change to how pages are served alters the
    order or the id of a policy that means what it did.
    """
    usual = {name: field.default for name, field in Policy.model_fields.items()} | _AS_IN_THE_PAPER
    deciding = {name for name, value in policy if value != usual[name]} - _SERVING_SETTINGS
    if not policy.intersections:  # It may be an empty list, or an empty tuple.
        deciding.discard("intersections")
    if policy.window_size == policy.model_copy(update={"window": None}).window_size:
        deciding.discard("window")
    return policy.model_dump_json(include=deciding, exclude={"prices": {"out_of_reach"}}).encode()


@remembered
def without_turns(policy: Policy) -> Policy:
    """For a search with no user. Any one turn is unfair alone, and may not lead with the best."""
    return policy.replace(turns=1) if policy.turns > 1 else policy


def policy_id(policy: Policy) -> str:
    """Tells apart two policies that have had the same name."""
    return hashlib.blake2b(fingerprint(policy), digest_size=6).hexdigest()


def make_window(keys: list[str], scores: Floats, found: Lookup, policy: Policy) -> Window:
    columns = _columns(tuple(policy.columns), tuple(found.schema.columns))
    values, mean = found.values[:, columns], found.mean[columns]
    if not math.isnan(values.sum()):
        lacking = np.zeros((len(keys), len(policy.targets)), dtype=bool)
        return Window(keys, scores, values, lacking, mean, 1.0)
    prior = mean.copy()
    for attribute, shares in policy.prior.items():
        for group, share in shares.items():
            prior[policy.columns.index(f"{attribute}:{group}")] = share
    unknown = np.isnan(values)
    coverage = 1 - int(unknown.sum(axis=0).max()) / max(len(keys), 1)
    lacking = unknown.take([block.start for block in attribute_blocks(policy)], axis=1)
    return Window(keys, scores, np.where(unknown, prior, values), lacking, mean, coverage)


@functools.lru_cache(1000)
def _columns(wanted: tuple[str, ...], stored: tuple[str, ...]) -> list[int] | slice:
    try:
        columns = [stored.index(canonical(name)) for name in wanted]
    except ValueError:
        raise StoreError(
            f"the policy needs {', '.join(wanted)}, but the collection holds {', '.join(stored)}"
        ) from None
    return slice(None) if columns == list(range(len(stored))) else columns


def relevance(hits: Sequence[Hit], *, by_rank: bool = False) -> Floats:
    """Return the hits' scores, or DCG's discounts if the scores do not explain their order."""
    scores = _falling_scores(hits)
    return discounts(len(hits)) if by_rank or scores is None else scores


def held_places(hits: Sequence[Hit], ids: Collection[str]) -> list[int]:
    return [at for at, hit in enumerate(hits) if hit.id in ids] if ids else []


def capped_values(hits: Sequence[Hit], policy: Policy) -> dict[str, list[Sequence[Any]]]:
    return {name: [hit.values(name) for hit in hits] for name in policy.max_per}


def is_by_rank(hits: Sequence[Hit]) -> bool:
    """Whether `relevance` must let rank stand in for these hits' scores."""
    return _falling_scores(hits) is None


def descending_scores(hits: Sequence[Hit]) -> list[float]:
    """Return OpenSearch's score for each position, with ties parted even as 32-bit floats."""
    scores = _finite_scores(hits) or np.arange(len(hits), 0.0, -1).tolist()
    scores.sort(reverse=True)
    for at in reversed(range(len(scores) - 1)):
        if scores[at] <= scores[at + 1] + abs(scores[at + 1]) * 2e-7:
            # With 7 digits, the plugin's 32-bit float is written just as this one is.
            scores[at] = float(f"{scores[at + 1] + max(abs(scores[at + 1]), 1) * 1e-6:.7g}")
    return list(scores)


def _falling_scores(hits: Sequence[Hit]) -> Floats | None:
    scores = _finite_scores(hits)
    return None if scores is None or scores != sorted(scores, reverse=True) else np.array(scores)


def _finite_scores(hits: Sequence[Hit]) -> list[float] | None:
    scores = [hit.score if isinstance(hit.score, float) else math.nan for hit in hits]
    return scores if all(map(math.isfinite, scores)) else None
