"""Batches and entries as the scripts take them. lua/precedence.lua says what they mean."""

import functools
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from noisyrank_connectors._store.batch import Batch, Said, encode_ids, fits
from noisyrank_connectors._store.generation import Generation
from noisyrank_connectors._store.register import REFUSED, Entry, Kind
from noisyrank_connectors._store.schema import NOT_GIVEN, UNKNOWN_CODE, Schema

_ENTRY = struct.Struct("<BBd")
_ANOTHER = "(another answer)"


@dataclass(frozen=True)
class Rows:
    ids: list[bytes]
    guesses: bytes = b""
    sayings: bytes = b""
    """A byte for each slot of each row, or nothing if the writer reads no answers."""
    stamp: int = 0
    """When those were said."""
    are_people: bool = False


def as_rows(
    schema: Schema, batch: Batch, target: Schema, stamp: int, *, are_whole: bool = False
) -> Rows:
    """A batch in a generation's columns. Those that it lacks are unknown if the rows are whole."""
    own = np.frombuffer(schema.encode(batch.guesses(schema)), "<u2")
    own = own.reshape(len(batch.ids), len(schema.columns))
    codes = np.full(
        (len(own), len(target.columns)), UNKNOWN_CODE if are_whole else NOT_GIVEN, "<u2"
    )
    for name, span in target.spans.items():
        if fits(schema, target, name) and not batch.is_only_sayings:
            codes[:, span] = own[:, [schema.columns.index(each) for each in target.columns[span]]]
    sayings = _sayings(batch, target)
    return Rows(encode_ids(batch.ids), codes.tobytes(), sayings, stamp, batch.is_by_person)


def _sayings(batch: Batch, target: Schema) -> bytes:
    if not batch.sayings:
        return b""
    slots = Slots(target)
    said = np.full((len(batch.ids), len(slots.topics)), Said.UNHEARD, np.uint8)
    for attribute, saying in batch.sayings.items():
        topic = ("declared" if attribute else "opt_out"), attribute
        if topic in slots.topics:
            numbers = np.arange(256, dtype=np.uint8)
            numbers[Said.DISAGREEING] = Said.OTHER
            numbers[1 : len(saying.groups) + 1] = [slots.value(attribute, g) for g in saying.groups]
            said[:, slots.topics[topic]] = numbers[saying.values]
    return said.tobytes()


@dataclass(frozen=True)
class Slots:
    """The layout of the words of one generation."""

    schema: Schema

    @functools.cached_property
    def topics(self) -> dict[tuple[str, str], int]:
        """The slot of each kind and attribute, from 0."""
        answers = (
            (kind, name) for name in self.schema.groups for kind in ("declared", "confirmed")
        )
        return {topic: at for at, topic in enumerate([("erased", ""), ("opt_out", ""), *answers])}

    def value(self, attribute: str, group: str) -> int:
        groups = self.schema.groups[attribute]
        return groups.index(group) + 1 if group in groups else Said.OTHER

    def packed(self, entries: Sequence[Entry]) -> Rows:
        """The entries must be of its topics."""
        each = (
            _ENTRY.pack(self.topics[entry.kind, entry.attribute] + 1, self._said(entry), entry.time)
            for entry in entries
        )
        return Rows([entry.key.encode() for entry in entries], b"".join(each))

    def entries(self, generation: Generation, words: Mapping[bytes, bytes]) -> Iterator[Entry]:
        """What the words hold from a source's fields."""
        layout = struct.Struct(f"<{len(self.topics)}B{len(self.topics)}d")
        kinds: tuple[Kind, ...] = "opt_out", "declared"
        for key, word in words.items():
            fields = layout.unpack(word)
            for kind in kinds:
                for attribute in self.schema.groups if kind == "declared" else [""]:
                    slot = self.topics[kind, attribute]
                    value, time = fields[slot], int(fields[len(self.topics) + slot])
                    if time:
                        answer = self._answer(attribute, value)
                        yield Entry(
                            kind, generation.collection, attribute, key.decode(), answer, time
                        )

    def _said(self, entry: Entry) -> int:
        if entry.answer is None:
            return Said.NOTHING
        return Said.REFUSAL if entry.is_refusal else self.value(entry.attribute, entry.answer)

    def _answer(self, attribute: str, value: int) -> str | None:
        if value == Said.NOTHING:
            return None
        if value == Said.OTHER:
            return _ANOTHER
        return REFUSED if value == Said.REFUSAL else self.schema.groups[attribute][value - 1]
