"""An evaluation, as a report."""

from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank._problem import attribute_blocks
from noisyrank_analysis._evaluation.advice import (
    SAID,
    advice,
    basis_in_words,
    change_in_words,
    is_partly_labelled,
    rotation_in_words,
)
from noisyrank_analysis._evaluation.measurement import QuerySet, Row, before_and_after
from noisyrank_analysis._evaluation.method_tables import methods_section, settings_section
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._evaluation.query_names import query_name
from noisyrank_analysis._evaluation.recommendation import LEAST_TO_SPLIT
from noisyrank_analysis._evaluation.sweep import Evaluation
from noisyrank_analysis._evaluation.within_queries import (
    GAPS,
    gaps_section,
    losses_section,
    query_changes,
    transfer_warnings,
)
from noisyrank_analysis._reports import (
    Panel,
    Report,
    Section,
    Series,
    group_calibration,
    reliability_panels,
)
from noisyrank_analysis._samples import Progress, silently
from noisyrank_analysis._scorecard import (
    CLOSENESS,
    KINDS,
    Comparison,
    DocumentSet,
    circular,
    pages_section,
    remedy_for,
)
from noisyrank_connectors._config import policy_toml

_MUCH_UNJUDGED = 0.1


def evaluation_report(
    result: Evaluation, document_set: DocumentSet, policy: Policy, name: str
) -> Report:
    """`name` is what the user's configuration calls the policy."""
    chosen, comparison = result.chosen, _compared(result, result.chosen)
    lead, *details = *advice(result), comparison.movers()
    key = CLOSENESS
    if chosen.queries < result.queries:
        key = f"These figures are for the {chosen.queries:,} held-out queries. {CLOSENESS}"
    sections = [
        comparison.section("Who gains and who loses", key),
        *_policy(result, name),
        *_judged(result),
        losses_section(result.by_query, basis_in_words(result)),
        *_remedies(result),
        methods_section(result),
        settings_section(result),
        pages_section(result.share_by_page, f"With {chosen.name}, {basis_in_words(result)}."),
        _depths(result),
        *_windows(result),
        _calibration(document_set, policy),
        _coverage(result, policy),
        Section(
            "The least fair queries",
            f"Closeness {basis_in_words(result)}, with {chosen.name}.",
            ["query", "before", "after"],
            [
                (query_name(text), f"{old:.0%}", f"{new:.0%}")
                for text, old, new in result.least_fair
            ],
            brief=False,
        ),
        gaps_section(result.by_query, basis_in_words(result)),
    ]
    remedy = remedy_for(Policy(**result.chosen.policy))
    transfers = transfer_warnings(result.by_query, remedy)
    warnings = [*comparison.warnings(remedy), *transfers, *_caveats(result)]
    return Report("Fairness against relevance", lead, sections, warnings, details)


def scorecard_report(
    queries: Sequence[Query], policy: Policy, progress: Progress = silently
) -> Report:
    """One policy against the original order, with no sweep."""
    query_set = QuerySet(queries, policy)
    settings = before_and_after(policy)
    results = query_set.measure(settings, progress=progress)
    old, new = map(query_set.row, settings, results)
    comparison = Comparison(old.card, new.card, query_set.document_set.targets)
    said = "corrected by the labels" if query_set.labelled else SAID["expected_under_p"]
    lead = f"{change_in_words(old, new, said)} {comparison.movers()}"
    within = transfer_warnings(query_changes(queries, policy.groups, *results), remedy_for(policy))
    warnings = [*comparison.warnings(remedy_for(policy)), *within]
    if not query_set.labelled:
        warnings.append(circular(query_set.document_set.labels_in_p))
    return Report("", lead, [comparison.section("", CLOSENESS)], warnings)


def _compared(result: Evaluation, row: Row) -> Comparison:
    return Comparison(result.before(row).card, row.card, result.targets)


def _caveats(result: Evaluation) -> Iterator[str]:
    if result.basis == "expected_under_p":
        yield circular(result.labels_in_p)
    elif is_partly_labelled(result):
        yield (
            "The intervals hold if the labelled documents were picked at random, or by `noisyrank "
            "label`. More labels would narrow them."
        )
    if result.over_rotation and result.over_rotation.low <= 0:
        yield rotation_in_words(result) or ""
    yield from _gaps_in_judgments(result)
    if not result.held_out:
        chose = ", and the same queries chose the policy and measure it" * (result.goal is not None)
        yield f"With under {LEAST_TO_SPLIT} queries nothing is tuned{chose}."


def _gaps_in_judgments(result: Evaluation) -> Iterator[str]:
    original, chosen = result.rows[0].judged_ndcg, result.chosen.judged_ndcg
    if original and original.queries < result.queries:
        yield (
            f"Judged NDCG leaves out {result.queries - original.queries:,} of the "
            f"{result.queries:,} queries, for lack of judgments with the same text."
        )
    if chosen and chosen.unjudged > _MUCH_UNJUDGED:
        yield (
            f"{chosen.unjudged:.0%} of the re-ranked top hits are unjudged, and count as "
            "irrelevant. Judgments that were made on the original order overstate the cost: "
            "judge those hits too."
        )


