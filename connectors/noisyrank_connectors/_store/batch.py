"""Documents on their way into a store."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from noisyrank import InputError
from noisyrank._arrays import Floats
from noisyrank_connectors._base import StoreError, id_problems
from noisyrank_connectors._store.register import Entry
from noisyrank_connectors._store.schema import Origin, Origins, Schema


class Said(enum.IntEnum):
    """What a person says in one field, unless it is the number of a group, from 1."""

    NOTHING = 0
    """They take back what they said. An `opt_out` that is false does that."""
    DISAGREEING = 251
    """A person's documents declare different groups. It is stored as OTHER."""
    OTHER = 252
    """An answer that is none of the generation's groups. Nothing is guessed in its place."""
    BLANK = 253
    """It takes back a group, but not a refusal."""
    UNHEARD = 254
    REFUSAL = 255


@dataclass(frozen=True)
class Saying:
    """What each row says in a field of answers."""

    values: NDArray[np.uint8] = field(repr=False)
    groups: tuple[str, ...] = ()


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
    sayings: Mapping[str, Saying] = field(default_factory=dict)
    """By attribute, where the writer reads what people declare. The opt-out is under ""."""
    fields: frozenset[str] = frozenset()
    """Those fields of answers that the input is seen to have."""
    entries: Sequence[Entry] = field(default=(), repr=False)
    """The part of a register that these rows of an export carry, with no collection's name."""
    owners: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Where the ids are people's, the person of each document that their rows were made from."""
    is_by_person: bool = False
    keyed_by_index: bool = False
    is_only_sayings: bool = False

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

    @classmethod
    def blank(cls, schema: Schema, ids: Sequence[str]) -> Self:
        """Documents that give nothing, so that each is stored as its person's word has it."""
        unknown = np.full((len(ids), len(schema.columns)), np.nan)
        return cls(list(ids), unknown, range(len(ids)), is_only_sayings=True)

    def only(self, chosen: Sequence[int]) -> Self:
        picked = np.array(chosen, dtype=np.intp)
        return replace(
            self,
            ids=[self.ids[at] for at in chosen],
            values=self.values[picked],
            rows=[self.rows[at] for at in chosen],
            origins=None if self.origins is None else self.origins[picked],
            sayings={name: Saying(s.values[picked], s.groups) for name, s in self.sayings.items()},
        )

    def all_origins(self, schema: Schema) -> Origins:
        return schema.guessed_origins(self.values) if self.origins is None else self.origins

    def guesses(self, schema: Schema) -> Floats:
        """The values that were inferred."""
        if self.origins is None or not (is_answer := self.origins > Origin.INFERRED).any():
            return self.values
        by_column = np.repeat(is_answer, list(map(len, schema.groups.values())), axis=1)
        return np.where(by_column, np.nan, self.values)

    def refusals(self) -> Self:
        """All that can be relied on in rows that are bad: who must not be guessed about."""
        kept = Said.REFUSAL, Said.OTHER, Said.DISAGREEING
        sayings = {
            name: Saying(np.where(np.isin(s.values, kept), s.values, np.uint8(Said.UNHEARD)))
            for name, s in self.sayings.items()
        }
        return replace(self, sayings=sayings, is_only_sayings=True)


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
