"""Shows, erases and allows people in the register and in every collection."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, TypeVar

from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import Config
from noisyrank_connectors._people.in_store import Holdings
from noisyrank_connectors._store import (
    REFUSED,
    Client,
    Entry,
    Register,
    Writer,
    collection_names,
    erased_among,
    upgrade_erasures,
)

_T = TypeVar("_T")


@dataclass
class InRedis:
    client: Client
    register: Register
    config: Config
    unreached: list[str]
    matched: set[str] = field(default_factory=set)
    """The ids of which something was held."""
    _collections: list[str] = field(default_factory=list)

    def settle(self) -> None:
        """Put the register into force everywhere."""
        upgrade_erasures(self.client, self.register)
        self._collections = collection_names(self.client)
        self._each_collection(lambda writer: writer.answers.settle())

    def is_erased(self, name: str, *, unit: bool) -> bool:
        return bool(erased_among(self.client, [name], "erased_unit" if unit else "erased"))

    def has_keyed_collection(self) -> bool:
        is_configured = any(each.key_includes_index for each in self.config.collections.values())
        found = self._each_collection(lambda writer: self._holdings(writer).is_keyed())
        return is_configured or any(found.values())

    def held(self, name: str) -> dict[str, Any]:
        keys = {name, *self._keys_with_index({name})}
        copies = self._each_collection(lambda writer: list(self._holdings(writer).copies(keys)))
        entries = self._answers(keys)
        found = {}
        for collection in sorted({*filter(copies.get, copies), *(e.collection for e in entries)}):
            held: dict[str, Any] = {"confirmed": {}, "declared": {}, "opt_out": {}}
            for entry in (each for each in entries if each.collection == collection):
                held[entry.kind].setdefault(entry.key, {})[entry.attribute] = entry.answer
            held["copies"] = list(map(dataclasses.asdict, copies.get(collection, ())))
            found[collection] = held
        return found

    def people_among(self, ids: Set[str]) -> set[str]:
        """Those that a collection with a `person_field` holds."""
        own = {name for name, each in self.config.collections.items() if each.person_field}

        def held(writer: Writer) -> set[str]:
            live = writer.documents.live() if writer.name in own else None
            recipe = live and writer.loads.recipe(live)
            if live is None or (recipe and not recipe.person_field):
                return set()
            return set(writer.documents.read(live, sorted(ids)).ids)

        return set().union(*self._each_collection(held).values())

    def erase(
        self, ids: Set[str], documents: Mapping[str, str], *, unit: bool
    ) -> dict[str, dict[str, int]]:
        """Return how many copies and confirmed answers each collection had.

        `documents` has the person of each document of theirs. Those ids are erased with them.
        """
        if unit:
            self.register.say([Entry("erased_unit", "", "", name, REFUSED) for name in ids])
            return {}
        counts: dict[str, Counter[str]] = {}
        self._each_collection(lambda writer: writer.documents.catalog.repair())
        self._erase({**dict(zip(ids, ids, strict=True)), **documents}, counts)
        # No new key can appear now, so this is the time to look for those that there are.
        keys = self._keys_with_index(ids)
        self._erase({key: key.partition("/")[2] for key in sorted(keys)}, counts)
        return {name: {k: own[k] for k in ("copies", "confirmed")} for name, own in counts.items()}

    def allow(self, ids: Set[str], *, unit: bool) -> bool:
        """Lift every refusal. Return whether any of them was an erasure."""
        keys = {name: name for name in ids}
        if not unit:
            erasures = self.register.copy.scan("erased")
            keys |= {e.key: e.answer for e in erasures if e.answer and e.answer in ids}
            keys |= {key: key.partition("/")[2] for key in self._keys_with_index(ids, warn=False)}
        entries = self.register.copy.about(keys)
        refusals = [e for e in entries if e.is_refusal and (e.kind == "erased_unit") == unit]
        self.register.check_copy()
        self.register.say([entry.taken_back() for entry in refusals])
        self.matched.update(keys[entry.key] for entry in refusals)
        if refusals and not unit:
            self.settle()
        return any(entry.is_erasure for entry in refusals)

    def _erase(self, owners: dict[str, str], counts: dict[str, Counter[str]]) -> None:
        """`owners` has the id that each key belongs to."""
        if not owners:
            return
        found = self._each_collection(lambda writer: list(self._holdings(writer).copies(owners)))
        for collection, copies in found.items():
            for copy in copies:
                counts.setdefault(collection, Counter())["copies"] += 1
                self.matched.add(owners[copy.key])
        answers = [entry for entry in self._answers(owners.keys()) if entry.answer]
        self.matched.update(owners[entry.key] for entry in answers)
        for collection, _ in {(e.collection, e.key) for e in answers if e.kind == "confirmed"}:
            counts.setdefault(collection, Counter())["confirmed"] += 1
        pairs = ((key, REFUSED if key == owner else owner) for key, owner in owners.items())
        self.register.say([Entry("erased", "", "", key, answer) for key, answer in pairs])
        self.settle()

    def _answers(self, keys: Set[str]) -> list[Entry]:
        entries = self.register.copy.about(keys)
        return [entry for entry in entries if entry.answer is not None and not entry.is_erasure]

    def _keys_with_index(self, ids: Set[str], *, warn: bool = True) -> set[str]:
        found = self._each_collection(lambda writer: self._holdings(writer).keys_with_index(ids))
        for collection, (_, doubtful) in found.items():
            self.unreached += (
                f"{key} in {collection}, which may be somebody else's id: if it is this person's, "
                "give it as the id"
                for key in sorted(doubtful - ids)
                if warn
            )
        return {key for sure, _ in found.values() for key in sure}

    def _holdings(self, writer: Writer) -> Holdings:
        settings = self.config.collection(writer.name)
        return Holdings(writer.documents, settings.key_includes_index if settings else None)

    def _each_collection(self, work: Callable[[Writer], _T]) -> dict[str, _T]:
        """One that is damaged is named, and holds up no other."""
        results = {}
        for name in self._collections:
            try:
                results[name] = work(Writer(self.client, name, self.register))
            except StoreError as error:
                if (text := f"the collection {name}: {error}") not in self.unreached:
                    self.unreached.append(text)
        return results
