"""`noisyrank store sync` and `store verify`."""

import contextlib
import csv
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.backfill import print_origins
from noisyrank_plugin._commands.sources import NO_FIELDS, EvidenceFlags
from noisyrank_plugin._commands.terminal import counted, plain, print_json, print_notes

if TYPE_CHECKING:
    from noisyrank_connectors._backfill import IndexAnswers, IndexSource
    from noisyrank_connectors._store import CheckResult, Writer

_FOLLOWER_TIMEOUT = 10
"""A follower soon gives up on a silent node, so that it can try another."""
_SENTENCES = {
    "loaded": "Loaded the probabilities of {documents}.",
    "rejected": "Rejected {documents}. Until they are mended, they keep what they had.",
    "opted_out": "Found {documents} that have opted out. Nothing is held about them.",
    "erased": "Erased {documents} that the index no longer has.",
    "missing": "Listed {documents} with no probabilities in {file}.",
}
_IndexName = Annotated[str, typer.Option(metavar="NAME", help="An index, an alias or a pattern.")]
_Force = Annotated[
    bool,
    typer.Option("--force", help="Allow a load that looks like a mistake, or erasing over half."),
]


@opt.flatten_flags
def sync(
    index: _IndexName,
    where: opt.StoreFlags,
    flags: EvidenceFlags,
    follow: Annotated[bool, typer.Option("--follow", help="Keep loading until stopped.")] = False,
    erase: Annotated[
        bool | None,
        typer.Option(
            help="Remove the documents that the index no longer has.  "
            "[default: if the collection is loaded from this index]"
        ),
    ] = None,
    missing: Annotated[
        Path | None, opt.each("FILE", "List the documents that have no probabilities here.")
    ] = None,
    check: Annotated[
        bool, typer.Option(help="While following, verify and repair in the background.")
    ] = True,
    force: _Force = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Bring a collection level with an index.

    Through the collection's sources, or backfill's column flags, it loads the documents that are
    new or have changed. If the sources or the indices have changed, it loads a new generation.
    """
    from noisyrank_connectors._base import check_writable

    if missing:
        check_writable(missing, overwrite=overwrite)
    with _opened(index, where, flags, _FOLLOWER_TIMEOUT if follow else 60) as (source, writer):
        columns, answers = source.columns, _index_answers(source, where)
        if not columns.names_evidence and (follow or not (erase or missing or columns.opt_out)):
            raise InputError(f"{NO_FIELDS}. Without them, only --erase and --missing can be used")
        if (erase or missing) and not columns.is_keyed_by_id:
            raise InputError("--erase and --missing need a store whose keys are the documents' _id")
        if erase is None and not columns.is_keyed_by_id:
            erase = False
        if follow:
            if missing:
                _print_counts({"missing": _list_missing(answers, writer, missing)}, missing)
            _follow(source, writer, erase=erase is not False, check=check, force=force)
            return
        counts = _once(source, answers, writer, erase=erase, force=force, quiet=as_json)
        if missing:
            counts["missing"] = _list_missing(answers, writer, missing)
    if as_json:
        print_json(counts)
    else:
        _print_counts(counts, missing)
    if counts.get("rejected"):
        raise typer.Exit(1)


@opt.flatten_flags
def verify(
    index: _IndexName,
    where: opt.StoreFlags,
    flags: EvidenceFlags,
    repair: Annotated[bool, typer.Option("--repair", help="Mend what differs.")] = False,
    force: _Force = False,
    as_json: opt.Json = False,
) -> None:
    """Compare every document with the index. The exit status is 1 if any still differs."""
    from noisyrank_connectors._sync import verify

    with _opened(index, where, flags, 60) as (source, writer):
        if not source.columns.names_evidence:
            raise InputError(NO_FIELDS)
        result = verify(source, writer, _note, repair=repair, force=force)
    names = "documents", "missing", "different", "extra", "rejected", "repaired"
    if as_json:
        restored = {"restored": result.restored} if result.restored else {}
        print_json({name: getattr(result, name) for name in names} | restored)
    else:
        print(plain(_verdict(result, where.collection, index)))
    if result.rejected or ((result.wrong or result.restored) and not repair):
        raise typer.Exit(1)


def _verdict(result: "CheckResult", collection: str, index: str) -> str:
    sentences = [
        f"Compared {counted(result.documents, 'document')} of {index} with {collection}: "
        f"{result.missing:,} missing, {result.different:,} different, {result.extra:,} extra."
    ]
    if result.wrong:
        sentences.append("They have been mended." if result.repaired else "--repair mends them.")
    if result.restored:
        sentences.append(
            f"Redis had lost {result.restored:,} of the erasures, refusals and answers in the "
            "register, and has been given them again."
        )
    if result.rejected:
        sentences.append(f"{result.rejected:,} have a bad value in the index: mend them there.")
    return " ".join(sentences)


@contextlib.contextmanager
def _opened(
    index: str, where: opt.StoreFlags, flags: EvidenceFlags, timeout: float
) -> Iterator[tuple["IndexSource", "Writer"]]:
    from noisyrank_connectors._opensearch import connected

    destination = where.destination(reads_index=True)
    config = destination.config
    with connected(config.opensearch, timeout) as client, destination.writer() as writer:
        source = flags.index_source(client, index, config.collection(where.collection))
        yield source, writer
    flags.write_unmatched(source.columns)


def _index_answers(source: "IndexSource", where: opt.StoreFlags) -> "IndexAnswers":
    from noisyrank_connectors._backfill import IndexAnswers
    from noisyrank_connectors._config import CollectionSettings

    settings = where.settings().collection(where.collection) or CollectionSettings(policy="")
    is_keyed = bool(source.columns.index)
    return IndexAnswers(source.index, settings.model_copy(update={"key_includes_index": is_keyed}))


def _once(
    source: "IndexSource",
    answers: "IndexAnswers",
    writer: "Writer",
    *,
    erase: bool | None,
    force: bool,
    quiet: bool,
) -> dict[str, int]:
    from noisyrank_connectors._sync import (
        Erasure,
        Follower,
        finish,
        store_opt_outs,
        sync_once,
        wait_for_lease,
    )

    counts, columns = {}, source.columns
    writer.answers.restore()
    with writer.lease.kept():
        if columns.names_evidence:
            wait_for_lease(writer)
            synced = sync_once(Follower(source, writer, _note, force=force))
            counts = {"loaded": synced.loaded, "rejected": synced.rejected}
            if synced.load and not quiet:
                print_origins(synced.load)
        elif columns.opt_out and writer.documents.live():
            counts["opted_out"] = store_opt_outs(answers, writer.documents, force=force)
        if erase or (erase is None and columns.names_evidence):  # It has just been loaded from it.
            erasure = Erasure.of(source, writer.documents)
            if (erased := finish(erasure.run(force=force))) or erase:
                counts["erased"] = erased
    if counts:
        writer.documents.renew_mean()
    return counts


def _follow(
    source: "IndexSource", writer: "Writer", *, erase: bool, check: bool, force: bool
) -> None:
    from noisyrank_connectors._sync import Follower, Schedule

    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    follower = Follower(source, writer, _note, force=force)
    with writer.lease.kept():
        Schedule(follower, _say, erase=erase, check=check, force=force).run(stop)


def _list_missing(answers: "IndexAnswers", writer: "Writer", path: Path) -> int:
    from noisyrank_connectors._base import whole_file
    from noisyrank_connectors._sync import missing_keys
    from noisyrank_connectors._tables import guarded

    count = 0
    with whole_file(path, overwrite=True, private=True) as file:
        table = csv.writer(file)
        table.writerow(["id"])
        for key in missing_keys(answers, writer.documents):
            table.writerow([guarded(key)])
            count += 1
    return count


def _print_counts(counts: dict[str, int], missing: Path | None) -> None:
    for name, count in counts.items():
        if count or name != "rejected":
            _say(_SENTENCES[name].format(documents=counted(count, "document"), file=missing))


def _say(text: str) -> None:
    print(plain(text), flush=True)


def _note(text: str) -> None:
    print_notes([text])
