"""Checks a collection's configured sources against its indices, and against what is stored."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
from opensearchpy import OpenSearch

from noisyrank import Policy
from noisyrank_connectors._backfill import IndexSource
from noisyrank_connectors._base import StoreError, canonical
from noisyrank_connectors._config import Config
from noisyrank_connectors._doctor.finding import Finding
from noisyrank_connectors._doctor.sampler import Sampler
from noisyrank_connectors._evidence import Columns, RowReader
from noisyrank_connectors._opensearch import IndexReader
from noisyrank_connectors._store import Writer


def examine_sources(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    settings, subject = config.collections[name], f"sources of {name}"
    yield from _opt_out(config, client, name)
    if not settings.sources:
        return
    columns = Columns.configured(settings)
    # The factors change no finding, and fitting them would take the whole index.
    unfitted = replace(columns, sources=[replace(s, population=None) for s in columns.sources])
    source = IndexSource(IndexReader(client, ",".join(settings.searchable)), unfitted)
    found = Sampler(config, client, settings).search(_source=source.fields)
    hits = list(source.by_person(found["hits"]["hits"]))
    reader = unfitted.reader(source.table_of(hits))
    yield from _fits_policy(subject, reader, config.policies[settings.policy])
    yield from _on_sample(subject, source, reader, hits)
    yield from _as_stored(subject, config, name, reader)


def _opt_out(config: Config, client: OpenSearch, name: str) -> Iterator[Finding]:
    """With a misspelt one, everybody who has opted out in the index would be guessed about."""
    settings = config.collections[name]
    if not (field := settings.opt_out):
        return
    reader = IndexReader(client, ",".join(settings.searchable))
    hits = Sampler(config, client, settings).search(_source=[field])["hits"]["hits"]
    if not any(hit.get("_source") for hit in hits) and reader.visible_fields([field]) == set():
        detail = f"its indices have no field {field}: mend opt_out, or add it to the mapping"
        yield Finding(f"opt-out of {name}", "problem", detail)


def _fits_policy(subject: str, reader: RowReader, policy: Policy) -> Iterator[Finding]:
    for column in map(canonical, policy.columns):
        if column.partition(":")[0] in reader.schema.groups and column not in reader.schema.columns:
            yield Finding(subject, "problem", f"the policy needs {column}, which they do not give")


def _on_sample(
    subject: str, source: IndexSource, reader: RowReader, hits: list[dict[str, Any]]
) -> Iterator[Finding]:
    for chunk in source.table_of(hits):
        reader.batch(chunk)
        absent = [name for name in reader.columns if all(c is None for c in chunk.cells(name))]
        if absent:
            detail = f"none of {len(chunk)} sample documents has {', '.join(absent)}"
            yield Finding(
                subject, "warning", f"{detail}: if they are read from the index, check the names"
            )
        if chunk.problems:
            first = min(chunk.problems)
            detail = f"{len(chunk.problems)} of {len(chunk)} sample documents are bad"
            yield Finding(
                subject,
                "problem",
                f"{detail}, such as {chunk.lines[first]!r}: `store verify` says why",
            )
        if not (absent or chunk.problems):
            yield Finding(subject, "ok", f"they can read all {len(chunk)} sample documents")


def _as_stored(subject: str, config: Config, name: str, reader: RowReader) -> Iterator[Finding]:
    try:
        with Writer.open(config.redis.url.get_secret_value(), name, 5) as writer:
            live = writer.documents.require_live()
            recipe = writer.loads.recipe(live)
    except StoreError:  # It is not loaded, which is reported, or the ACL allows only searching.
        return
    remedy = "run `noisyrank store sync` or `backfill`"
    if recipe is None:
        yield Finding(
            subject, "warning", f"generation {live.number} was not made from them: {remedy}"
        )
    elif changes := recipe.differences(msgspec.structs.replace(reader.recipe, keys=recipe.keys)):
        detail = f"{' and '.join(changes)} has changed since generation {live.number} was loaded"
        yield Finding(subject, "warning", f"{detail}: {remedy}")
    else:
        yield Finding(subject, "ok", f"generation {live.number} was made from them as they are")
