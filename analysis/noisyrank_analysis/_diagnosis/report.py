"""A diagnosis, for somebody who has not read the manual."""

from collections.abc import Iterator

from noisyrank_analysis._diagnosis.diagnosis import Diagnosis, Finding
from noisyrank_analysis._diagnosis.funnel import Stage
from noisyrank_analysis._diagnosis.remedies import WIDER
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._scorecard import circular, pages_section, share_text

_MOST_PANELS = 12
_MUCH_UNKNOWN = 0.1


def diagnosis_report(result: Diagnosis) -> Report:
    by_gap = sorted(result.findings, key=lambda group: result.findings[group].gap)
    short = [group for group in by_gap if result.findings[group].verdict == "under"]
    clear = short or [group for group in by_gap if result.findings[group].verdict == "over"]
    lead = " ".join(sentence(result, group) for group in clear[:3]) or (
        f"Over {result.queries:,} queries, no group's share of attention differs from its share of "
        f"{_names(result)[result.compared_with]} by more than chance would explain."
    )
    if short and (queries := result.findings[short[0]].queries):
        lead += f" For {short[0]}, the query that adds most to the gap is “{queries[0][0][:100]}”."
    lead = " ".join([lead, *_against_everybody(result)])
    sections = [
        _stages(result),
        pages_section({"before": result.share_by_page}, ""),
        Section("Each group", "", ["group", "finding"], [[g, sentence(result, g)] for g in by_gap]),
        *_remedies(result, short),
        *_equal_relevance(result),
        *_queries(result, short),
    ]
    return Report("Who is short, and where", lead, sections, list(_caveats(result)))


def sentence(result: Diagnosis, group: str) -> str:
    finding, shares = result.findings[group], result.groups[group]
    start = (
        f"{group} gets {shares['page'].mean:.1%} of the attention, and is "
        f"{shares[result.compared_with].mean:.1%} of {_names(result)[result.compared_with]}"
    )
    if finding.verdict == "unclear":
        return f"{start}. Chance could explain the difference."
    return f"{start}: {_points(abs(finding.gap))} {finding.verdict}. {_where(result, finding)}"


def _against_everybody(result: Diagnosis) -> Iterator[str]:
    gaps = {
        group: finding.from_population.change
        for group, finding in result.findings.items()
        if finding.from_population and finding.from_population.is_clear
    }
    if gaps:
        group = min(gaps, key=gaps.__getitem__)
        shares = result.groups[group]
        yield (
            f"Against all the documents, of which it is {shares['population'].mean:.1%}, {group} "
            f"is {_points(abs(gaps[group]))} {'under' if gaps[group] < 0 else 'over'}. That also "
            "depends on what is searched for, and is no sign of bias by itself."
        )


def _where(result: Diagnosis, finding: Finding) -> str:
    if finding.stage is None:
        return "No single stage clearly accounts for it."
    verb = "loses" if finding.verdict == "under" else "gains"
    moves = {
        stage: abs(step.change)
        for stage, step in finding.steps.items()
        if step.change * finding.gap > 0 and stage != result.compared_with
    }
    named, largest = finding.stage, max(moves, key=moves.__getitem__)
    if moves[named] >= moves[largest]:
        return f"It {verb} most, {_points(moves[named])}, {_place(result, named)}."
    return (
        f"It clearly {verb} {_points(moves[named])} {_place(result, named)}. It {verb} "
        f"{_points(moves[largest])} {_place(result, largest)}, but chance could explain that."
    )


def _place(result: Diagnosis, stage: Stage) -> str:
    if stage == "window" and "matches" in result.left_out:
        return (
            f"before the best {result.window} hits are ordered, in matching or in the cut to them"
        )
    if stage == "window":
        return f"in the cut to the best {result.window} hits"
    if "window" in result.left_out:
        return "somewhere on the way to the page"
    return f"in the order of the top {result.top_n}"


def _names(result: Diagnosis) -> dict[Stage, str]:
    return {
        "population": "all the documents",
        "matches": "the documents that match",
        "window": f"the best {result.window} hits",
        "page": f"the attention on the top {result.top_n}",
    }


