"""One thing that one person has said."""

from typing import Literal, Self

import msgspec

Kind = Literal["erased", "erased_unit", "opt_out", "declared", "confirmed"]
"""By `person erase`, with or without --unit, by a source's two fields, or by `store confirm`."""
REFUSED = ""


class Entry(msgspec.Struct, frozen=True, gc=False):
    """Of two entries with the same `name`, the later one counts. So copies merge in any order."""

    kind: Kind
    collection: str
    """Empty for an erasure, which holds in all of them."""
    attribute: str
    """Empty where it concerns every attribute."""
    key: str
    answer: str | None
    """A group, or `REFUSED`. None is an answer that was taken back, and keeps it from returning.

    The erasure of a key `index/id` has the id here, so that allowing the id finds it.
    """
    time: int = 0
    """In microseconds since 1970. The register gives one to an entry that has 0."""

    @property
    def name(self) -> str:
        return f"{self.kind}\0{self.collection}\0{self.attribute}\0{self.key}"

    @property
    def is_erasure(self) -> bool:
        return self.kind in ("erased", "erased_unit")

    @property
    def is_refusal(self) -> bool:
        return self.answer is not None if self.is_erasure else self.answer == REFUSED

    @property
    def value(self) -> str:
        """What Redis holds under its name."""
        return str(self.time) if self.answer is None else f"{self.time}\0{self.answer}"

    @classmethod
    def stored(cls, name: bytes, value: bytes) -> Self:
        kind, collection, attribute, key = name.decode().split("\0")
        time, has_answer, answer = value.decode().partition("\0")
        return cls(kind, collection, attribute, key, answer if has_answer else None, int(time))  # type: ignore[arg-type]

    def taken_back(self) -> Self:
        return msgspec.structs.replace(self, answer=None, time=0)
