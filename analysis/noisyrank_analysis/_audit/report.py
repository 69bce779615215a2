"""An audit, for somebody who has not read the manual."""

from collections.abc import Iterator, Sequence

from noisyrank_analysis._audit.figures import Audit, Part
from noisyrank_analysis._evaluation import query_name
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._scorecard import (
    FEWEST_PEOPLE,
    KINDS,
    Card,
    Comparison,
    Share,
    circular,
    pages_section,
    share_text,
)
from noisyrank_connectors._wire import in_words

_NOT_LEGAL = (
    "This is an engineering report, and not a legal or independent bias audit. It covers only the "
    "order of the top hits, and not who was found at all, or what became of them."
)
_MOST_DAYS = 14
_LACKING = {
    "settings": "were logged without their policy's settings and targets, by an earlier release. "
    "They are judged by the policy that has that name today.",
    "window": "aimed at the shares of their own candidates, but those were not logged. The shares "
    "of their original top hits stand in.",
    "matches": "fell back or were skipped before their matches were counted, so the target leaves "
    "them out.",
    "groups": "were served under groups that the store no longer has, and were not measured.",
}


def audit_report(result: Audit, cards: Sequence[Card]) -> Report:
    title = f"Live searches of the collection {result.collection}"
    if result.simulated:
        title += " (simulated traffic)"
    since = f"From {result.since:%Y-%m-%d %H:%M} to" if result.since else "Up to"
    period = f"{since} {result.until:%Y-%m-%d %H:%M} UTC"
    if not (cards and result.targets):
        lead = (
            f"{period}, the log has {result.searches:,} searches, and no first page with hits that "
            f"the policy {result.policy} served. Searches are logged only while `sample` is set "
            "under [log]."
        )
        sections = [*_by_policy(result), *([_outcomes(result)] if result.searches else [])]
        return Report(title, lead, sections, list(_left_out(result)))
    comparison = Comparison(cards[0], cards[1], result.targets)
    is_sample = result.estimated_traffic > result.searches
    out_of = f", out of about {result.estimated_traffic:,}" if is_sample else ""
    lead = (
        "Exposure is a group's share of the attention that the top hits get. "
        f"{comparison.movers()} Re-ranking gave up {1 - result.ndcg:.1%} of the pages' relevance. "
        f"{period}, {result.searches:,} searches were logged{out_of}."
    )
    key = (
        "Before is the order that OpenSearch gave, and after is the order that users saw, over "
        f"{result.first_pages:,} first pages and {result.later_pages:,} later ones under "
        f"{_served_by(result)}. Each counts by the attention that its positions get, and by the "
        "traffic that it stands for. The target is the mean of what those searches aimed for."
    )
    sections = [
        comparison.section("Who gained and who lost", key),
        *_later_pages(result),
        *_by_policy(result),
        _by_day(result),
        _by_query(result),
        _outcomes(result),
        Section("What this report is not", _NOT_LEGAL),
    ]
    return Report(title, lead, sections, [*comparison.warnings(), *_caveats(result)])


def _served_by(result: Audit) -> str:
    names = list(dict.fromkeys(part.policy for part in result.policies if part.is_in_totals))
    return f"the {'policy' if len(names) == 1 else 'policies'} {', '.join(names)}"


def _later_pages(result: Audit) -> Iterator[Section]:
    if result.share_by_page:
        yield pages_section(result.share_by_page, "It counts pages that nobody opened too.")


def _caveats(result: Audit) -> Iterator[str]:
    if not result.labels:
        yield circular(result.labels_in_p)
    yield from _left_out(result)
    for kind, count in result.lacking.items():
        yield f"{count:,} pages {_LACKING[kind]}"
    if result.lost:
        yield f"The log dropped {result.lost:,} searches, which these figures lack."
    if result.simulated:
        yield "Some of this traffic is simulated."


def _left_out(result: Audit) -> Iterator[str]:
    if result.left_out:
        each = ", ".join(f"{count:,} {why}" for why, count in result.left_out.items())
        yield f"These searches are not in the totals: {each}. --policy picks one policy's."


def _by_policy(result: Audit) -> Iterator[Section]:
    if [part.policy for part in result.policies] in ([], [result.policy]):
        return
    rows = []
    for part in result.policies:
        name = (
            f"{part.policy} {part.policy_id}, {part.first:%m-%d %H:%M} to {part.last:%m-%d %H:%M}"
        )
        for row, target in zip(_rows(name, part), part.targets.values(), strict=False):
            rows.append([*row[:3], f"{target:.1%}", *row[3:]])
    header = _header("policy")
    text = "A policy is listed again each time that its settings changed."
    yield Section("By policy", text, [*header[:3], "target", *header[3:]], rows)


def _by_day(result: Audit) -> Section:
    days = list(result.by_day)[-_MOST_DAYS:]
    parts = [result.by_day[day] for day in days]

    def panel(group: str) -> Panel:
        names = [day[5:] for day in days]
        series = [Series("target", names, [100 * result.targets[group]] * len(days), guide=True)]
        for side in ("before", "after"):
            shares: list[Share] = [getattr(part, side)[group].exposure for part in parts]
            span = [share.span for share in shares]
            series.append(Series(side, names, [100 * s.mean for s in shares], y_span=span))
        return Panel(group, "", "exposure, %", series)

    earlier = " Earlier days are in --json." * (len(result.by_day) > len(days))
    rows = [row for day, part in zip(days, parts, strict=True) for row in _rows(day, part)]
    panels = list(map(panel, list(result.targets)[:12])) if len(days) > 1 else []
    return Section("By day", f"Days are in UTC.{earlier}", _header("day"), rows, panels)


def _by_query(result: Audit) -> Section:
    rows = []
    for text, part in result.by_query.items():
        for at, group in enumerate(part.after):
            shares = (share_text(side[group]["exposure"]) for side in (part.before, part.after))
            start = ["", ""] if at else [query_name(text), f"{part.first_pages:,}"]
            rows.append([*start, group, *shares])
    key = (
        "One query shows few people, so its figures are less sure than the totals. First places "
        f"and pages of under {FEWEST_PEOPLE} people are left out, as they give P away."
    )
    return Section("The most frequent queries", key, _header("query")[:-2], rows)


def _header(name: str) -> list[str]:
    return [name, "first pages", "group", "exposure before", "after", "first place before", "after"]


def _rows(name: str, part: Part) -> Iterator[list[str]]:
    for at, group in enumerate(part.after):
        sides = part.before[group], part.after[group]
        shares = (share_text(getattr(side, kind)) for kind in KINDS for side in sides)
        yield [*(["", ""] if at else [name, f"{part.first_pages:,}"]), group, *shares]


def _outcomes(result: Audit) -> Section:
    rows = [
        [f"{result.outcome_shares[name]:.1%}", f"{count:,}", name, in_words(*name.split(": "))]
        for name, count in result.outcomes.items()
    ]
    text = (
        "A first page that fell back, or had too few probabilities, counts above in OpenSearch's "
        "own order. One that no policy applied to does not."
    )
    return Section(
        "What was done with each search", text, ["share", "searches", "outcome", ""], rows
    )
