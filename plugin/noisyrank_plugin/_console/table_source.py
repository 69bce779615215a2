"""Searches of a table of hits, with no server."""

import contextlib
import difflib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from noisyrank import InputError, Policy
from noisyrank._problem import distinct_values
from noisyrank_analysis._evaluation import Query, from_table
from noisyrank_analysis._samples import TableHits, TrueLabels
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage import Job, Matches, Plan
from noisyrank_connectors._store import Lookup
from noisyrank_connectors._wire import Hit, Page
from noisyrank_plugin._console.recording import Comparison, RecordingStage, ShownHit

_PERSON = "(person)"


class TableSource:
    population = "the distinct people in the table, which lacks anybody whom no query found"

    def __init__(self, name: str, lists: Sequence[TableHits], labels: TrueLabels | None) -> None:
        self._lists, self._labels = {hits.query: hits for hits in lists}, labels
        self.title, self.suggestions = f"the table {name}", list(self._lists)[:2000]

    def search(self, text: str, policy: Policy, turn: int) -> Comparison:
        hits = self._hits(text)
        hits.window(policy)  # This raises a clear error if a group is missing.
        scored = list(zip(hits.ids, hits.scores.tolist(), strict=True))
        held = frozenset(hits.ids[place] for place in hits.hold)
        plan = Plan(Page(0, policy.top_n), policy=policy, explain=True, hold=held)
        plan = replace(plan, person_field=_PERSON if hits.keys != hits.ids else None)
        job = Job(plan.within(policy.window_size), _hits_of(hits), matches=Matches(b"", hits.keys))
        with contextlib.closing(RecordingStage(Config(), _Rows(hits), turn)) as stage:
            [decision] = stage.decide([job])
        shown = [
            ShownHit(None, *hit, {name: column[at] for name, column in hits.cells.items()})
            for at, hit in enumerate(scored)
        ]
        after = [shown[at] for at in decision.picks(len(shown))]
        return Comparison(shown[: policy.top_n], after, decision, job, stage.found)

    def nobody(self) -> Lookup:
        return _Rows(next(iter(self._lists.values()))).lookup("", [])

    def texts(self) -> list[str]:
        return list(self._lists)

    @contextlib.contextmanager
    def querying(self, policy: Policy) -> Iterator[Callable[[str], Query]]:
        yield lambda text: from_table(self._hits(text), policy, self._labels)

    def _hits(self, text: str) -> TableHits:
        if (wanted := " ".join(text.split())) in self._lists:
            return self._lists[wanted]
        near = difflib.get_close_matches(wanted[:200], self.suggestions, cutoff=0)
        raise InputError(f"the table has no query “{wanted[:200]}”. The nearest: {', '.join(near)}")


def _hits_of(hits: TableHits) -> list[Hit]:
    columns = hits.fields | {_PERSON: hits.keys}
    return [
        Hit(name, score).with_fields({n: list(distinct_values(c[at])) for n, c in columns.items()})
        for at, (name, score) in enumerate(zip(hits.ids, hits.scores.tolist(), strict=True))
    ]


@dataclass(frozen=True)
class _Rows:
    """A store of one query's hits."""

    hits: TableHits

    def lookup(self, collection: str, keys: Sequence[str]) -> Lookup:
        rows, found = {key: row for row, key in enumerate(self.hits.keys)}, self.hits.found
        return replace(found, values=found.values[[rows[key] for key in keys]])
