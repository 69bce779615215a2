"""Whatever is loaded, upserted or rolled back, in any order, a person's word and refusal hold."""

import contextlib
import random

import numpy as np
import pytest

from noisyrank_connectors import StoreError
from noisyrank_connectors._store import Batch, Origin, Recipe, Schema, Writer

SCHEMA = Schema.of({"g": "ab", "h": "xy"})
IDS = list("pqrstu")
READING = Recipe(sources={"g": {"declared": "said"}, "h": {"declared": "said"}})


class Site:
    """What the people have said so far, and a store that may have heard only part of it."""

    def __init__(self, writer, rng):
        self.writer, self.rng = writer, rng
        self.heard, self.labels, self.open = {}, {}, []

    def batch(self, ids, reads_answers):
        origins = np.full((len(ids), 2), Origin.INFERRED, dtype=np.uint8)
        values = np.tile([0.25, 0.75], (len(ids), 2))
        for row, name in enumerate(ids):
            if reads_answers and (answer := self.heard.get(name)):
                origins[row, 0] = Origin.OPTED_OUT if answer == "no" else Origin.DECLARED
                values[row, :2] = np.nan if answer == "no" else [answer == "a", answer == "b"]
        return Batch(ids, values, range(len(ids)), origins, (reads_answers,) * 2)

    def answer(self):
        name = self.rng.choice(IDS)
        if self.heard.get(name) != "no":
            self.heard[name] = self.rng.choice(["a", "b", "no"])
        self.writer.documents.upsert(SCHEMA, self.batch([name], reads_answers=True))

    def guess(self):
        self.writer.documents.upsert(
            SCHEMA, self.batch(self.rng.sample(IDS, 3), reads_answers=False)
        )

    def confirm(self):
        name, group = self.rng.choice(IDS), self.rng.choice("ab")
        self.writer.confirm({name: {"g": group}})
        self.labels[name] = group

    def begin(self):
        """The load reads its rows now, and writes them later."""
        reads = self.rng.random() < 0.5
        generation = self.writer.loads.begin(SCHEMA, READING if reads else None, shards=2)
        self.open.append((generation, self.batch(IDS, reads)))

    def finish(self):
        if self.open:
            generation, batch = self.open.pop(self.rng.randrange(len(self.open)))
            with contextlib.suppress(StoreError):  # A later load has overtaken it.
                self.writer.loads.insertion(generation, SCHEMA, batch)()
                self.writer.loads.commit(generation, force=True)

    def roll_back(self):
        if kept := [e.generation.number for e in self.writer.loads.info() if e.state == "kept"]:
            self.writer.loads.rollback(self.rng.choice(kept))

    def check(self):
        """A load that is still open gets the answers when it is committed."""
        for entry in (e for e in self.writer.loads.info() if e.state != "unfinished"):
            found = self.writer.documents.read(entry.generation, IDS)
            stored = dict(zip(found.ids, found.values[:, 0].tolist(), strict=True))
            for name, share in stored.items():
                said = self.heard.get(name) or self.labels.get(name)
                if said == "no":
                    assert np.isnan(share), "no generation holds anything"
                elif entry.state == "live":
                    assert share == {"a": 1, "b": 0, None: 0.25}[said]
        refused = {name for name, said in self.heard.items() if said == "no"}
        assert not refused & self.writer.documents.labels.get(IDS).keys()


@pytest.mark.parametrize("seed", range(20))
def test_answers_hold_through_random_sequences(collection, redis_url, seed):
    with Writer.open(redis_url, collection.name) as writer:
        site = Site(writer, random.Random(seed))
        site.begin()
        site.finish()
        steps = site.answer, site.guess, site.confirm, site.begin, site.finish, site.roll_back
        for _ in range(40):
            site.rng.choice(steps)()
            site.check()
