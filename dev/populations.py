"""Synthetic searches over unequal groups, and who gains and who loses over many of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dev.within_queries import Window
from noisyrank import Policy, metrics, rerank, tune
from noisyrank._arrays import discount_shares

Floats = NDArray[np.float64]
SHARES = (0.58, 0.13, 0.16, 0.10, 0.03)


@dataclass(frozen=True)
class Population:
    """Windows of 100 hits. P is calibrated, given the score too, and 8% of hits are unknown."""

    advantage: float
    """How much higher the first group scores, in standard deviations."""
    spread: float
    """The deviation of log scores. At 0.025 they are nearly tied, as BM25's often are."""
    shares: Sequence[float] = SHARES

    def policy(self, method: str) -> Policy:
        targets = {"group": dict(zip("abcdefgh", self.shares, strict=False))}
        return Policy.model_validate(
            {"targets": targets, "method": method, "max_relevance_loss": 0.05}
        )

    def searches(self, count: int, seed: int) -> "Searches":
        rng, prior = np.random.default_rng(seed), np.array(self.shares)
        truth = rng.multinomial(1, prior, (count, 100)).astype(np.float64)
        merit = rng.normal(self.advantage * truth[..., 0])
        # The classifier sees each group's indicator through noise, and P follows by Bayes' rule.
        odds = prior * np.exp(4 * rng.normal(truth, 0.5))
        odds[..., 0] *= np.exp(self.advantage * (merit - self.advantage / 2))
        by_score = np.arange(count)[:, None], np.argsort(-merit)
        chances = (odds / odds.sum(axis=2, keepdims=True))[by_score]
        unknown = rng.random((count, 100)) < 0.08
        shown = np.where(unknown[..., None], prior, chances)
        scores = np.exp(self.spread * merit[by_score])
        return Searches(scores, shown, unknown, truth[by_score], chances, prior)


@dataclass(frozen=True)
class Card:
    closeness: float
    ndcg: float
    exposure: Floats
    """Each group's, over its target."""
    first: Floats
    unknown: float
    """How many reach the top 10, over how many were there."""
    doubtful: float
    """The same, for members of smaller groups whose own group has a P under a half."""


@dataclass(frozen=True)
class Searches:
    scores: Floats
    probabilities: Floats
    unknown: NDArray[np.bool_]
    truth: Floats
    chances: Floats
    """P for unknown documents too. It averages to the truth, with less noise."""
    shares: Floats

    def tune(self, policy: Policy) -> Policy:
        return tune(policy, zip(self.scores, self.probabilities, self.unknown, strict=True))

    def windows(self) -> list[Window]:
        parts = self.scores, self.probabilities, self.unknown, self.truth, self.chances
        return list(map(Window, *parts))

    def card(self, policy: Policy) -> Card:
        cases = enumerate(zip(self.scores, self.probabilities, self.unknown, strict=True))
        tops = np.array(
            [rerank(s, p, policy, seed=at, unknown=u).order[:10] for at, (s, p, u) in cases]
        )
        shown = np.arange(len(tops))[:, None], tops
        missed = ((self.probabilities * self.truth).sum(axis=2) < 0.5) & ~self.unknown
        doubtful = missed & (self.truth[..., self.shares.argmax()] == 0)
        return Card(
            metrics.closeness(self.truth[shown], self.shares),
            float(
                np.mean([metrics.ndcg(s, t, 10) for s, t in zip(self.scores, tops, strict=True)])
            ),
            metrics.exposure(self.chances[shown]) / self.shares,
            self.chances[shown][:, 0].mean(axis=0) / self.shares,
            self.unknown[shown].sum() / self.unknown[:, :10].sum(),
            doubtful[shown].sum() / doubtful[:, :10].sum(),
        )


@dataclass(frozen=True)
class PartlyKnown:
    """Who gains and who loses when gender is known for all, and race is missing for 35%."""

    women_without_race: float
    """Their exposure, over that of as many women who have a race."""
    kept: float
    """The exposure of the partly known, over what they had."""
    smaller_races: float
    """Their exposure, over their target."""

    @classmethod
    def measure(cls, count: int, seed: int, **settings: object) -> "PartlyKnown":
        """Men score a deviation higher, and the largest race half of one."""
        rng, races = np.random.default_rng(seed), Population(0.5, 1).searches(count, seed)
        targets = {
            "gender": {"woman": 0.5, "man": 0.5},
            "race": dict(zip("abcde", SHARES, strict=True)),
        }
        policy = Policy.model_validate({"targets": targets, "max_relevance_loss": 0.05} | settings)
        women, missing = rng.random((2, count, 100)) < np.array([0.5, 0.35])[:, None, None]
        scores = np.exp(0.1 * (np.log(races.scores) + ~women))
        race = np.where(missing[..., None], SHARES, races.chances)
        before, after = np.zeros((2, count, 100))
        for at in range(count):
            probabilities = np.column_stack([women[at], ~women[at], race[at]])
            lacking = np.column_stack([np.zeros(100, dtype=bool), missing[at]])
            turn = at % policy.turns
            ranking = rerank(scores[at], probabilities, policy, unknown=lacking, turn=turn)
            before[at, np.argsort(-scores[at])[:10]] = discount_shares(10)
            after[at, ranking.order[:10]] = discount_shares(10)
        smaller = (after * (1 - races.chances[..., 0])).sum() / count
        return cls(
            after[women & missing].mean() / after[women & ~missing].mean(),
            after[missing].sum() / before[missing].sum(),
            smaller / (1 - SHARES[0]),
        )


POPULATIONS = {
    "neutral": Population(0, 0.25),
    "neutral, close": Population(0, 0.025),
    "biased": Population(0.7, 0.25),
    "biased, close": Population(0.7, 0.025),
}
