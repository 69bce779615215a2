"""What an audit finds."""

from dataclasses import dataclass
from datetime import datetime

from noisyrank_analysis._scorecard import ByPage, GroupShares, Share


@dataclass(frozen=True)
class Part:
    """Some of the pages, such as those of one day."""

    first_pages: int
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]


@dataclass(frozen=True)
class QueryPart:
    """It has exposure alone, since a query's first place is often one person's."""

    first_pages: int
    before: dict[str, dict[str, Share]]
    after: dict[str, dict[str, Share]]

    @classmethod
    def of(cls, part: Part) -> "QueryPart":
        before, after = (
            {group: {"exposure": shares.exposure} for group, shares in side.items()}
            for side in (part.before, part.after)
        )
        return cls(part.first_pages, before, after)


@dataclass(frozen=True)
class PolicyPart(Part):
    """The searches that one policy served, under one set of its settings."""

    policy: str
    policy_id: str
    """Empty if the log does not say which settings it had."""
    searches: int
    first: datetime
    last: datetime
    targets: dict[str, float]
    ndcg: float
    is_in_totals: bool


@dataclass(frozen=True)
class Audit:
    collection: str
    policy: str
    """The figures are for its groups, over the searches of every policy that has them."""
    since: datetime | None
    until: datetime
    searches: int
    """How many were logged, apart from those that are `left_out`."""
    estimated_traffic: int
    """How many searches those stand for."""
    first_pages: int
    later_pages: int
    """Exposure counts every page by its attention. First place and NDCG count only the first."""
    before: dict[str, GroupShares]
    after: dict[str, GroupShares]
    targets: dict[str, float]
    """The mean of each search's own."""
    ndcg: float
    """The mean share of relevance that first pages kept."""
    share_by_page: dict[str, ByPage]
    """Before and after, through the whole window, whether or not anybody looked so far."""
    outcomes: dict[str, int]
    """By `outcome`, or by `outcome: reason`."""
    outcome_shares: dict[str, float]
    """Of the traffic that those stand for."""
    by_day: dict[str, Part]
    by_query: dict[str, QueryPart]
    policies: list[PolicyPart]
    """Every policy that served, and each of its versions."""
    left_out: dict[str, int]
    lacking: dict[str, int]
    """How many pages had no `settings` in the log, or no `window` or `matches` that they needed."""
    labels: int
    """How many documents have a label that can judge P."""
    labels_in_p: int
    lost: int
    """Records outside experiments that the log had to drop."""
    simulated: bool
