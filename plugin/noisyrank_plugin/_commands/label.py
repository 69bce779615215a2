"""`noisyrank label`."""

import contextlib
import csv
import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError, Policy
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.audit import CollectionName, Until, log_sample
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.queries import QueryFlags, ReplayIndex
from noisyrank_plugin._commands.terminal import plain, print_warnings

if TYPE_CHECKING:
    from noisyrank_analysis._audit import LogSample
    from noisyrank_analysis._evaluation import Excluded, Query
    from noisyrank_analysis._samples import TableHits
    from noisyrank_connectors._config import CollectionSettings, Config

_Fields = Mapping[str, Sequence[str]]
"""For each document's key, the text of each field that is shown."""
_Picked = list[tuple[str, float | None]]
"""Keys, with their sampling weights if they are a sample."""
_LONGEST_CELL = 2000


@dataclass(frozen=True)
class PickFlags:
    count: Annotated[int, typer.Option(min=1, help="How many documents.")] = 200
    improve: Annotated[
        bool, typer.Option("--improve", help="List whom to ask, to improve P and not to judge it.")
    ] = False
    seed: Annotated[int, typer.Option(min=0)] = 0

    def from_queries(
        self, queries: Sequence["Query"], policy: Policy, excluded: "Excluded"
    ) -> _Picked:
        from noisyrank_analysis._evaluation import pick_documents, pick_to_improve

        if self.improve:
            return [(key, None) for key in pick_to_improve(queries, policy, self.count, excluded)]
        return list(pick_documents(queries, policy, self.count, self.seed, excluded))

    def from_log(self, sample: "LogSample", config: "Config") -> _Picked:
        from noisyrank_analysis._audit import improve_from_log, pick_from_log
        from noisyrank_connectors import RedisStore

        excluded = _not_to_ask(config, [sample.collection], sample.policy)
        if not self.improve:
            return list(pick_from_log(sample, self.count, self.seed, excluded))
        with contextlib.closing(
            RedisStore(config.redis.url.get_secret_value(), timeout=30)
        ) as store:
            return [(key, None) for key in improve_from_log(sample, store, self.count, excluded)]


