"""`noisyrank store sync`."""

import contextlib
import csv
import os
import signal
import threading
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError, NoisyRankError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.sources import EvidenceFlags, SourceFlags
from noisyrank_plugin._commands.terminal import counted, plain, print_json, print_notes

if TYPE_CHECKING:
    from opensearchpy import OpenSearch

    from noisyrank_connectors import Collection
    from noisyrank_connectors._config import Config
    from noisyrank_connectors._sync import Follower

_FOLLOWER_TIMEOUT = 10
"""A follower soon gives up on a silent node, so that it can try another."""


@opt.flatten_flags
def sync(
    index: Annotated[str, typer.Option(metavar="NAME", help="An index, an alias or a pattern.")],
    where: opt.StoreFlags,
    flags: EvidenceFlags,
    follow: Annotated[bool, typer.Option("--follow", help="Keep loading until stopped.")] = False,
    erase: Annotated[
        bool, typer.Option("--erase", help="Remove the documents that the index no longer has.")
    ] = False,
    missing: Annotated[
        Path | None, opt.each("FILE", "List the documents that have no probabilities here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let --erase remove over half.")] = False,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Bring a collection level with an index.

    Given backfill's column flags, it loads the documents that are new or have changed.
    """
    from noisyrank_connectors._base import check_writable
    from noisyrank_connectors._opensearch import connected

    if not flags.name_fields and (follow or not (erase or missing)):
        raise InputError(
            "say which fields hold the probabilities, with --groups or --column. "
            "Without them, only --erase and --missing can be used"
        )
    if missing:
        check_writable(missing, overwrite=overwrite)
    if flags.config is None and (path := os.getenv("NOISYRANK_CONFIG")):
        flags = replace(flags, config=Path(path))
    config = opt.settings(flags.config, opensearch=flags.opensearch)
    if (settings := config.collections.get(where.collection)) and settings.key_includes_index:
        flags = replace(flags, index_column=flags.index_column or "_index")
    if (erase or missing) and (flags.id_column, flags.index_column or "_index") not in (
        ("id", "_index"),
        ("_id", "_index"),
    ):
        raise InputError("--erase and --missing need a store whose keys are the documents' _id")
    with (
        connected(config.opensearch, _FOLLOWER_TIMEOUT if follow else 60) as client,
        where.open(flags.config) as collection,
    ):
        run = _Run(client, index, collection, flags, force)
        if follow:
            if missing:
                print(plain(_said("missing", run.list_missing(missing), missing)))
            run.follow(config, erase=erase)
            return
        counts = run.load() if flags.name_fields else {}
        counts |= {"erased": run.erase()} if erase else {}
        if counts:
            collection._renew_mean()
        counts |= {"missing": run.list_missing(missing)} if missing else {}
    if as_json:
        print_json(counts)
    else:
        said = (_said(name, n, missing) for name, n in counts.items() if n or name != "rejected")
        print(*map(plain, said), sep="\n")
    if counts.get("rejected"):
        raise typer.Exit(1)


def _said(name: str, count: int, missing: Path | None) -> str:
    sentences = {
        "loaded": "Loaded the probabilities of {documents}.",
        "rejected": "Rejected {documents}. Until they are mended, they keep what they had.",
        "erased": "Erased {documents} that the index no longer has.",
        "missing": "Listed {documents} with no probabilities in {file}.",
    }
    return sentences[name].format(documents=counted(count, "document"), file=missing)


@dataclass(frozen=True)
class _Run:
    client: "OpenSearch"
    index: str
    collection: "Collection"
    flags: EvidenceFlags
    force: bool

    def load(self) -> dict[str, int]:
        from noisyrank_connectors._opensearch import OpenSearchError

        counts = {"loaded": 0, "rejected": 0}
        with contextlib.ExitStack() as stack:
            follower = self._follower(stack)
            while True:
                progress = follower.poll()
                counts["loaded"] += progress.loaded
                counts["rejected"] += progress.rejected
                if not progress.has_backlog:
                    break
        if progress.unavailable_shards:
            shards = counted(progress.unavailable_shards, "shard")
            raise OpenSearchError(f"{shards} of {self.index} did not answer: run it again later")
        return counts

    def erase(self) -> int:
        from noisyrank_connectors._sync import erase_absent

        keyed = bool(self.flags.index_column)
        return erase_absent(
            self.client, self.index, self.collection, keyed_by_index=keyed, force=self.force
        )

    def list_missing(self, path: Path) -> int:
        from noisyrank_connectors._base import whole_file
        from noisyrank_connectors._sync import missing_keys
        from noisyrank_connectors._tables import guarded

        keyed, count = bool(self.flags.index_column), 0
        with whole_file(path, overwrite=True, private=True) as file:
            writer = csv.writer(file)
            writer.writerow(["id"])
            for key in missing_keys(self.client, self.index, self.collection, keyed_by_index=keyed):
                writer.writerow([guarded(key)])
                count += 1
        return count

    def follow(self, config: "Config", *, erase: bool) -> None:
        from noisyrank_connectors._opensearch import connected
        from noisyrank_connectors._sync import follow

        def say(text: str) -> None:
            print(plain(text), flush=True)

        def erase_and_say() -> None:
            try:
                with connected(config.opensearch) as client:
                    say(_said("erased", replace(self, client=client).erase(), None))
            except NoisyRankError as error:
                say(f"Erasing failed, and will be tried again: {error}")

        stop = threading.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        with contextlib.ExitStack() as stack:
            follow(self._follower(stack), erase_and_say if erase else None, say, stop)

    def _follower(self, stack: contextlib.ExitStack) -> "Follower":
        from noisyrank_connectors._sync import Follower

        given = {field.name: getattr(self.flags, field.name) for field in fields(self.flags)}
        source = SourceFlags(**given, from_index=self.index)
        _, columns = stack.enter_context(source.source())
        wanted = source.index_fields(columns.expected)
        return Follower(
            self.client, self.index, self.collection, columns, wanted, lambda t: print_notes([t])
        )
