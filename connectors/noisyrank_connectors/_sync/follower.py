"""Keeps a collection level with an index.

There are three ways to do that, and `poll` takes the cheapest that is sure to be right.

- **Follow.** While the sources and the indices are those that the live generation was made from,
  read only the writes since the last poll. A new index that joins the others is read from its
  start.
- **Repair.** After a shard gets a new primary, or Redis loses writes, a few documents may be wrong
  with no write to show it. Following goes on, and every document is compared once.
- **Load.** If anything else has changed, or many documents would be cleared, load a new generation.
  It passes a backfill's guards, and can be rolled back.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from noisyrank_connectors._backfill import IndexSource, Summary
from noisyrank_connectors._base import OpenSearchError
from noisyrank_connectors._evidence import Columns
from noisyrank_connectors._opensearch import Hit
from noisyrank_connectors._store import (
    CheckResult,
    Fenced,
    Following,
    Generation,
    Position,
    Writer,
    fits,
)
from noisyrank_connectors._sync.changes import ShardChanges
from noisyrank_connectors._sync.jobs import Job, NeedsLoad, finish, many
from noisyrank_connectors._sync.reload import reload
from noisyrank_connectors._sync.shards import Shard, Topology, find_topology
from noisyrank_connectors._sync.updater import BadDocuments, Updater
from noisyrank_connectors._sync.verification import Verification
from noisyrank_connectors._sync.visibility import check_sees_fields

_SECONDS_PER_SHARD = 2
"""A shard with a backlog gives way after this long, so that the others are not kept waiting."""
_DAY = 24 * 3600


@dataclass
class Progress:
    loaded: int = 0
    has_backlog: bool = False
    unavailable: str = ""
    """Why part of the index could not be read, if it could not."""
    load: Summary | None = None


@dataclass
class _Place:
    """What is stored in Redis, as we last wrote it. It is read back only after a fault."""

    following: Following
    positions: dict[str, Position]
    updater: Updater
    doubts: int = 0
    """How often a repair has been called for. One that began earlier does not answer the call."""


class _Clearing(NeedsLoad):
    """Many documents would be cleared or replaced."""


class Follower:
    def __init__(
        self,
        source: IndexSource,
        writer: Writer,
        say: Callable[[str], None],
        *,
        force: bool = False,
    ) -> None:
        """`force` overrules the guards of a load that is needed at once, and of no later one."""
        self.source, self.writer = source, writer
        self.bad_documents = BadDocuments(say)
        self._say, self._force = say, force
        self._place: _Place | None = None
        self._load_wanted: NeedsLoad | None = None

    @property
    def needs_repair(self) -> bool:
        return bool(self._place and self._place.following.needs_repair)

    def poll(self) -> Progress:
        """Visit every shard once. A position is stored only after its documents have been."""
        self.writer.lease.take()
        if restored := self.writer.answers.restore():
            self._say(f"Gave Redis {restored:,} of the register's entries, which it lacked.")
            self.writer.positions.call_for_repair()
        topology, progress = find_topology(self.source.index), Progress()
        try:
            self._follow(self._resumed(topology, progress), topology, progress)
        except NeedsLoad as cause:
            self._load(topology, cause, progress)
        self._force &= progress.has_backlog or self.needs_repair
        return progress

    def check(self) -> Job[CheckResult | None]:
        """Compare every document, and mend it. None means that the next poll will load anew."""
        place = self._require_place()
        doubts = place.doubts
        check_sees_fields(place.updater.source, place.following.fields)
        result = CheckResult()
        try:
            yield from Verification(place.updater, result, is_followed=True).run(repair=True)
        except NeedsLoad as cause:
            self.writer.record_check(result)
            self._load_wanted = cause
            self._call_for_repair(place)  # In case we are killed before the load is done.
            return None
        if place.following.needs_repair and place.doubts == doubts and place is self._place:
            place.following.needs_repair = False
            self._save(place)
        self.writer.record_check(result)
        return result

    def revisit(self) -> Job[None]:
        yield from self._require_place().updater.revisit()

    def _require_place(self) -> _Place:
        if self._place is None:
            raise Fenced("the follower has lost its place")
        return self._place

    def _resumed(self, topology: Topology, progress: Progress) -> _Place:
        if self._load_wanted:
            raise self._load_wanted
        if (live := self.writer.documents.live()) is None:
            raise NeedsLoad("Redis did not have it")
        if not (self._place and self.writer.still_holds(live)):
            self._place = None
            self._place = self._read_place(live, topology, progress)
        for change in topology.changes_since(self._place.following.indices):
            raise NeedsLoad(change)
        if self.writer.positions.is_repair_called_for():
            self._call_for_repair(self._place)
            self.writer.positions.answer_call()
        return self._place

    def _read_place(self, live: Generation, topology: Topology, progress: Progress) -> _Place:
        if (fence := self.writer.claim(live)) is None:
            raise NeedsLoad("part of it was missing from Redis")
        following, positions = self.writer.positions.read()
        recipe = self.writer.loads.recipe(live)
        if following is None:
            return self._adopted(live, topology, progress)
        if following.generation != live.token or recipe is None:
            raise NeedsLoad(f"generation {live.number} was not loaded by `store sync`")
        updater = self._updater(self.source.columns.with_factors(recipe.factors))
        for difference in recipe.differences(updater.reader.recipe):
            raise NeedsLoad(f"{difference} has changed")
        place = _Place(following, positions, updater)
        if any(now < then for now, then in zip(fence.writes, following.writes, strict=False)):
            self._call_for_repair(place)
        return place

    def _adopted(self, live: Generation, topology: Topology, progress: Progress) -> _Place:
        """Positions of the first format say too little to be trusted, so check every document."""
        if not self.writer.positions.read_first_format(live) or self.source.columns.needs_fitting:
            raise NeedsLoad(f"generation {live.number} was not loaded by `store sync`")
        updater = self._updater(self.source.columns)
        schema, recipe = updater.reader.schema, updater.reader.recipe
        if recipe.answer_fields or not all(fits(schema, live.schema, n) for n in schema.groups):
            raise NeedsLoad("its sources have changed")
        ends = self._ends(topology)
        result = CheckResult()
        finish(Verification(updater, result, is_followed=True).run(repair=True))
        progress.loaded += result.missing + result.different
        self.writer.loads.adopt(live, recipe)
        return self._begin_following(live, topology, ends, updater)

    def _updater(self, columns: Columns) -> Updater:
        source = replace(self.source, columns=columns)
        reader = columns.reader(source.sample())
        return Updater(source, reader, self.writer.documents, self.bad_documents)

    def _follow(self, place: _Place, topology: Topology, progress: Progress) -> None:
        following = place.following
        progress.unavailable = _unavailable(topology, following)
        joined = topology.identities.keys() - following.indices.keys()
        if progress.unavailable and (joined or len(following.indices) > 1):
            return  # The part that is down may have the copy of a document that counts.
        following.indices |= {uuid: topology.identities[uuid] for uuid in joined}
        for shard in topology.shards:
            self._follow_shard(place, shard, progress)

    def _follow_shard(self, place: _Place, shard: Shard, progress: Progress) -> None:
        changes = ShardChanges(self.source.index, shard, self.source.fields)
        position = place.positions.get(shard.name, Position())
        recent = changes.recent(position)
        if changes.has_new_primary(position, recent):
            position = changes.rewound(position)
            recent = changes.recent(position)
            self._call_for_repair(place)
            self._save(place, {shard.name: position})
        deadline = time.monotonic() + _SECONDS_PER_SHARD
        for hits, reached in changes.after(position, recent):
            if hits:
                self._store(place, hits, progress)
            self._save(place, {shard.name: reached})
            if hits and time.monotonic() > deadline:
                progress.has_backlog = True
                return

    def _store(self, place: _Place, hits: list[Hit], progress: Progress) -> None:
        following, updater = place.following, place.updater
        following.fields = check_sees_fields(updater.source, following.fields)
        counting, repeated = updater.counting_copies(hits)
        for page in updater.pages(counting):
            if losses := updater.losses(page, repeated):
                self._count_losses(following, losses)
            progress.loaded += updater.store(page)

    def _count_losses(self, following: Following, losses: int) -> None:
        documents = self.writer.documents
        cleared = following.cleared + losses
        if cleared > many(documents.count(documents.require_live()) or 0):
            raise _Clearing(f"{cleared:,} documents had lost their values, or been replaced")
        following.cleared = cleared

    def _call_for_repair(self, place: _Place) -> None:
        place.following.needs_repair = True
        place.doubts += 1
        self._save(place)

    def _save(self, place: _Place, positions: dict[str, Position] | None = None) -> None:
        if fence := self.writer.documents.fence:
            place.following.writes = list(fence.writes)
        self.writer.positions.save(place.following, positions or {})
        place.positions |= positions or {}

    def _load(self, topology: Topology, cause: NeedsLoad, progress: Progress) -> None:
        self._place = None
        before = self.writer.positions.read()[0]
        if unavailable := _unavailable(topology, None if self._force else before):
            raise OpenSearchError(f"{self.writer.name} needs a new load, but {unavailable}")
        if before and not topology.changes_since(before.indices) and not self._force:
            check_sees_fields(self.source, before.fields)
        known_before = self._known_before(before, cause)
        ends = self._ends(topology)
        self._say(f"Loading all of {self.source.index.name} into {self.writer.name}: {cause}.")
        updater, summary = reload(
            self.source,
            self.writer,
            self.bad_documents,
            self._say,
            force=self._force,
            known_before=known_before and known_before[1],
        )
        self._load_wanted = None
        progress.load = summary
        progress.loaded = summary.documents
        live = self.writer.documents.require_live()
        is_as_loaded = find_topology(self.source.index).identities == topology.identities
        if live.number != summary.generation or not is_as_loaded or not self.writer.claim(live):
            progress.has_backlog = True  # Something changed meanwhile. The next poll loads again.
            return
        self._place = self._begin_following(live, topology, ends, updater, known_before)

    def _known_before(
        self, before: Following | None, cause: NeedsLoad
    ) -> tuple[float, dict[str, float]] | None:
        """Clearing that goes on through several loads is judged against where it began."""
        if before and before.known_before and time.time() - before.known_before[0] < _DAY:
            return None if self._force else before.known_before
        if not isinstance(cause, _Clearing) or self._force:
            return None
        return time.time(), self.writer.loads.known_counts(self.writer.documents.require_live())

    def _ends(self, topology: Topology) -> dict[str, Position]:
        if topology.without_primary:
            raise OpenSearchError(_unavailable(topology, None))
        return {
            shard.name: ShardChanges(self.source.index, shard).end() for shard in topology.shards
        }

    def _begin_following(
        self,
        live: Generation,
        topology: Topology,
        positions: dict[str, Position],
        updater: Updater,
        known_before: tuple[float, dict[str, float]] | None = None,
    ) -> _Place:
        following = Following(
            generation=live.token,
            indices=dict(topology.identities),
            fields=check_sees_fields(updater.source, ()),
            known_before=known_before,
        )
        self.writer.positions.save(following, positions, afresh=True)
        return _Place(following, positions, updater)


def _unavailable(topology: Topology, following: Following | None) -> str:
    """A closed index counts only if it has been followed."""
    for uuid, name in topology.closed.items():
        if following and uuid in following.indices:
            return f"{name} is closed"
    if topology.without_primary:
        return f"{topology.without_primary} of its shards have no primary"
    return "" if topology.shards else "all of its indices are closed"