def _stages(result: Diagnosis) -> Section:
    stages, names = list(result.unknown), _names(result)
    rows = [
        [group, *(share_text(shares[s]) for s in stages)] for group, shares in result.groups.items()
    ]
    short = {
        "population": "everybody",
        "matches": "matches",
        "window": f"best {result.window}",
        "page": "attention",
    }
    labels = [short[stage] for stage in stages]

    def panel(group: str) -> Panel:
        shares = [result.groups[group][stage] for stage in stages]
        span = [(100 * share.low, 100 * share.high) for share in shares]
        level = Series(
            "if nothing were lost or gained",
            labels,
            [100 * result.groups[group][result.compared_with].mean] * len(labels),
            guide=True,
        )
        own = Series("its share", labels, [100 * share.mean for share in shares], y_span=span)
        return Panel(group, "", "share, %", [level, own])

    text = (
        f"A search narrows its documents stage by stage, here over {result.queries:,} queries. "
        "Attention falls down the page, so a higher place counts for more. "
        "A gap is a fact about who is shown, and not yet proof that it is unjust."
    )
    if any("(" in cell for row in rows for cell in row[1:]):
        text += " Brackets hold 95% intervals."
    header = ["group", *(f"of {names[stage]}" for stage in stages)]
    panels = list(map(panel, list(result.groups)[:_MOST_PANELS]))
    return Section("Each group's share at each stage", text, header, rows, panels)


def _remedies(result: Diagnosis, short: list[str]) -> Iterator[Section]:
    rows = []
    for group in short:
        if cure := result.findings[group].remedies:
            parts = (
                cure.reranking,
                cure.larger_window,
                cure.better_probabilities,
                max(cure.only_retrieval, 0),
            )
            cells = ("not known" if part is None else f"{100 * part:+.1f}" for part in parts)
            rows.append([group, f"{-100 * result.findings[group].gap:.1f}", *cells])
    text = (
        "In points of attention, each on top of those to its left. Re-ranking gives up at most "
        f"{result.budget:.0%} of a search's relevance. A larger window is {WIDER} times the size. "
        "Knowing everybody's group is the most that better probabilities could do. What is left "
        "needs a change to what matches and how it scores, or a larger budget."
    )
    header = [
        "group",
        "short by",
        "re-ranking",
        "a larger window",
        "knowing every group",
        "left for retrieval",
    ]
    if rows:
        yield Section("What would close the gap", text, header, rows)


def _equal_relevance(result: Diagnosis) -> Iterator[Section]:
    ratios = {group: finding.at_equal_relevance for group, finding in result.findings.items()}
    rows = [[g, f"{r.mean:.2f} ({r.low:.2f}–{r.high:.2f})"] for g, r in ratios.items() if r]
    text = (
        "Among the relevant hits of one query that have the same grade, this is the attention that "
        "the group's get, over the average. Under 1, equally good documents are shown less."
    )
    if rows:
        yield Section("At equal relevance", text, ["group", "attention, where 1 is even"], rows)


def _queries(result: Diagnosis, short: list[str]) -> Iterator[Section]:
    rows = [
        [group, text[:100], f"{share:.1%}", f"{-100 * part:.2f}"]
        for group in short
        for text, share, part in result.findings[group].queries
    ]
    if rows:
        header = ["group", "query", "its attention there", "points of the gap"]
        yield Section("The queries that add most to a gap", "", header, rows)


def _caveats(result: Diagnosis) -> Iterator[str]:
    for stage, reason in result.left_out.items():
        yield f"The share of {_names(result)[stage]} is left out, since {reason}."
    if result.compared_with == "population":
        yield "Without the matches, a gap may only show who fits the queries, and be no bias."
    if result.labels_in_p and not result.is_judged:
        yield circular(result.labels_in_p)
    elif not result.is_judged:
        yield (
            "These figures go by guessed groups, and wrong guesses usually make a gap look "
            "smaller. "
            "`noisyrank label` picks 200 documents whose true groups, given to --labels, correct "
            "that."
        )
    if (most := max(result.unknown.values())) > _MUCH_UNKNOWN:
        yield (
            f"Up to {most:.0%} of a stage has no probabilities, and counts as the average document."
        )
    yield from result.notes


def _points(share: float) -> str:
    return f"{100 * share:.1f} points"
