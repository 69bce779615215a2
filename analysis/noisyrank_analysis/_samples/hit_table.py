"""A table of hits, with their scores and probabilities, for ranking without a server."""

from dataclasses import dataclass, field, replace

import numpy as np

from noisyrank import InputError, Policy
from noisyrank._arrays import Floats, discounts
from noisyrank._policy import MAX_WINDOW
from noisyrank_analysis._samples.counts import read_counts
from noisyrank_analysis._samples.true_labels import Labels
from noisyrank_connectors._base import StoreError, canonical
from noisyrank_connectors._evidence import Columns, Packed, checked_labels
from noisyrank_connectors._stage import Window, make_window
from noisyrank_connectors._store import Lookup
from noisyrank_connectors._tables import Line, Table, to_text

MAX_ROWS = 2_000_000
_MOST_SHOWN = 20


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
    count: float = 1
    """How often the query is searched."""

    def first(self, count: int) -> "TableHits":
        """Only the best hits, without their labels and other cells."""
        found = replace(self.found, values=self.found.values[:count])
        return TableHits(self.query, self.ids[:count], self.scores[:count], found, {}, {})

    def window(self, policy: Policy) -> Window:
        try:
            return make_window(self.ids, self.scores, self.found, policy)
        except StoreError as error:
            raise InputError(str(error).replace("the collection", "the table")) from None


def read_hits(
    table: Table,
    columns: Columns,
    score: str,
    query: str | None = None,
    *,
    labelled: bool = False,
    cells: bool = False,
    count: str | None = None,
) -> list[TableHits]:
    """Each query's hits. With no column of scores, the order of the rows is the ranking.

    If `labelled`, a column named after an attribute holds its true groups.
    """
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
    for chunk in table:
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
    # Counting a person once for each query would repeat the engine's bias in the mean.
    distinct = {(name, all_values[row].tobytes()): row for row, name in enumerate(ids)}
    mean = reader.schema.mean(all_values[list(distinct.values())])
    everyone = Lookup(reader.schema, all_values, np.array(mean))
    result = []
    for text, rows in rows_of.items():
        order = sorted(rows.values(), key=lambda row: -all_scores[row])
        worth = all_scores[order] if scored else discounts(len(order))
        found = replace(everyone, values=all_values[order])
        truth, shown = (
            {name: [column[row] for row in order] for name, column in each.items()}
            for each in (labels, texts)
        )
        if searches := counts.get(text, 1):
            named = [ids[row] for row in order]
            result.append(TableHits(text, named, worth, found, truth, shown, searches))
    if not result:
        raise InputError(f"{table.name}: {count} is 0 for every query")
    return result
