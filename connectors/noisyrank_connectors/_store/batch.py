"""Documents on their way into a store."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import StoreError, id_problems
from noisyrank_connectors._store.schema import Origin, Origins, Schema


@dataclass(frozen=True)
class Batch:
    """Checked rows, in a schema's columns."""

    ids: list[str]
    values: Floats = field(repr=False)
    """One row per id, NaN where an attribute is unknown."""
    rows: Sequence[int]
    """Which row of its chunk each came from."""
    origins: Origins | None = field(default=None, repr=False)
    """None means that all of it is inferred."""
    reads_answers: tuple[bool, ...] = ()
    """For each attribute, whether the writer sees what people declare and refuse. Only such a
    writer can learn that an answer was withdrawn, so only it may replace one by a guess."""
    withdrawn: frozenset[str] = frozenset()
    """The ids of those who opted out of everything, and not only of these attributes."""
    keyed_by_index: bool = False

    @classmethod
    def decoded(cls, schema: Schema, records: dict[bytes, bytes]) -> Self:
        stored = list(records.values())
        ids = [name.decode() for name in records]
        return cls(ids, schema.decode(stored), range(len(ids)), schema.origins(stored))

    @classmethod
    def sound(cls, schema: Schema, records: dict[bytes, bytes]) -> Self:
        """As `decoded`, without damaged records. They must not stop the load that mends them."""
        try:
            return cls.decoded(schema, records)
        except (StoreError, UnicodeDecodeError):
            return cls.decoded(schema, {n: r for n, r in records.items() if _reads(schema, n, r)})

    def with_withdrawn(self, schema: Schema) -> Self:
        """Take those who have opted out of every attribute to have opted out of any other, too."""
        wholly = (self.all_origins(schema) == Origin.OPTED_OUT).all(axis=1)
        return replace(self, withdrawn=frozenset(itertools.compress(self.ids, wholly)))

    def only(self, chosen: Sequence[int]) -> Self:
        picked = np.array(chosen, dtype=np.intp)
        return replace(
            self,
            ids=[self.ids[at] for at in chosen],
            values=self.values[picked],
            rows=[self.rows[at] for at in chosen],
            origins=None if self.origins is None else self.origins[picked],
        )

    def all_origins(self, schema: Schema) -> Origins:
        return schema.guessed_origins(self.values) if self.origins is None else self.origins

    def answers(self, schema: Schema, least: Origin = Origin.DECLARED) -> Self:
        """Only what has that origin or a higher one. The rest is unknown, or is left out."""
        has_answer = (self.all_origins(schema) >= least).any(axis=1)
        found = self.only(np.flatnonzero(has_answer).tolist())
        origins = found.all_origins(schema)
        for at, span in enumerate(schema.spans.values()):
            is_guess = origins[:, at] < least
            found.values[is_guess, span] = np.nan
            origins[is_guess, at] = Origin.UNKNOWN
        return replace(found, origins=origins, reads_answers=())

    def rearranged(self, schema: Schema, target: Schema) -> Self:
        """The same in the target's columns. What it cannot fill there is unknown."""
        if list(schema.groups.items()) == list(target.groups.items()):
            return self
        values = np.full((len(self.ids), len(target.columns)), np.nan)
        origins = np.zeros((len(self.ids), len(target.groups)), dtype=np.uint8)
        own_origins = self.all_origins(schema)
        for at, (name, span) in enumerate(target.spans.items()):
            if name not in schema.groups:
                continue
            own = own_origins[:, list(schema.groups).index(name)]
            if fits(schema, target, name):
                values[:, span] = self.values[
                    :, list(map(schema.columns.index, target.columns[span]))
                ]
                origins[:, at] = own
            origins[own == Origin.OPTED_OUT, at] = Origin.OPTED_OUT  # Whatever the groups are.
        if self.withdrawn:
            origins[[name in self.withdrawn for name in self.ids]] = Origin.OPTED_OUT
        return replace(self, values=values, origins=origins)


def _reads(schema: Schema, name: bytes, record: bytes) -> bool:
    try:
        Batch.decoded(schema, {name: record})
    except (StoreError, UnicodeDecodeError):
        return False
    return True


def fits(schema: Schema, target: Schema, attribute: str) -> bool:
    """Whether both have the attribute, with the same groups in any order."""
    return set(schema.groups.get(attribute, ())) == set(target.groups.get(attribute, [None]))


def encode_ids(ids: Sequence[str]) -> list[bytes]:
    for problem in id_problems(ids).values():
        raise InputError(problem)
    return "\0".join(ids).encode().split(b"\0") if ids else []
