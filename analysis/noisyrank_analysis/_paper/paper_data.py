"""The paper's three data sets, as sources of random candidate lists."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noisyrank._arrays import Floats, Indices
from noisyrank.calibration import Calibrator, flip_matrix, group_sizes, posteriors
from noisyrank_analysis._samples import Candidates
from noisyrank_connectors._tables import read_columns

Source = Callable[[np.random.Generator, int], Candidates]
"""Draws m candidates."""


def both(first: Floats) -> Floats:
    """Two complementary groups, from the first one's column."""
    return np.column_stack([first, 1 - first])


def intersections(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def with_drawn_labels(
    scores: Floats, probabilities: Floats, rng: np.random.Generator
) -> Candidates:
    groups = probabilities.shape[1]
    drawn = (rng.random((len(scores), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return Candidates(scores, probabilities, np.eye(groups)[drawn])


def synthetic(rng: np.random.Generator, items: int) -> Candidates:
    """Synthetic: the minority's most likely label is wrong 40% of the time, the majority's 5%."""
    minority = np.where(rng.random(items) < 7 / 11, 0.6, 0.05) + rng.normal(0, 0.001, items)
    return with_drawn_labels(rng.random(items), both(minority), rng)


def uneven_errors(gap: float, rng: np.random.Generator, items: int) -> Candidates:
    """Synthetic: the two most likely labels' false-discovery rates differ by `gap`, up to 0.4."""
    doubt = gap / 0.4
    clusters = rng.normal([1 - 0.05 * doubt, 0.45 * doubt], [0.02 * doubt, 0.1 * doubt], (items, 2))
    majority = np.where(rng.random(items) < 0.6, clusters[:, 0], clusters[:, 1]).clip(0, 1)
    return with_drawn_labels(rng.random(items), both(majority), rng)


def many_groups(groups: int, rng: np.random.Generator, items: int) -> Candidates:
    """Synthetic: equal groups, with false-discovery rates spread from 10% to 40%."""
    own = rng.integers(groups, size=items)
    other = (own + rng.integers(1, groups, size=items)) % groups
    wrong = np.linspace(0.1, 0.4, groups)[own]
    sure = rng.normal(1 - wrong, 0.02 + 0.2 * (wrong - 0.05)).clip(0, 1)[:, None]
    probabilities = np.eye(groups)[own] * sure + np.eye(groups)[other] * (1 - sure)
    return with_drawn_labels(rng.random(items), probabilities, rng)


def randomised_response(
    source: Source, rate: float, rng: np.random.Generator, items: int
) -> Candidates:
    """Two groups whose true labels are flipped at `rate`, with probabilities by Bayes' rule."""
    case, confusion = source(rng, items), flip_matrix(2, rate)
    assert case.labels is not None
    said = np.where(rng.random((items, 1)) < rate, case.labels[:, ::-1], case.labels)
    # At a high rate the estimate of a small group can reach 0, which would make all of P alike.
    sizes = group_sizes(confusion, said.sum(axis=0)).clip(1 / items, 1 - 1 / items)
    return replace(case, probabilities=said @ posteriors(confusion, sizes), guesses=said)


@dataclass(frozen=True)
class Occupations:
    """Image results for occupations, labelled by crowd workers (Celis and Keswani, 2020)."""

    ids: list[str]
    occupations: list[str]
    ranks: Floats
    p_woman: Floats = field(repr=False)
    """The face classifier's score, calibrated in 19 bins. NaN where it found no face."""
    labels: Floats = field(repr=False)
    """Woman and man."""
    majority: dict[str, int]
    """For each occupation in which 80% of labelled images share a gender, that gender's column."""

    @classmethod
    def read(cls, folder: Path) -> "Occupations":
        text, numbers = read_columns(
            folder / "occupations.csv", ["id", "occupation", "gender"], ["rank", "score_woman"]
        )
        labels = np.array([[g == "woman", g == "man"] for g in text["gender"]], dtype=np.float64)
        scores, p_woman = numbers["score_woman"][:, None], np.full(len(labels), np.nan)
        scored = ~np.isnan(scores[:, 0])
        sample = scored & labels.any(axis=1)
        calibrator = Calibrator.fit(scores[sample], labels[sample].argmax(axis=1), "binning")
        p_woman[scored] = calibrator.apply(scores[scored])[:, 0]

        tallies: dict[str, Counter[int]] = defaultdict(Counter)
        for occupation, row in zip(text["occupation"], labels, strict=True):
            tallies[occupation].update(np.flatnonzero(row).tolist())
        majority = {
            name: g
            for name, tally in tallies.items()
            for g, n in tally.items()
            if n >= 0.8 * tally.total()
        }
        return cls(text["id"], text["occupation"], numbers["rank"], p_woman, labels, majority)

    def source(self) -> "Pool":
        """The groups are an occupation's majority gender, and the other."""
        kept, columns = self._stereotyped()
        rows = kept[:, None]
        everyone = Candidates(
            100 / (self.ranks[kept] + 1),
            both(self.p_woman)[rows, columns],
            self.labels[rows, columns],
        )
        return Pool(everyone, jitter=0.1)

    def scrambled(self) -> Source:
        """As the authors' notebook leaves it: in women's occupations, true labels are random."""
        return functools.partial(_scramble, self.source(), self._stereotyped()[1][:, 0] == 0)

    def _stereotyped(self) -> tuple[Indices, Indices]:
        """The scored images of occupations with a majority, and its column and the other."""
        kept = np.flatnonzero(
            np.isin(self.occupations, list(self.majority)) & ~np.isnan(self.p_woman)
        )
        return kept, np.array([[g := self.majority[self.occupations[at]], 1 - g] for at in kept])


def _scramble(
    pool: "Pool", chosen: NDArray[np.bool_], rng: np.random.Generator, items: int
) -> Candidates:
    labels, swapped = np.asarray(pool.everyone.labels), chosen & (rng.random(len(chosen)) < 0.5)
    everyone = replace(pool.everyone, labels=np.where(swapped[:, None], labels[:, ::-1], labels))
    return replace(pool, everyone=everyone)(rng, items)


def chess(folder: Path, *, overlapping: bool = False) -> "Pool":
    """Rated chess players (Ghosh, Dutt and Wilson, 2021): four intersections, or two attributes."""
    _, numbers = read_columns(
        folder / "chess.csv", [], ["rating", "p_woman", "p_nonwhite", "woman", "nonwhite"]
    )

    def groups(prefix: str) -> Floats:
        gender, race = both(numbers[f"{prefix}woman"]), both(numbers[f"{prefix}nonwhite"])
        return np.hstack([gender, race]) if overlapping else intersections(gender, race)

    return Pool(Candidates(numbers["rating"], groups("p_"), groups("")))


@dataclass(frozen=True)
class Pool:
    """Draws from a fixed set of items, without replacement if there are enough."""

    everyone: Candidates
    jitter: float = 0.0

    def __call__(self, rng: np.random.Generator, items: int) -> Candidates:
        pool = self.everyone
        drawn = rng.choice(len(pool.scores), items, replace=items > len(pool.scores))
        scores = pool.scores[drawn] + self.jitter * rng.random(items)
        return Candidates(
            scores, pool.probabilities[drawn], None if pool.labels is None else pool.labels[drawn]
        )


def paper_sources(folder: Path | None) -> dict[str, Source]:
    """The synthetic set, and the two real ones if their folder is given."""
    real = (
        {"occupations": Occupations.read(folder).source(), "chess": chess(folder)} if folder else {}
    )
    return {"synthetic": synthetic, **real}
