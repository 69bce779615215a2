"""The people who have been erased. Nothing is stored under their ids again, in any collection."""

import itertools
import secrets
from collections.abc import Iterable, Sequence
from typing import cast

from noisyrank_connectors._store.connection import Client, LazyConnection, translated_errors

_DOCUMENTS, _UNITS = "noisyrank:opted-out", "noisyrank:opted-out-units"
_PART = 1000
_REVISION = b""
"""The field that changes with every other, so that a writer can tell that its copy is current."""


class OptOuts:
    """A hash from each id or key that must not be stored to the id of the person it belongs to.

    A writer leaves these out, and asks again once it has written. An erasure adds its id here, and
    only then deletes. So whichever comes second removes what the writer was too early to leave out.
    """

    def __init__(self, client: Client, *, of_units: bool = False) -> None:
        """Units are those who searched. Their ids mean nothing among those of documents."""
        self._client = client
        self._key = _UNITS if of_units else _DOCUMENTS
        self._copy: tuple[bytes | None, frozenset[str]] = None, frozenset()

    def add(self, person: str, keys: Iterable[str] = ()) -> None:
        fields: dict[str | bytes, str] = dict.fromkeys([person, *keys], person)
        self._client.hset(self._key, mapping=fields | {_REVISION: secrets.token_hex(8)})

    def remove(self, person: str) -> bool:
        """Return whether the person had opted out."""
        owners = self._client.hscan_iter(self._key, count=2000)
        fields = [key for key, owner in owners if key and person.encode() in (key, owner)]
        if fields:
            self._client.hdel(self._key, *fields)
            self._client.hset(self._key, _REVISION, secrets.token_hex(8))
        return bool(fields)

    def revision(self) -> bytes | None:
        """None if nobody has ever been erased. Like `having`, it needs only the right to search."""
        [revision] = self._client.hmget(self._key, [_REVISION])
        return cast(bytes | None, revision)

    def having(self, names: Iterable[str]) -> set[str]:
        """Those of the names that have opted out."""
        asked = [name for name in names if name]
        found: set[str] = set()
        for start in range(0, len(asked), _PART):
            part = asked[start : start + _PART]
            owners = self._client.hmget(self._key, [name.encode(errors="replace") for name in part])
            found.update(itertools.compress(part, owners))
        return found

    def current(self) -> frozenset[str]:
        revision = self._client.hget(self._key, _REVISION)
        if revision != self._copy[0]:
            fields = self._client.hscan_iter(self._key, count=2000)
            self._copy = revision, frozenset(key.decode() for key, _ in fields if key)
        return self._copy[1]

    def among(self, keys: Sequence[str], *, keyed_by_index: bool = False) -> list[int]:
        """The places of those that have opted out. A key may be `index/id`."""
        if not (refused := self.current()):
            return []
        return [
            at
            for at, key in enumerate(keys)
            if key in refused or (keyed_by_index and key.partition("/")[2] in refused)
        ]


class ErasedPeople:
    """What the log's writer asks before and after it writes."""

    def __init__(self, url: str, timeout: float = 1.0) -> None:
        self._connection = LazyConnection(url, timeout)

    @translated_errors()
    def revision(self) -> tuple[bytes | None, ...]:
        return tuple(self._opt_outs(of_units=kind).revision() for kind in (False, True))

    @translated_errors()
    def among(self, ids: Iterable[str], units: Iterable[str]) -> tuple[set[str], set[str]]:
        return self._opt_outs(of_units=False).having(ids), self._opt_outs(of_units=True).having(
            units
        )

    def close(self) -> None:
        self._connection.close()

    def _opt_outs(self, *, of_units: bool) -> OptOuts:
        return OptOuts(self._connection.client(), of_units=of_units)
