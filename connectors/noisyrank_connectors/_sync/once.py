"""`store sync` and `store verify`, each run once to its end."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from noisyrank_connectors._backfill import IndexSource, Summary
from noisyrank_connectors._base import OpenSearchError, StoreError
from noisyrank_connectors._store import LEASE_SECONDS, CheckResult, LeaseHeld, Writer
from noisyrank_connectors._sync.erasure import Erasure
from noisyrank_connectors._sync.follower import Follower
from noisyrank_connectors._sync.jobs import NeedsLoad, finish
from noisyrank_connectors._sync.reload import reload
from noisyrank_connectors._sync.shards import find_topology
from noisyrank_connectors._sync.updater import BadDocuments, Updater
from noisyrank_connectors._sync.verification import Verification
from noisyrank_connectors._sync.visibility import check_sees_documents, check_sees_fields


@dataclass
class Synced:
    loaded: int = 0
    rejected: int = 0
    load: Summary | None = None


def wait_for_lease(writer: Writer) -> None:
    """That of a follower which was killed runs out soon. That of a running one is an error."""
    deadline = time.monotonic() + LEASE_SECONDS + 1
    while True:
        try:
            writer.lease.take()
            return
        except LeaseHeld:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.2)


def sync_once(follower: Follower) -> Synced:
    synced = Synced()
    while True:
        progress = follower.poll()
        synced.loaded = progress.loaded if progress.load else synced.loaded + progress.loaded
        synced.load = progress.load or synced.load
        if progress.unavailable:
            name = follower.source.index.name
            raise OpenSearchError(f"{name} cannot all be read, since {progress.unavailable}")
        if progress.has_backlog:
            continue
        if not follower.needs_repair:
            break
        if result := finish(follower.check()):
            synced.loaded += result.missing + result.different
    finish(follower.revisit())
    synced.rejected = follower.writer.documents.bad.count()
    return synced


def verify(
    source: IndexSource, writer: Writer, say: Callable[[str], None], *, repair: bool, force: bool
) -> CheckResult:
    """Count what differs. A repair is made in place if it is small, and otherwise by a new load."""
    _check_all_is_seen(source, writer)
    restored = writer.answers.restore(from_start=True)
    live, bad_documents = writer.documents.require_live(), BadDocuments(say)
    recipe = writer.loads.recipe(live)
    changes = recipe.differences(source.columns.reader(source.sample()).recipe) if recipe else []
    if changes:
        say(f"Since generation {live.number} was loaded, {' and '.join(changes)} has changed.")
    elif recipe:
        source = replace(source, columns=source.columns.with_factors(recipe.factors))
    result = CheckResult(restored=restored)
    try:
        if writer.documents.count(live) is None:
            raise NeedsLoad("part of it is missing from Redis")
        source = source.fitted()
        reader = source.columns.reader(source.sample())
        updater = Updater(source, reader, writer.documents, bad_documents)
        verification = Verification(updater, result, is_followed=writer.lease.is_taken())
        finish(verification.run(repair=repair))
        if repair and result.extra:
            _erase(source, writer, force=force)
    except NeedsLoad as cause:
        if not repair:
            raise StoreError(f"{writer.name} cannot be compared, since {cause}") from None
        say(f"Loading all of {source.index.name} into {writer.name}: {cause}.")
        reload(source, writer, bad_documents, say, force=force)
    if repair:
        writer.documents.renew_mean()
    result.repaired = repair
    if not changes:
        writer.record_check(result)
    return result


def _check_all_is_seen(source: IndexSource, writer: Writer) -> None:
    topology = find_topology(source.index)
    for name in topology.closed.values():
        raise OpenSearchError(f"{name} is closed, so its documents cannot be compared")
    check_sees_documents(source.index, "the others cannot be compared")
    following = writer.positions.read()[0]
    if following and not topology.changes_since(following.indices):
        check_sees_fields(source, following.fields)


def _erase(source: IndexSource, writer: Writer, *, force: bool) -> None:
    if not source.columns.is_keyed_by_id:
        raise NeedsLoad("it has documents that the index lacks, and their keys are not ids")
    erasure = Erasure.of(source, writer.documents)
    finish(erasure.run(force=force))
