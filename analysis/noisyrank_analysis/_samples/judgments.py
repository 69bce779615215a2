"""Relevance judgments: TREC's, a table, ranx's JSON, or the Search Relevance Workbench's."""

import gzip
import io
import json
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from noisyrank import InputError
from noisyrank._arrays import Floats, Indices, discounts
from noisyrank_connectors._tables import (
    CellError,
    Frame,
    ReadOptions,
    Table,
    checked_text,
    open_table,
    spooled,
    to_number,
    to_text,
)

_Judgment = tuple[str, str, str, float]
"""Where it was read, its query, its document and its grade."""
_NAMES = {
    "query": ("query", "query_id", "qid", "query_text", "query-id", "topic"),
    "id": ("id", "doc_id", "docid", "document_id", "_id", "docno", "corpus-id"),
    "grade": ("grade", "relevance", "rating", "judgment", "rel", "label", "score"),
}
_TREC = re.compile(r"(\S.*?)\s+(?:Q?\d+(?:\.\d+)?)\s+(\S+)\s+(\S+)")
_WORKBENCH = re.compile(r'"judgment(Rating|Score)s"\s*:')
_BEFORE_AN_ANSWER = re.compile(r"(?<!^[cCfF])(?<!_[cCfF])#")
_NESTED = re.compile(r'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:\s*\{')
_MAX_BYTES, _MOST_GRADE = 256 * 2**20, 1e6


def run_name(query: str) -> str:
    """A query's name in TREC's formats, which have no room for spaces."""
    return "_".join(query.split())


def _query_key(query: str) -> str:
    """Some systems save an accent apart from its letter, and that is still the same query."""
    return unicodedata.normalize("NFC", run_name(query))


@dataclass(frozen=True)
class Judged:
    """One query's judgments, beside its hits."""

    grades: Floats
    """Each hit's, or NaN if it is unjudged."""
    best: Floats
    """The positive grades of all its judged documents, retrieved or not, the highest first."""

    def ndcg(self, tops: Indices, depth: int) -> float:
        """As trec_eval's `ndcg_cut`, averaged over the turns. A grade is its own gain."""
        ideal = self.best[:depth] @ discounts(min(depth, len(self.best)))
        gains = np.nan_to_num(self.grades[tops]).clip(0) @ discounts(tops.shape[1])
        return float(gains.mean() / ideal) if ideal else 0.0

    def unjudged(self, tops: Indices) -> float:
        return float(np.isnan(self.grades[tops]).mean())


@dataclass(frozen=True)
class Judgments:
    name: str
    grades: Mapping[str, Mapping[str, float]] = field(repr=False)
    notes: Sequence[str] = ()

    @classmethod
    def read(cls, source: str | Path | Frame, options: ReadOptions | None = None) -> Self:
        options = replace(options or ReadOptions(), sheet=None)
        if not isinstance(source, str | Path):
            with open_table(source, (), options) as table:
                return cls(table.name, _gathered(table.name, _from_table(table)))
        with spooled(source) as (path, name):
            text = _text(path, name, options)
            if (found := _from_text(text, name)) is not None:
                grades = _gathered(name, found)
                return cls(name, _without_answers(grades) if _WORKBENCH.search(text) else grades)
            with open_table(path, [*_NAMES["query"], *_NAMES["id"]], options, name=name) as table:
                return cls(name, _gathered(name, _from_table(table)), table.remarks())

    def of(self, query: str, ids: Sequence[str]) -> Judged | None:
        if (own := self.grades.get(_query_key(query))) is None:
            return None
        best = sorted((grade for grade in own.values() if grade > 0), reverse=True)
        return Judged(np.array([own.get(name, math.nan) for name in ids]), np.array(best))


def _gathered(name: str, judgments: Iterator[_Judgment]) -> dict[str, dict[str, float]]:
    grades: dict[str, dict[str, float]] = {}
    for place, query, document, grade in judgments:
        if not (query.strip() and document):
            raise InputError(f"{place}: the query or the id is blank")
        if not abs(grade) <= _MOST_GRADE:
            raise InputError(f"{place}: the grade must be a number, of at most a million")
        if grades.setdefault(_query_key(query), {}).setdefault(document, grade) != grade:
            raise InputError(
                f"{place}: {document!r} was given another grade for this query earlier"
            )
    if not grades:
        raise InputError(f"{name} holds no judgments")
    return grades