def _policy(result: Evaluation, name: str) -> Iterator[Section]:
    """At most one policy, under the user's name for it, so that it can be pasted over theirs."""
    row = result.chosen
    if result.goal is not None:
        text = "This is the recommendation. You can paste it over your own policy."
    elif result.tuned:
        row = result.tuned
        warnings = " ".join(_compared(result, row).warnings())
        text = f"Your policy, with the tuned prices of “Turns or tuning”. {warnings}".strip()
        text += " To have a policy recommended, set a goal with --max-ndcg-loss."
    else:
        text = "The policy as given. To have one recommended, set a goal with --max-ndcg-loss."
    if result.goal is None or row.method != "unconstrained":
        yield Section("The policy", text, code=policy_toml(name, Policy(**row.policy)))


def _remedies(result: Evaluation) -> Iterator[Section]:
    def least(row: Row, kind: str) -> str:
        ratios = {g: row.imputed[kind][g] / due for g, due in result.targets.items() if due > 0}
        worst = min(ratios, key=ratios.__getitem__)
        return f"{ratios[worst]:.2f} ({worst})"

    if not result.remedies:
        return
    rows = {"original order": result.held_out or result.rows[0], **result.remedies}
    yield Section(
        "Turns or tuning",
        f"With {result.remedies['one ranking'].method}, on "
        f"{result.remedies['one ranking'].queries:,} queries, "
        f"{basis_in_words(result)}. Turns give each query "
        "several rankings, and each user one of them. Tuning keeps one ranking, and evens out only "
        f"the totals over many queries. {GAPS} The last two columns are the totals of the group "
        "that is furthest short, as a multiple of its target.",
        [
            "",
            "score NDCG",
            "closeness",
            "exposure gap",
            "first-place gap",
            "exposure",
            "first places",
        ],
        [
            [
                *(name, f"{row.ndcg.mean:.3f}", f"{row.closeness:.1%}"),
                *(f"{gap.mean:.1%}" for gap in (row.exposure_gap, row.first_gap)),
                *(least(row, kind) for kind in KINDS),
            ]
            for name, row in rows.items()
        ],
    )


def _depths(result: Evaluation) -> Section:
    def lines(name: str, shares: list[float]) -> list[Series]:
        target = Series(name, [1, len(shares)], [result.targets[name]] * 2, guide=True)
        return [target, Series(name, range(1, len(shares) + 1), shares)]

    panels = [
        Panel(
            when,
            "depth k",
            "share of the top k",
            [line for each in map(lines, result.groups, by_group) for line in each],
            y_range=(0, 1),
        )
        for when, by_group in result.share_by_depth.items()
    ]
    text = f"With {result.chosen.name}, {basis_in_words(result)}. Dotted lines are the targets."
    return Section("Group share by depth", text, panels=panels, brief=False)


def _judged(result: Evaluation) -> Iterator[Section]:
    if not (after := result.chosen.judged_ndcg):
        return
    before = result.before(result.chosen).judged_ndcg
    text = (
        f"Judged NDCG takes your judgments as the truth, over the {after.queries:,} queries that "
        f"have any. Of the top hits, {before.unjudged if before else 0:.0%} were unjudged before "
        "and "
        f"{after.unjudged:.0%} are after. "
    )
    text += (
        "These queries lose most, of all that are judged."
        if result.judged_worst
        else "No query loses."
    )
    rows = [
        [query_name(q), f"{old:.3f}", f"{new:.3f}", f"{part:.0%}"]
        for q, old, new, part in result.judged_worst
    ]
    yield Section(
        "Judged relevance", text, ["query", "judged NDCG before", "after", "unjudged"], rows
    )


def _windows(result: Evaluation) -> Iterator[Section]:
    if not result.windows:
        return
    yield Section(
        "How a larger window would help",
        f"The window is how many hits a page is chosen from. The policy is {result.chosen.name}, "
        f"on {result.chosen.queries:,} queries.",
        ["window", "score NDCG", "closeness", "relaxed"],
        [
            [size, row.ndcg, row.fairness[result.basis]["closeness"], f"{row.relaxed:.0%}"]
            for size, row in result.windows.items()
        ],
    )


def _calibration(document_set: DocumentSet, policy: Policy) -> Section:
    on_top = np.zeros(len(document_set.ids), dtype=bool)
    on_top[np.concatenate([rows[: policy.top_n] for rows in document_set.rows])] = True
    panels, rows = list[Panel](), []
    for block in attribute_blocks(policy):
        names, predicted = policy.columns[block], document_set.probabilities[:, block]
        truth = document_set.labels[:, block]
        if (usable := truth.any(axis=1) & ~document_set.unknown).any():
            panels += reliability_panels(names, {"P": predicted[usable]}, truth[usable])
        for among, some in (("all", usable), (f"the top {policy.top_n}", usable & on_top)):
            found = group_calibration(names, predicted[some], truth[some]) if some.any() else {}
            rows += [
                [name, among, f"{some.sum():,}", *(f"{value:.3f}" for value in figures.values())]
                for name, figures in found.items()
            ]
    text = "The guarantee holds only as far as P lies on the diagonal. `noisyrank calibrate` helps."
    if document_set.certain.any():
        text += " Documents whose groups are declared or confirmed are left out."
    header = ["group", "among", "labelled documents", "mean P", "true share", "calibration error"]
    return Section(
        "Calibration", text if rows else "It cannot be told without labels.", header, rows, panels
    )


def _coverage(result: Evaluation, policy: Policy) -> Section:
    coverage = np.array(result.coverage)
    low = int((coverage < policy.min_coverage).sum())
    return Section(
        "Coverage",
        f"On average {coverage.mean():.0%} of a window's hits have probabilities, and at worst "
        f"{coverage.min():.0%}. Any others are taken to be like the average document."
        + f" {low:,} queries are under min_coverage, and keep their original order."
        * bool(low),
    )