@opt.flatten_flags
def label(
    wanted: PolicyFlags,
    source: QueryFlags,
    picking: PickFlags,
    output: Annotated[Path, typer.Option(help="The CSV file to write.")],
    file: opt.OptionalFile = None,
    replay: ReplayIndex = None,
    since: Annotated[str | None, opt.each("TIME", "Draw from the log since then: 7d.")] = None,
    until: Until = None,
    collection: CollectionName = None,
    redis: opt.Redis = None,
    show: Annotated[
        list[str] | None, opt.each("FIELD", "A field to write beside each id, for the labeller.")
    ] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Pick documents to label, by their exposure: in FILE, as for `evaluate`, or in the log.

    By default they are a sample that can judge P: fill in each one's true group, keep the weights,
    and give the file to --labels. With --improve, ask those people, and give it to `store confirm`.
    """
    from noisyrank_analysis._evaluation import from_table
    from noisyrank_connectors._base import check_writable
    from noisyrank_connectors._stage import find_collection

    check_writable(output, overwrite=overwrite)
    names = list(dict.fromkeys(show or ()))
    if bool(since) == bool(file):
        raise InputError("give either a FILE of queries, or --since to draw from the log")
    if file is None:
        config = opt.settings(opt.required(wanted.config), redis=redis)
        with log_sample(config, since or "", until, collection, wanted.policy) as sample:
            policy, picked = sample.policy, picking.from_log(sample, config)
        settings = config.collections.get(sample.collection)
        indices = settings.searchable if settings else [sample.collection]
        fields = _from_index(config, indices, settings, [key for key, _ in picked], names)
    elif replay:
        queries, policy, _ = source.queries(file, wanted, replay)
        config, indices = source.live(wanted, replay)[0], replay.split(",")
        name, settings = find_collection(config, indices)
        excluded = _not_to_ask(config, [name], policy)
        picked = picking.from_queries(queries, policy, excluded)
        fields = _from_index(config, indices, settings, [key for key, _ in picked], names)
    else:
        lists, policy = source.table(file, wanted, cells=bool(names))
        truth, fields = source.truth(policy), _from_table(lists, names)
        excluded = _not_to_ask_in_table(wanted, redis, collection, policy)
        picked = picking.from_queries(
            [from_table(h, policy, truth) for h in lists], policy, excluded
        )
    _write(output, picked, fields, names, policy, is_sample=not picking.improve)
    print(
        plain(f"Wrote {len(picked):,} documents to {output}. Fill in {', '.join(policy.targets)}.")
    )
    if picking.improve:
        print(
            "Ask the people themselves, and store their answers with `noisyrank store confirm`. "
            "They are not a random sample, so do not give them to --labels."
        )


def _write(
    path: Path,
    picked: _Picked,
    fields: _Fields,
    names: list[str],
    policy: Policy,
    *,
    is_sample: bool,
) -> None:
    from noisyrank_connectors._base import canonical, whole_file
    from noisyrank_connectors._evidence import PRIORITY, WEIGHT
    from noisyrank_connectors._tables import guarded

    for name in {*map(canonical, names)} & {
        "id",
        WEIGHT,
        PRIORITY,
        *map(canonical, policy.targets),
    }:
        raise InputError(f"--show {name}: the file needs that column for itself")
    with whole_file(path, overwrite=True, private=True) as saved:
        writer, blank = csv.writer(saved), [""] * len(policy.targets)
        own = WEIGHT if is_sample else PRIORITY
        writer.writerow(["id", own, *map(guarded, [*names, *policy.targets])])
        for place, (key, weight) in enumerate(picked, 1):
            cells = (guarded(text[:_LONGEST_CELL]) for text in fields.get(key, [""] * len(names)))
            writer.writerow([guarded(key), f"{weight:.4f}" if is_sample else place, *cells, *blank])


def _not_to_ask(config: "Config", collections: Sequence[str], policy: Policy) -> "Excluded":
    from noisyrank_connectors._backfill import Destination
    from noisyrank_connectors._base import canonical

    def excluded(keys: Sequence[str]) -> set[str]:
        found: set[str] = set()
        for name in collections:
            with Destination(config, name).writer() as writer:
                writer.answers.fetch()
                found |= writer.documents.not_to_ask(keys, set(map(canonical, policy.targets)))
        return found

    return excluded


def _not_to_ask_in_table(
    wanted: PolicyFlags, redis: str | None, collection: str | None, policy: Policy
) -> "Excluded":
    """A table does not show who has opted out. Redis does, if there is one to ask."""
    from noisyrank_connectors._base import OpenSearchError, StoreError
    from noisyrank_connectors._config import BY_INDEX

    path = wanted.config
    if not (path or redis or collection or os.getenv("NOISYRANK_REDIS_URL")):
        return lambda keys: ()
    config = opt.settings(path, redis=redis)
    configured = [name for name in config.collections if name != BY_INDEX]
    # People are erased from all collections at once, so any name finds them.
    from_redis = _not_to_ask(config, [collection] if collection else configured or ["any"], policy)

    def excluded(keys: Sequence[str]) -> Collection[str]:
        try:
            return from_redis(keys)
        except (StoreError, OpenSearchError) as error:
            print_warnings([f"people who have opted out may be listed, since {error}"])
            return ()

    return excluded


def _from_table(lists: Sequence["TableHits"], names: list[str]) -> _Fields:
    from noisyrank_connectors._base import canonical

    for name in (name for name in names if canonical(name) not in lists[0].cells):
        raise InputError(
            f"--show {name}: the table's other columns are {', '.join(lists[0].cells)}"
        )
    return {
        key: [hits.cells[canonical(name)][at] for name in names]
        for hits in lists
        for at, key in enumerate(hits.keys)
    }


def _from_index(
    config: "Config",
    indices: list[str],
    settings: "CollectionSettings | None",
    keys: list[str],
    names: list[str],
) -> _Fields:
    from noisyrank_connectors._opensearch import connected
    from noisyrank_connectors._wire import claim

    if not names:
        return {}
    found: dict[str, list[str]] = {}
    person = settings.person_field if settings else None
    with connected(config.opensearch) as client:
        for start in range(0, len(keys), 100):
            part = keys[start : start + 100]
            ids = [*part, *(key.partition("/")[2] for key in part if "/" in key)]
            body = {
                "query": {"ids": {"values": ids}},
                "size": 500,
                "_source": False,
                "fields": names,
            }
            if person:
                body |= {"query": {"terms": {person: part}}, "collapse": {"field": person}}
            reply = client.search(
                index=indices, body=body, ignore_unavailable=True, headers=claim({})
            )
            for hit in reply["hits"]["hits"]:
                texts = [_text(hit.get("fields", {}).get(name, [])) for name in names]
                own = hit["fields"][person] if person else [hit["_id"]]
                found[str(own[0])] = found[f"{hit['_index']}/{hit['_id']}"] = texts
    for at, name in enumerate(names):
        if not any(texts[at] for texts in found.values()):
            raise InputError(f"--show {name}: none of the documents has that field")
    return found


def _text(values: list[object]) -> str:
    return "; ".join(v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values)
