"""`noisyrank label`."""

import csv
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.audit import CollectionName, Until, log_sample
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.queries import QueryFlags, ReplayIndex, config_path
from noisyrank_plugin._commands.terminal import plain

if TYPE_CHECKING:
    from noisyrank_analysis._samples import TableHits
    from noisyrank_connectors._config import Config

_Fields = Mapping[str, Sequence[str]]
"""For each document's key, the text of each field that is shown."""
_LONGEST_CELL = 2000


@opt.flatten_flags
def label(
    wanted: PolicyFlags,
    source: QueryFlags,
    output: Annotated[Path, typer.Option(help="The CSV file to write.")],
    file: opt.OptionalFile = None,
    count: Annotated[int, typer.Option(min=1, help="How many documents.")] = 200,
    replay: ReplayIndex = None,
    since: Annotated[str | None, opt.each("TIME", "Draw from the log since then: 7d.")] = None,
    until: Until = None,
    collection: CollectionName = None,
    show: Annotated[
        list[str] | None, opt.each("FIELD", "A field to write beside each id, for the labeller.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    overwrite: opt.Overwrite = False,
) -> None:
    """Pick documents to label, by their exposure: in FILE, as for `evaluate`, or in the log.

    Fill in each one's true group, keep the weights, and give the file to --labels.
    """
    from noisyrank_analysis._audit import pick_from_log
    from noisyrank_analysis._evaluation import from_table, pick_documents
    from noisyrank_analysis._samples import WEIGHT
    from noisyrank_connectors._base import canonical, check_writable, whole_file
    from noisyrank_connectors._tables import guarded

    check_writable(output, overwrite=overwrite)
    names = list(dict.fromkeys(show or ()))
    if since and not file:
        config = opt.settings(config_path(wanted))
        with log_sample(config, since, until, collection, wanted.policy) as sample:
            policy, picked = sample.policy, pick_from_log(sample, count, seed)
        settings = config.collections.get(sample.collection)
        indices = settings.searchable if settings else [sample.collection]
        fields = _from_index(config, indices, [key for key, _ in picked], names)
    elif since or not file:
        raise InputError("give either a FILE of queries, or --since to draw from the log")
    elif replay:
        cases, policy = source.queries(file, wanted, replay)
        picked, config = pick_documents(cases, policy, count, seed), source.live(wanted, replay)[0]
        fields = _from_index(config, replay.split(","), [key for key, _ in picked], names)
    else:
        lists, policy = source.table(file, wanted, cells=bool(names))
        truth, fields = source.truth(policy), _from_table(lists, names)
        picked = pick_documents([from_table(h, policy, truth) for h in lists], policy, count, seed)
    for name in {*map(canonical, names)} & {"id", WEIGHT, *map(canonical, policy.targets)}:
        raise InputError(f"--show {name}: the file needs that column for itself")
    with whole_file(output, overwrite=overwrite, private=True) as saved:
        writer, blank = csv.writer(saved), [""] * len(policy.targets)
        writer.writerow(["id", WEIGHT, *map(guarded, [*names, *policy.targets])])
        for key, weight in picked:
            cells = (guarded(text[:_LONGEST_CELL]) for text in fields.get(key, [""] * len(names)))
            writer.writerow([guarded(key), f"{weight:.4f}", *cells, *blank])
    print(
        plain(f"Wrote {len(picked):,} documents to {output}. Fill in {', '.join(policy.targets)}.")
    )


def _from_table(lists: Sequence["TableHits"], names: list[str]) -> _Fields:
    from noisyrank_connectors._base import canonical

    for name in (name for name in names if canonical(name) not in lists[0].cells):
        raise InputError(
            f"--show {name}: the table's other columns are {', '.join(lists[0].cells)}"
        )
    return {
        key: [hits.cells[canonical(name)][at] for name in names]
        for hits in lists
        for at, key in enumerate(hits.ids)
    }


def _from_index(config: "Config", indices: list[str], keys: list[str], names: list[str]) -> _Fields:
    from noisyrank_connectors._opensearch import connected
    from noisyrank_connectors._wire import claim

    if not names:
        return {}
    found: dict[str, list[str]] = {}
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
            reply = client.search(
                index=indices, body=body, ignore_unavailable=True, headers=claim({})
            )
            for hit in reply["hits"]["hits"]:
                texts = [_text(hit.get("fields", {}).get(name, [])) for name in names]
                found[hit["_id"]] = found[f"{hit['_index']}/{hit['_id']}"] = texts
    for at, name in enumerate(names):
        if not any(texts[at] for texts in found.values()):
            raise InputError(f"--show {name}: none of the documents has that field")
    return found


def _text(values: list[object]) -> str:
    return "; ".join(v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values)
