"""Loads a whole index into a new generation, under a backfill's guards."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from noisyrank_connectors._backfill import IndexSource, Load, Summary
from noisyrank_connectors._store import Writer
from noisyrank_connectors._sync.spool import Spool
from noisyrank_connectors._sync.updater import BadDocuments, Updater
from noisyrank_connectors._sync.visibility import check_sees_documents
from noisyrank_connectors._tables import Chunk


def reload(
    source: IndexSource,
    writer: Writer,
    bad_documents: BadDocuments,
    say: Callable[[str], None],
    *,
    force: bool,
    known_before: Mapping[str, float] | None = None,
) -> tuple[Updater, Summary]:
    """Return what was loaded, and the way to read later documents just as those were."""
    live = writer.documents.live()
    if live and not force:
        check_sees_documents(source.index, "a load would drop the others, and was not begun")
    writer.drop_claim()
    source = source.fitted()
    stamp = writer.answers.now()
    with (
        Spool() as bad,
        Spool() as repeated,
        replace(source, on_mixed=repeated.add).table() as table,
    ):

        def reject(chunk: Chunk) -> None:
            bad_documents.report(chunk)
            bad.add(chunk.lines[row] for row in chunk.problems)

        reader = source.columns.reader(table)
        summary = Load(
            writer,
            reader,
            reject,
            shards=live.shards if live else None,
            force=force,
            index=source,
            on_repeated=repeated.add,
            keep_other_attributes=True,
            known_before=known_before or {},
            stamp=stamp,
        ).run(table)
        updater = Updater(source, reader, writer.documents, bad_documents)
        for ids in bad.batches():
            updater.watch_bad(ids)
        for ids in repeated.batches():
            updater.watch_repeated(ids)
    for remark in (*table.remarks(), *summary.warnings):
        say(remark)
    return updater, summary
