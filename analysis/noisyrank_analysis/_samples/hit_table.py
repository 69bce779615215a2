"""A table of hits, with their scores and probabilities, for ranking without a server."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats, discounts
from noisyrank._policy import MAX_WINDOW
from noisyrank._problem import counts_matches
from noisyrank_analysis._samples.counts import COUNT, read_counts
from noisyrank_analysis._samples.true_labels import Labels
from noisyrank_connectors._base import StoreError, canonical, in_source
from noisyrank_connectors._evidence import Columns, Packed, checked_labels, read_opt_outs
from noisyrank_connectors._stage import Window, make_window, shares_of
from noisyrank_connectors._store import Lookup, Said, Schema
from noisyrank_connectors._tables import Chunk, Line, Table, to_text

MAX_ROWS = 2_000_000
_MOST_SHOWN = 20
_HOLD = "hold"


@dataclass(frozen=True)
class TableHits:
    """One query's hits, by falling score."""

    query: str
    ids: list[str]
    scores: Floats
    found: Lookup
    labels: Labels = field(repr=False)
    cells: Labels = field(repr=False)
    """Other columns, as text, if they were asked for."""
    count: float
    """How often the query is searched."""
    keys: list[str]
    """Whose each hit is. With no column of people, these are the ids."""
    hold: list[int]
    fields: dict[str, list[str]]

    def window(self, policy: Policy, size: int | None = None) -> Window:
        """Of the first `size` hits. All of them count as the query's matches."""
        found = replace(self.found, values=self.found.values[:size])
        try:
            window = make_window(self.keys[:size], self.scores[:size], found, policy)
        except StoreError as error:
            raise InputError(str(error).replace("the collection", "the table")) from None
        shares = shares_of(self.keys, self.found, policy) if counts_matches(policy) else None
        return replace(
            window,
            collection_shares=window.collection_shares if shares is None else shares,
            hold=[place for place in self.hold if place < len(window.keys)],
            fields={name: values[:size] for name, values in self.fields.items()},
        )


@dataclass(frozen=True)
class RuleColumns:
    """The columns that stand for fields of an index, and for the control `hold`."""

    capped: Sequence[str] = ()
    person: str | None = None

    def read(self, chunk: Chunk) -> dict[str, list[str]]:
        names = filter(None, [*self.capped, self.person])
        cells = {name: chunk.texts(in_source(name)) for name in names}
        if _HOLD in chunk.table:
            is_true = read_opt_outs(chunk, _HOLD) == Said.REFUSAL
            cells[_HOLD] = np.where(is_true, "true", "").tolist()
        return cells


