"""An audit, for somebody who has not read the manual."""

from collections.abc import Iterator, Sequence

from noisyrank_analysis._audit.measurement import Audit, Part
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._scorecard import KINDS, Card, Comparison, Share, circular, share_text
from noisyrank_connectors._wire import in_words

_NOT_LEGAL = (
    "This is an engineering report, and not a legal or independent bias audit. It covers only the "
    "order of the top hits, and not who was found at all, or what became of them."
)
_MOST_DAYS = 14


def audit_report(result: Audit, cards: Sequence[Card]) -> Report:
    title = (
        f"Live searches of the collection {result.collection}"
        + " (simulated traffic)" * result.simulated
    )
    since = f"From {result.since:%Y-%m-%d %H:%M} to" if result.since else "Up to"
    period = f"{since} {result.until:%Y-%m-%d %H:%M} UTC"
    if not cards:
        lead = (
            f"{period}, the log has {result.searches:,} searches, and no first page with hits. "
            "Searches are logged only while `sample` is set under [log]."
        )
        return Report(title, lead, [_outcomes(result)] if result.searches else [])
    comparison = Comparison(cards[0], cards[1], result.targets)
    lead = (
        "Exposure is a group's share of the attention that the top hits get. "
        f"{comparison.movers()} Re-ranking gave up {1 - result.ndcg:.1%} of the pages' relevance. "
        f"{period}, {result.searches:,} searches were logged, out of about "
        f"{result.estimated_traffic:,}."
    )
    key = (
        "Before is the order that OpenSearch gave, and after is the order that users saw, over "
        f"{result.first_pages:,} first pages. The target is the share that the policy aims for."
    )
    sections = [
        comparison.section("Who gained and who lost", key),
        _by_day(result),
        _by_query(result),
        _outcomes(result),
        Section("What this report is not", _NOT_LEGAL),
    ]
    return Report(title, lead, sections, [*comparison.warnings(), *_caveats(result)])


def _caveats(result: Audit) -> Iterator[str]:
    if not result.labels:
        yield circular(result.labels_in_p)
    if result.lost:
        yield f"The log dropped {result.lost:,} searches, which these figures lack."
    if result.simulated:
        yield "Some of this traffic is simulated."


def _by_day(result: Audit) -> Section:
    days = list(result.by_day)[-_MOST_DAYS:]
    parts = [result.by_day[day] for day in days]

    def panel(group: str) -> Panel:
        names = [day[5:] for day in days]
        series = [Series("target", names, [100 * result.targets[group]] * len(days), guide=True)]
        for side in ("before", "after"):
            shares: list[Share] = [getattr(part, side)[group].exposure for part in parts]
            span = [(100 * share.low, 100 * share.high) for share in shares]
            series.append(Series(side, names, [100 * s.mean for s in shares], y_span=span))
        return Panel(group, "", "exposure, %", series)

    earlier = " Earlier days are in --json." * (len(result.by_day) > len(days))
    rows = [row for day, part in zip(days, parts, strict=True) for row in _rows(day, part)]
    panels = list(map(panel, list(result.targets)[:12])) if len(days) > 1 else []
    return Section("By day", f"Days are in UTC.{earlier}", _header("day"), rows, panels)


def _by_query(result: Audit) -> Section:
    rows = [row for text, part in result.by_query.items() for row in _rows(text[:60], part)]
    text = "One query shows few people, so its figures are less sure than the totals."
    return Section("The most frequent queries", text, _header("query"), rows)


def _header(name: str) -> list[str]:
    return [name, "first pages", "group", "exposure before", "after", "first place before", "after"]


def _rows(name: str, part: Part) -> Iterator[list[str]]:
    for at, group in enumerate(part.after):
        sides = part.before[group], part.after[group]
        shares = (share_text(getattr(side, kind)) for kind in KINDS for side in sides)
        yield [*(["", ""] if at else [name, f"{part.first_pages:,}"]), group, *shares]


def _outcomes(result: Audit) -> Section:
    rows = [
        [f"{count / result.searches:.1%}", f"{count:,}", name, in_words(*name.split(": "))]
        for name, count in result.outcomes.items()
    ]
    text = "A first page that was skipped or fell back counts above, in OpenSearch's own order."
    return Section(
        "What was done with each search", text, ["share", "searches", "outcome", ""], rows
    )
