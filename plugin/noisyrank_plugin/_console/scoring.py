"""The scorecard of many queries, with its progress."""

import functools
from collections.abc import Sequence
from typing import Any

from noisyrank import InputError, NoisyRankError, Policy
from noisyrank_analysis._evaluation import Query, scorecard_report
from noisyrank_plugin._console.recording import Source

_MOST_QUERIES, _MOST_NAMED = 1000, 5


class Scorer:
    """One tab's. It works on one scorecard at a time, and a new one stops the one before it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._current = object()
        self.progress: dict[str, Any] = {}

    def score(self, lines: Sequence[str], policy: Policy) -> dict[str, Any]:
        texts = [line.strip() for line in lines if line.strip()]
        if len(texts) > _MOST_QUERIES:
            raise InputError(f"list at most {_MOST_QUERIES:,} queries, not {len(texts):,}")
        job = self._current = object()
        queries, problems = self._queries(job, texts or self._source.texts(), policy)
        ranking = functools.partial(self._advance, job, "Ranking", len(queries))
        report = scorecard_report(queries, policy, ranking)
        [card] = report.sections
        left_out = [f"A query is left out: {problem}." for problem in problems[:_MOST_NAMED]]
        if len(problems) > _MOST_NAMED:
            left_out.append(f"So are {len(problems) - _MOST_NAMED:,} more.")
        return {
            "lead": report.lead,
            "warnings": [*left_out, *report.warnings],
            "key": card.text,
            "header": card.header,
            "rows": card.rows,
        }

    def _queries(
        self, job: object, texts: Sequence[str], policy: Policy
    ) -> tuple[list[Query], list[NoisyRankError]]:
        queries, problems = [], []
        with self._source.querying(policy) as query:
            for done, text in enumerate(texts):
                self._advance(job, "Searching", len(texts), done)
                try:
                    queries.append(query(text))
                except InputError as problem:
                    problems.append(problem)
        if not queries:
            raise problems[0]
        return queries, list(problems)

    def _advance(self, job: object, step: str, total: int, done: int) -> None:
        if job is not self._current:
            raise InputError("another scorecard was asked for meanwhile")
        self.progress = {"step": step, "done": done, "total": total}