def read_hits(
    table: Table,
    columns: Columns,
    score: str,
    query: str | None = None,
    *,
    labelled: bool = False,
    cells: bool = False,
    count: str | None = None,
    rules: RuleColumns = RuleColumns(),
) -> list[TableHits]:
    """Each query's hits, in the order of the queries' texts.

    The order of the rows matters only among one query's hits that have equal scores, or none.
    If `labelled`, a column named after an attribute holds its true groups. `count` names the column
    of the queries' counts, if it is not `count`. An empty name weights all queries alike.
    """
    is_unnamed = count is None and bool(query) and COUNT in table
    count = COUNT if is_unnamed else count
    reader, scored = columns.reader(table), score in table or score != "score"
    if not scored:
        table.notes.append(f"{table.name} has no column named score, so its order is the ranking.")
    ids: list[str] = []
    lines: list[Line] = []
    scores, values, rows_of = [], [], dict[str, dict[str, int]]()
    groups = reader.schema.groups
    labels: dict[str, list[str]] = {
        name: []
        for name in groups
        if labelled and name in table and name not in map(canonical, columns.expected)
    }
    for packed in (s.attribute for s in columns.sources if isinstance(s.evidence, Packed)):
        if labels.pop(packed, None) is not None:  # Such tools write their own best guess there.
            table.note(
                f"The column {packed} is not taken as true labels. --labels FILE gives those."
            )
    used = {*map(canonical, [*columns.expected, score, query or ""]), *reader.schema.columns}
    others = [name for name in table.header if name not in used and table.header.count(name) == 1]
    texts: dict[str, list[str]] = {name: [] for name in others[: _MOST_SHOWN * cells]}
    counts: dict[str, float] = {}
    ruled: dict[str, list[str]] = defaultdict(list)
    for chunk in table:
        for name, column in rules.read(chunk).items():
            ruled[name] += column
        for name, column in texts.items():
            column += map(to_text, chunk.cells(name))
        for attribute, column in labels.items():
            column += checked_labels(chunk, attribute, groups[attribute])
        scores.append(chunk.numbers(score, required=True) if scored else np.zeros(len(chunk)))
        batch = reader.batch(chunk)
        # Spaces of any kind are one space, or a query would be split by how it was typed.
        queries = [" ".join(q.split()) for q in chunk.texts(query)] if query else [""] * len(chunk)
        blank = f"{query} is blank. If it is given once above its hits, fill it down to every row"
        chunk.flag([bool(query) and not text for text in queries], blank)
        if is_unnamed and count and _varies(queries, chunk.texts(count)):
            table.note(f"{table.name}: {count} varies within a query, so it does not weight them.")
            count, counts = None, {}
        if count:
            pairs = zip(queries, read_counts(chunk, count), strict=True)
            differs = [counts.setdefault(text, number) != number for text, number in pairs]
            chunk.flag(differs, f"{count} differs from that of the query's first hit")
        chunk.check()
        for text, name, line in zip(queries, batch.ids, chunk.lines, strict=True):
            rows = rows_of.setdefault(text, {})
            if name in rows:
                raise InputError(
                    f"{table.place(line)}: id {name!r} is on {table.unit} {lines[rows[name]]} too"
                )
            if len(rows) == MAX_WINDOW or len(ids) == MAX_ROWS:
                raise InputError(
                    f"{table.place(line)}: the limit is "
                    f"{MAX_WINDOW:,} hits for a query, and {MAX_ROWS:,} in all"
                )
            rows[name] = len(ids)
            ids.append(name)
            lines.append(line)
        values.append(batch.values)
    if not ids:
        raise InputError(f"{table.name} has a header but no rows")

    all_scores, all_values = np.concatenate(scores), np.vstack(values)
    keys = ids
    if rules.person:
        keys = [person or name for person, name in zip(ruled[rules.person], ids, strict=True)]
        all_values = _by_person(keys, ids, all_values, reader.schema)
    # Counting a person once for each query would repeat the engine's bias in the mean.
    distinct = {(name, all_values[row].tobytes()): row for row, name in enumerate(keys)}
    mean = reader.schema.mean(all_values[[row for _, row in sorted(distinct.items())]])
    everyone = Lookup(reader.schema, all_values, np.array(mean))
    result = []
    for text, rows in sorted(rows_of.items()):
        order = sorted(rows.values(), key=lambda row: -all_scores[row])
        worth = all_scores[order] if scored else discounts(len(order))
        found = replace(everyone, values=all_values[order])
        truth, shown, fields = (
            {name: [column[row] for row in order] for name, column in each.items()}
            for each in (labels, texts, ruled)
        )
        hold = [place for place, cell in enumerate(fields.pop(_HOLD, ())) if cell]
        named, people = ([each[row] for row in order] for each in (ids, keys))
        if searches := counts.get(text, 1):
            result.append(
                TableHits(text, named, worth, found, truth, shown, searches, people, hold, fields)
            )
    if not result:
        raise InputError(f"{table.name}: {count} is 0 for every query")
    return result


def _varies(queries: list[str], cells: list[str]) -> bool:
    """Some classifiers write a `count` of their own, for each person."""
    return len(set(zip(queries, cells, strict=True))) > len(set(queries))


def _by_person(people: list[str], ids: list[str], values: Floats, schema: Schema) -> Floats:
    """For each attribute, all of a person's rows get what the lowest id that has it gives."""
    merged = values.copy()
    for span in schema.spans.values():
        known = np.flatnonzero(~np.isnan(values[:, span.start])).tolist()
        first = {people[row]: row for row in sorted(known, key=ids.__getitem__, reverse=True)}
        merged[:, span] = values[[first.get(name, row) for row, name in enumerate(people)], span]
    return merged
