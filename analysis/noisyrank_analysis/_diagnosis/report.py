"""A diagnosis, for somebody who has not read the manual."""

from collections.abc import Iterator
from dataclasses import astuple

from noisyrank_analysis._diagnosis.diagnosis import Diagnosis, Finding
from noisyrank_analysis._diagnosis.funnel import Stage
from noisyrank_analysis._diagnosis.remedies import RICHER, WIDER, Remedies
from noisyrank_analysis._evaluation import query_name
from noisyrank_analysis._reports import Panel, Report, Section, Series
from noisyrank_analysis._scorecard import circular, pages_section, share_text

_MOST_PANELS = 12
_MUCH_UNKNOWN = 0.1
_NEGLIGIBLE, _ABOUT_AS_MUCH = 0.001, 0.9


def diagnosis_report(result: Diagnosis) -> Report:
    by_gap = sorted(result.findings, key=lambda group: result.findings[group].gap)
    short = [group for group in by_gap if result.findings[group].verdict == "under"]
    clear = short or [group for group in by_gap if result.findings[group].verdict == "over"]
    lead = " ".join(sentence(result, group) for group in clear[:3]) or (
        f"Over {result.queries:,} queries, no group's share of attention differs from its share of "
        f"{_names(result)[result.compared_with]} by more than chance would explain."
    )
    if short and (queries := result.findings[short[0]].queries):
        worst = query_name(queries[0][0])
        lead += f" For {short[0]}, the query that adds most to the gap is “{worst}”."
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
        return (
            f"{start}. Chance could explain the difference: so few documents get the attention "
            f"that a search blind to groups could be {_points(finding.by_chance)} off."
        )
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
        span = [share.span for share in shares]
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
    if any(finding.verdict == "unclear" for finding in result.findings.values()):
        text += (
            " How well a share is known is one question, and whether luck caused a gap is another: "
            "even a gap that is measured exactly can come from who happens to score best."
        )
    header = ["group", *(f"of {names[stage]}" for stage in stages)]
    panels = list(map(panel, list(result.groups)[:_MOST_PANELS]))
    return Section("Each group's share at each stage", text, header, rows, panels)


def _remedies(result: Diagnosis, short: list[str]) -> Iterator[Section]:
    cures = {group: cure for group in short if (cure := result.findings[group].remedies)}
    if not cures:
        return
    rows = [
        [
            group,
            f"{-100 * result.findings[group].gap:.1f}",
            *("not known" if part is None else f"{100 * part:.1f}" for part in astuple(cure)),
        ]
        for group, cure in cures.items()
    ]
    key = (
        f"The figures are points of attention. Re-ranking gives up at most {result.budget:.0%} of "
        "a search's relevance. The next four are each tried alone, on top of it: tuning on these "
        f"queries, {RICHER} times the budget, {WIDER} times the window, and knowing everybody's "
        "group. What the best of them leaves needs a change to what matches and how it scores."
    )
    advice = [f"For {group}, {_best_remedy(cure)}." for group, cure in list(cures.items())[:3]]
    header = [
        *("group", "short by", "re-ranking", "tuning", "a larger budget", "a larger window"),
        *("knowing every group", "left for retrieval"),
    ]
    yield Section("What would close the gap", " ".join([*advice, key]), header, rows)


def _best_remedy(cure: Remedies) -> str:
    """Of two that do about as much, the one that is easier to have."""
    extras = {
        "tuning with `noisyrank evaluate`": cure.tuning,
        "a larger window": cure.larger_window or 0,
        "a larger budget": cure.larger_budget,
        "a better classifier": cure.better_probabilities,
    }
    most = max(extras.values())
    if most + cure.only_retrieval < _NEGLIGIBLE:
        return "re-ranking closes the gap"
    if most < _NEGLIGIBLE:
        return "nothing that was tried adds to re-ranking"
    best = next(name for name, part in extras.items() if part >= _ABOUT_AS_MUCH * most)
    return f"{best} would close {_points(extras[best])} more than re-ranking alone"


def _equal_relevance(result: Diagnosis) -> Iterator[Section]:
    ratios = {group: finding.at_equal_relevance for group, finding in result.findings.items()}
    rows = [
        [group, f"{ratio.mean:.2f}" + f" ({ratio.low:.2f}–{ratio.high:.2f})" * result.is_judged]
        for group, ratio in ratios.items()
        if ratio
    ]
    text = (
        "Among the relevant hits of one query that have the same grade, this is the attention that "
        "the group's get, over the average. Under 1, equally good documents are shown less."
    )
    if rows:
        yield Section("At equal relevance", text, ["group", "attention, where 1 is even"], rows)


def _queries(result: Diagnosis, short: list[str]) -> Iterator[Section]:
    rows = [
        [group, query_name(text), f"{share:.1%}", f"{-100 * part:.2f}"]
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
