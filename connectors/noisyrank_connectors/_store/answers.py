"""Keeps one collection level with the register."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from msgspec.structs import replace

from noisyrank import InputError
from noisyrank_connectors._base import could_be_confused
from noisyrank_connectors._store.catalog import Catalog, collection_names
from noisyrank_connectors._store.connection import Client, translated_errors
from noisyrank_connectors._store.generation import FORMAT, Generation
from noisyrank_connectors._store.register import REFUSED, Entry, Kind, Register, erased_among
from noisyrank_connectors._store.upgrade import upgrade_collection, upgrade_erasures
from noisyrank_connectors._store.watchlist import Watchlist
from noisyrank_connectors._store.words import Words


class Answers:
    def __init__(self, client: Client, collection: str, register: Register) -> None:
        self._client, self._collection, self.register = client, collection, register
        self._catalog = Catalog(client, collection)

    def words(self, generation: Generation) -> Words:
        return Words(self._client, self.register, generation)

    @translated_errors()
    def now(self) -> int:
        """The time of what is read from here on."""
        return self.register.copy.tick()

    @translated_errors()
    def restore(self, *, from_start: bool = False) -> int:
        """Make the index, Redis's copy and the generations agree.

        Returns how many entries Redis lacked. It raises if the index cannot be read.
        """
        restored = self.fetch(from_start=from_start)
        self.publish()
        return restored

    @translated_errors()
    def fetch(self, *, from_start: bool = False) -> int:
        """The part of `restore` that only reads the index."""
        if restored := self.register.fetch(from_start=from_start):
            self.settle_every_collection()
        return restored

    @translated_errors()
    def publish(self) -> None:
        """Give the register, and so every generation, whatever the writers have heard."""
        self.settle()
        self.register.send()

    @translated_errors()
    def settle(self, *, keyed_by_index: bool = False) -> None:
        """The part of `publish` that needs only Redis. An open load's news waits for its commit."""
        upgrade_erasures(self._client, self.register)
        generations = self._catalog.generations()
        if not generations or any(each.format < FORMAT for each in generations):
            upgrade_collection(self._client, self.register, self._collection)
            generations = self._catalog.generations()
        if keyed_by_index and not all(each.keyed_by_index for each in generations):
            generations = [self._keyed(each) for each in generations]
        if sum(self.words(each).publish() for each in generations if each.committed):
            generations = self._catalog.generations()  # A load may have begun meanwhile.
        erased = {key for each in generations for key in self.words(each).catch_up()}
        if erased:
            self._forget(sorted(erased))

    def settle_every_collection(self) -> None:
        for name in collection_names(self._client):
            Answers(self._client, name, self.register).settle()

    @translated_errors()
    def carry(self, entries: Sequence[Entry]) -> None:
        """Take in what an export carries. It may come from a collection of another name."""
        own = [
            replace(entry, collection="" if entry.is_erasure else self._collection)
            for entry in entries
        ]
        if self.register.copy.merge(own, "carried"):
            self.settle_every_collection()

    @translated_errors()
    def inherit(self, owners: Mapping[str, str], *, were_documents: bool = False) -> None:
        """Give each person what was said under the id of one of their documents.

        A number is left alone, as it may be another person's. That will not do if the collection's
        keys `were_documents` until now.
        """
        if not owners:
            return
        passed: dict[str, Entry] = {}
        for entry in self.register.copy.about(name for name in owners if name != owners[name]):
            is_erasure = entry.kind == "erased" and entry.answer == REFUSED
            if not (
                is_erasure or (entry.collection == self._collection and entry.answer is not None)
            ):
                continue
            if not could_be_confused(entry.key, owners[entry.key]):
                own = replace(entry, key=owners[entry.key])
                passed[own.name] = max(own, passed.get(own.name, own), key=_weight)
            elif were_documents:
                raise InputError(
                    f"somebody has answered or refused as the document {entry.key}, which would "
                    f"now be taken for the person {entry.key}. Give person_field a field whose "
                    f"values are not bare numbers, such as p{owners[entry.key]}"
                )
        if self.register.copy.merge(list(passed.values()), "carried"):
            self.settle_every_collection()

    def entries(self, kind: Kind) -> Iterator[Entry]:
        """Those that concern this collection."""
        with translated_errors():
            yield from self.register.copy.scan(kind, "" if "erased" in kind else self._collection)

    @translated_errors()
    def erased(self, keys: Sequence[str]) -> set[str]:
        live = self._catalog.live()
        ids = {key: key.partition("/")[2] for key in keys if live and live.keyed_by_index}
        found = erased_among(self._client, [*keys, *ids.values()])
        return {key for key in keys if key in found or ids.get(key) in found}

    @translated_errors()
    def refusers(self, keys: Sequence[str], attributes: Collection[str]) -> set[str]:
        """Those who have been erased, or have refused any of the attributes."""
        entries = self.register.copy.about(keys)
        own = (e for e in entries if e.collection == self._collection and e.is_refusal)
        return self.erased(keys) | {e.key for e in own if e.attribute in ("", *attributes)}

    def _forget(self, erased: list[str]) -> None:
        """Their ids must not stay in a follower's lists, nor in a generation being removed."""
        for name in ("bad", "repeated"):
            Watchlist(self._client, self._collection, name).remove(erased)
        for generation in self._catalog.generations(condemned=True):
            self.words(generation).catch_up()

    def _keyed(self, generation: Generation) -> Generation:
        """A load from Python cannot say that its keys are `index/id`. A later writer can."""
        if not generation.keyed_by_index:
            self._catalog.revise(generation, keyed_by_index=True)
            self.words(generation).start_again()
        return replace(generation, keyed_by_index=True)


def _weight(entry: Entry) -> tuple[bool, int]:
    return entry.is_refusal, entry.time
