"""Synthetic profiles in four unequal groups, and a search team's files about them."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from noisyrank._arrays import Indices
from noisyrank._multinomial import softmax
from noisyrank_analysis._samples.synthetic_names import NameTable

_SHARES = {"amber": 0.55, "blue": 0.25, "coral": 0.14, "dune": 0.06}
_SKILLS = [
    "data",
    "cloud",
    "security",
    "mobile",
    "network",
    "hardware",
    "finance",
    "health",
    "media",
    "retail",
]
_JOBS = [
    "engineer",
    "analyst",
    "designer",
    "manager",
    "researcher",
    "consultant",
    "architect",
    "writer",
]
_DECLARING = np.array([0.05, 0.1, 0.15, 0.15])
"""The part of each group that reports it. Those who do are not a fair sample."""
_PERSON = ["first_name", "last_name", "self_reported_group", "no_inference"]
_PROFILES, _WINDOW, _UNITS = 4000, 100, 20_000
_COLUMNS = [f"group:{name}" for name in _SHARES]
_CONFIG = f"""# For the synthetic files beside it.
[policies.default]
targets.group = {{ {", ".join(f"{name} = {share}" for name, share in _SHARES.items())} }}

[collections.profiles]
indices = ["profiles"]
policy = "default"
"""


class _World:
    """The largest group writes fuller profiles, so it scores higher. One in twelve has no P."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        prior = np.array(list(_SHARES.values()))
        truth = rng.multinomial(1, prior, _PROFILES)
        self.ids = [f"p{number:04}" for number in range(_PROFILES)]
        self.groups = np.array(list(_SHARES))[truth.argmax(axis=1)].tolist()
        self.merit = rng.normal(0.7 * truth[:, 0])
        evidence = 4 * rng.normal(truth, 0.5)
        self.raw = softmax(1.5 * evidence).round(4).tolist()  # Too sure, and blind to group sizes.
        evidence[:, 0] += 0.7 * (self.merit - 0.35)
        chances = softmax(evidence + np.log(prior)).round(4).tolist()
        self.chances = [[""] * len(prior) if rng.random() < 1 / 12 else row for row in chances]
        self.skills, self.jobs = rng.choice(_SKILLS, _PROFILES), rng.choice(_JOBS, _PROFILES)
        self.titles = list(map("{} {}".format, self.skills, self.jobs))
        self._add_people(truth.argmax(axis=1), np.random.default_rng([seed, 1]))

    def _add_people(self, groups: Indices, rng: np.random.Generator) -> None:
        self.first_names = NameTable.drawn(rng, 200, syllables=2, mixing=0.5)
        self.surnames = NameTable.drawn(rng, 600, syllables=3, mixing=0.15)
        answers = np.where(rng.random(_PROFILES) < _DECLARING[groups], self.groups, "").tolist()
        for at in np.flatnonzero(rng.random(_PROFILES) < 0.005):
            answers[at] = "Prefer not to say"
        opt_outs = (rng.random(_PROFILES) < 0.01).tolist()
        names = self.first_names.names_of(groups, rng), self.surnames.names_of(groups, rng)
        self.people = list(zip(*names, answers, opt_outs, strict=True))

    def hits(self, skill: str, job: str) -> Iterator[list[object]]:
        match = 1.0 * (self.skills == skill) + (self.jobs == job)
        scores = (4 + match) * np.exp(0.08 * self.merit + self.rng.normal(0, 0.03, _PROFILES))
        for at in np.argsort(-scores * (match > 0))[:_WINDOW].tolist():
            yield [self.ids[at], f"{scores[at]:.3f}", self.titles[at], *self.chances[at]]

    def documents(self) -> Iterator[str]:
        for at, (name, title) in enumerate(zip(self.ids, self.titles, strict=True)):
            mentions = int(np.clip(3 + 1.5 * self.merit[at], 1, 8))
            words = [title] * mentions + ["good teamwork"] * (9 - mentions)
            yield json.dumps({"index": {"_id": name}}) + "\n"
            person = dict(zip(_PERSON, self.people[at], strict=True))
            yield json.dumps({"title": title, "summary": ", ".join(words), **person}) + "\n"

    def units(self) -> Iterator[list[object]]:
        treated = self.rng.random(_UNITS) < 0.5
        searches = 1 + self.rng.poisson(self.rng.lognormal(1.5, 0.6, _UNITS))
        clicks = self.rng.binomial(searches, self.rng.beta(3, 7, _UNITS) * (1 - 0.005 * treated))
        for at in range(_UNITS):
            yield [f"u{at}", "treatment" if treated[at] else "control", searches[at], clicks[at]]


def example_files(seed: int) -> Iterator[tuple[str, str, str]]:
    """Each file's name, what it is for, and its text."""
    world, hit = _World(seed), ["id", "score", "title", *_COLUMNS]
    lists = {" ".join(words): [*world.hits(*words)] for words in itertools.product(_SKILLS, _JOBS)}
    rows = ([text, *row] for text, hits in lists.items() for row in hits)
    yield "queries.csv", "many queries' hits, for console and evaluate", _csv(["query", *hit], rows)
    yield "hits.csv", "one query's hits, for rerank", _csv(hit, next(iter(lists.values())))
    yield "queries.txt", "the queries alone, for evaluate --replay", "\n".join(lists) + "\n"
    yield "documents.ndjson", "the profiles, for OpenSearch's _bulk", "".join(world.documents())
    rows = ([name, *person] for name, person in zip(world.ids, world.people, strict=True))
    yield "people.csv", "their names and self-reports, for sources", _csv(["id", *_PERSON], rows)
    for name, table in (("surnames.csv", world.surnames), ("first-names.csv", world.first_names)):
        yield name, "each name's shares, as a census gives them", _csv(table.header, table.rows())
    rows = ([name, *row] for name, row in zip(world.ids, world.chances, strict=True))
    yield "probabilities.csv", "each profile's P, for backfill", _csv(["id", *_COLUMNS], rows)
    labelled = list(zip(world.ids, world.groups, strict=True))
    yield "labels.csv", "every true group, for --labels", _csv(["id", "group"], labelled)
    header = ["id", "group", *(f"score_{name}" for name in _SHARES)]
    rows = ([*known, *raw] for known, raw in zip(labelled, world.raw, strict=True))
    yield "classifier.csv", "raw scores and labels, for calibrate", _csv(header, rows)
    header = ["unit", "arm", "searches", "clicks"]
    yield "units.csv", "an A/B test, for experiment report and plan", _csv(header, world.units())
    yield "noisyrank.toml", "a policy, for --config", _CONFIG


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(itertools.chain([header], rows))
    return text.getvalue()
