"""What happens inside each query, which a mean over all of them hides."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from noisyrank_analysis._evaluation.measurement import Result
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._evaluation.query_names import query_name
from noisyrank_analysis._reports import Section
from noisyrank_analysis._scorecard import NOTICEABLE, transfers_to_largest

GAPS = (
    "A gap is the part of one query's exposure, or of its first places, that would have to change "
    "hands to meet the targets. 0% is on target."
)
_LARGE_TRANSFER = 0.1
_LOSSES_PER_GROUP, _MOST_ROWS = 3, 1000


@dataclass(frozen=True)
class QueryChange:
    """Each pair is before and after."""

    query: str
    count: float
    exposure_gap: tuple[float, float]
    first_gap: tuple[float, float]
    exposure: dict[str, tuple[float, float]]
    to_largest: list[str]
    """The largest groups that get over a tenth of the page's attention from smaller ones."""


def query_changes(
    queries: Sequence[Query], groups: list[str], before: Sequence[Result], after: Sequence[Result]
) -> list[QueryChange]:
    changes = []
    for old, new in zip(before, after, strict=True):
        had, has, targets = (
            dict(zip(groups, values.tolist(), strict=True))
            for values in (old.exposure, new.exposure, new.targets)
        )
        transfers = transfers_to_largest(had, has, targets, _LARGE_TRANSFER)
        changes.append(
            QueryChange(
                queries[new.query].text,
                queries[new.query].count,
                (old.exposure_gap, new.exposure_gap),
                (old.first_gap, new.first_gap),
                {name: (had[name], has[name]) for name in groups},
                [transfer.largest for transfer in transfers],
            )
        )
    return changes


def transfer_warnings(changes: Sequence[QueryChange], remedy: str) -> Iterator[str]:
    for largest, times in Counter(name for c in changes for name in c.to_largest).items():
        some = [change for change in changes if largest in change.to_largest]
        worst = max(some, key=lambda change: _gain(change, largest))
        yield (
            f"In {times:,} of {len(changes):,} queries the policy takes over a tenth of the page's "
            f"attention from smaller groups, and gives it to the largest, {largest}. It takes most "
            f"in “{query_name(worst.query)}”. {remedy}"
        )


def losses_section(changes: Sequence[QueryChange], said: str) -> Section:
    rows = []
    for group in changes[0].exposure:
        losing = [change for change in changes if _gain(change, group) <= -NOTICEABLE]
        for change in sorted(losing, key=lambda each: _gain(each, group))[:_LOSSES_PER_GROUP]:
            gainer = max(change.exposure, key=lambda name: _gain(change, name))
            rows.append([group, query_name(change.query), _pair(change.exposure[group]), gainer])
    text = f"Each group's share of one query's attention, {said}. Read these pages in the console."
    return Section(
        "The queries in which a group loses most",
        text if rows else f"No group loses {NOTICEABLE:.0%} of the attention in any query.",
        ["group", "query", "its exposure", "who gains most"],
        rows,
    )


def gaps_section(changes: Sequence[QueryChange], said: str) -> Section:
    listed = sorted(changes, key=lambda change: (-change.count, -change.exposure_gap[1]))
    cut = f" These are the first {_MOST_ROWS:,}, and --json has all." * (len(listed) > _MOST_ROWS)
    return Section(
        "Each query's gaps",
        f"The most searched come first. The figures are {said}. {GAPS}{cut}",
        ["query", "searches", "exposure gap", "first-place gap"],
        [
            [
                query_name(each.query),
                f"{each.count:,.0f}",
                *map(_pair, (each.exposure_gap, each.first_gap)),
            ]
            for each in listed[:_MOST_ROWS]
        ],
        brief=False,
    )


def _gain(change: QueryChange, group: str) -> float:
    before, after = change.exposure[group]
    return after - before


def _pair(values: tuple[float, float]) -> str:
    return f"{values[0]:.0%} to {values[1]:.0%}"