def _text(path: Path, name: str, options: ReadOptions) -> str:
    """Empty for a file that only the reader of tables can make sense of."""
    try:
        with path.open("rb") as raw:
            is_zipped = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            content = (gzip.GzipFile(fileobj=raw) if is_zipped else raw).read(_MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        return ""
    if len(content) > _MAX_BYTES:
        raise InputError(f"{name} is over the limit of 256 MiB for judgments")
    if content.startswith((b"PAR1", b"PK\x03\x04")):
        return ""
    return (
        checked_text(io.BytesIO(content), name, options.encoding)
        .read()
        .lstrip("\ufeff")
        .rstrip("\x1a")
    )


def _from_text(text: str, name: str) -> Iterator[_Judgment] | None:
    """None if it is a table."""
    if _WORKBENCH.search(text):
        return _from_workbench(text, name)
    if _NESTED.match(text):
        return _from_nested(text, name)
    lines = re.split(r"\r\n|[\r\n]", text)
    first = next((line for line in map(str.strip, lines) if line and not line.startswith("#")), "")
    fields = _TREC.fullmatch(first)
    is_trec = fields and re.fullmatch(r"-?\d+(\.\d+)?", fields[3])
    return _from_trec(lines, name) if is_trec else None


def _from_trec(lines: list[str], name: str) -> Iterator[_Judgment]:
    for number, line in enumerate((each.strip("\ufeff \t") for each in lines), 1):
        if not line or line.startswith("#"):
            continue
        if (fields := _TREC.fullmatch(line)) is None:
            raise InputError(f"{name}, line {number}: TREC's judgments are QUERY 0 ID GRADE")
        yield f"{name}, line {number}", fields[1], fields[2], _grade(fields[3])


def _from_table(table: Table) -> Iterator[_Judgment]:
    query, document, grade = (_column(table, role) for role in _NAMES)
    for chunk in table:
        columns = chunk.texts(query), chunk.ids(document), chunk.numbers(grade).tolist()
        chunk.check()
        rows = zip(map(table.place, chunk.lines), *columns, strict=True)
        yield from (row for row in rows if not math.isnan(row[3]))  # A blank is not judged yet.


def _column(table: Table, role: str) -> str:
    for name in (name for name in _NAMES[role] if name in table):
        return name
    raise InputError(
        f"{table.name} has no column named {role}. Judgments are a table of query, id and grade, "
        "or TREC's lines of QUERY 0 ID GRADE, or a judgment list of the Search Relevance Workbench"
    )


def _parsed(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"{name}, line {line}: it is not whole JSON") from None


def _from_nested(text: str, name: str) -> Iterator[_Judgment]:
    """`{query: {id: grade}}`, as ranx and pytrec_eval save it."""
    for query, grades in _parsed(text, name).items():
        if not isinstance(grades, dict):
            raise InputError(f"{name}, query {query!r}: it needs an object of ids and grades")
        place = f"{name}, query {query!r}"
        yield from ((place, query, document, _grade(grade)) for document, grade in grades.items())


def _from_workbench(text: str, name: str) -> Iterator[_Judgment]:
    lists = list(_lists_in(_parsed(text, name)))
    if len(lists) != 1:
        raise InputError(f"{name} holds {len(lists)} judgment lists: give exactly one")
    entries = lists[0]
    if isinstance(entries, dict):  # The Workbench's first releases had queries as keys.
        entries = [{"query": query, "ratings": ratings} for query, ratings in entries.items()]
    for number, entry in enumerate(entries, 1):
        place = f"{name}, query {number}"
        try:
            query = str(entry["query"])
            rated = [(r["docId"], r.get("rating", r.get("score"))) for r in entry["ratings"]]
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{place}: it needs a query, and ratings that have a docId") from None
        yield from ((place, query, to_text(document), _grade(grade)) for document, grade in rated)


def _without_answers(grades: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    """The Workbench puts # and a reference answer after a query. But a query can have a # too, as
    in "c# developer", so it stays under its whole text too."""
    found = {}
    for query, own in grades.items():
        for mark in _BEFORE_AN_ANSWER.finditer(query):
            found[query[: mark.start()].rstrip("_")] = own
    return found | grades


def _lists_in(node: Any) -> Iterator[Any]:
    """The list itself, or the response of a search for it."""
    for key, inner in node.items() if isinstance(node, dict) else ():
        if key in ("judgmentRatings", "judgmentScores") and isinstance(inner, list | dict):
            yield inner
        else:
            yield from _lists_in(inner)
    for inner in node if isinstance(node, list) else ():
        yield from _lists_in(inner)


def _grade(cell: object) -> float:
    try:
        return to_number(cell, None)
    except CellError:
        return math.nan
