"""Reads a list of queries to replay, with how often each one is searched."""

import re
from pathlib import Path

from noisyrank import InputError
from noisyrank_analysis._samples import COUNT, is_count, read_counts
from noisyrank_connectors._tables import ReadOptions, Table, checked_text, open_table, spooled

QUERY = "query"
_MAX_BYTES = 32 * 2**20
_HEADINGS = re.compile(r"(top |search )?(quer(y|ies)|keywords?)|search[ _]terms?", re.IGNORECASE)
"""What analytics tools call the column. A list of one column may begin with one of these."""
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


def read_queries(
    path: str | Path, column: str, count_column: str | None, options: ReadOptions
) -> tuple[list[tuple[str, float]], list[str]]:
    """Return each query with its count, and notes on what was assumed.

    The file is a table, or has one query on each line: a text, or a search's JSON body.
    """
    expected = [column, count_column or COUNT]
    with spooled(path) as (file, name), open_table(file, expected, options, name=name) as table:
        if file.stat().st_size > _MAX_BYTES:
            raise InputError(f"{name} is over the limit of 32 MiB for a list of queries")
        lines = _lines(file, name, options) if table.unit == "line" else []
        counted = _columns_of_counts(table)
        named = count_column is not None or column != QUERY
        if lines and lines[0].startswith("{"):
            is_table = named or (COUNT in table and isinstance(_first(table, column), str))
        else:
            is_table = named or not lines or column in table or COUNT in table or bool(counted)
            is_table |= len(table.header) > 1 and any(map(_HEADINGS.fullmatch, table.header))
        if is_table:
            queries = _from_table(table, column, count_column, counted)
        else:
            if _HEADINGS.fullmatch(lines[0].strip('"')):
                table.note(f"{name}: the first line, {lines.pop(0)}, is taken as a heading.")
            queries = [(line, 1.0) for line in lines]
    if not queries:
        raise InputError(f"{name} holds no queries")
    return queries, table.remarks()


def _from_table(
    table: Table, column: str, count_column: str | None, counted: list[str]
) -> list[tuple[str, float]]:
    if any(map(is_count, counted)):
        raise InputError(
            f"{table.name} has a column of numbers, but no header. Add the line query,count"
        )
    others = [name for name in table.header if name and name not in (*counted, COUNT)]
    if column == QUERY and column not in table:
        if len(others) != 1:
            raise InputError(
                f"{table.name} has no column named query: name it with --query-column, and the "
                f"column of counts with --count-column. It has: {', '.join(table.header[:30])}"
            )
        [column] = others
        table.note(f"{table.name}: the queries are taken from the column {column}.")
    if count_column is None and COUNT in table:
        count_column = COUNT
    elif count_column is None and counted:
        raise InputError(
            f"{table.name} has numbers in {', '.join(counted[:10])}. Say which column counts the "
            "searches with --count-column, or give --count-column '' to weight all queries alike"
        )
    queries: list[tuple[str, float]] = []
    for chunk in table:
        counts = read_counts(chunk, count_column) if count_column else [1.0] * len(chunk)
        texts = chunk.texts(column)
        chunk.problems = {row: why for row, why in chunk.problems.items() if texts[row]}
        chunk.check()
        queries += [pair for pair in zip(texts, counts, strict=True) if all(pair)]
    for at in (0, -1) if count_column and len(queries) > 1 else ():
        text, count = queries[at]
        if _TOTAL.fullmatch(text) and 2 * count >= sum(each for _, each in queries):
            table.note(f"{table.name}: the row {queries.pop(at)[0]} is a sum, and is left out.")
            break
    return queries


def _columns_of_counts(table: Table) -> list[str]:
    """The columns of a table of several in which every cell of the first rows is a count."""
    try:
        chunk = table.peek()
    except InputError:  # A list of texts may have stray quotes.
        return []
    if chunk is None or len(table.header) < 2:
        return []
    # A row of totals may have a cell too many, and a list of texts may have a few commas.
    rows = [row for row in range(len(chunk)) if row not in chunk.problems]
    if 2 * len(rows) < len(chunk):
        return []
    columns = zip(table.header, chunk.columns, strict=True)
    return [name for name, cells in columns if all(is_count(cells[row]) for row in rows)]


def _first(table: Table, column: str) -> object:
    chunk = table.peek()
    return chunk.cells(column)[0] if chunk and column in table else None


def _lines(path: Path, name: str, options: ReadOptions) -> list[str]:
    with path.open("rb") as stream:
        stream.seek(0)
        if stream.read(2) == b"\x1f\x8b":
            return []
        with checked_text(stream, name, options.encoding) as lines:
            return list(filter(None, map(str.strip, lines)))
