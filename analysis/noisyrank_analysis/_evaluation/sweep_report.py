"""An evaluation, as a report."""

from collections.abc import Iterator, Sequence

import numpy as np

from noisyrank import Policy
from noisyrank.calibration import calibration_error
from noisyrank_analysis._evaluation.queries import Query
from noisyrank_analysis._evaluation.sweep import Basis, Evaluation, Row
from noisyrank_analysis._reports import Panel, Report, Section, Series, reliability_panels
from noisyrank_connectors._config import policy_toml

_SAID: dict[Basis, str] = {"true_labels": "on true labels", "expected_under_p": "expected under P"}
_CIRCULAR = (
    "There are no labels, so fairness is expected under P. That is circular: the rankings were "
    "made from the same probabilities, and their errors cannot show. Label a sample to be sure."
)


def evaluation_report(result: Evaluation, queries: Sequence[Query], policy: Policy) -> Report:
    chosen, basis = result.chosen, result.basis
    before, after = (row.fairness[basis]["risk_difference"] for row in (result.rows[0], chosen))
    lead = (
        f"Over {result.queries:,} queries, {_name(chosen)} takes the risk difference of the top "
        f"{policy.top_n} from {before.mean:.3f} to {after.mean:.3f} {_SAID[basis]} (1 is fairest), "
        f"and keeps {chosen.ndcg.mean:.1%} of NDCG. The window is {policy.window_size} hits."
    )
    sections = [
        _trade_off(result),
        _policy(result),
        _depths(result),
        _windows(result),
        *_calibration(queries, policy),
        _coverage(result, policy),
        Section(
            "The least fair queries",
            f"Risk difference {_SAID[basis]}, with {_name(chosen)}.",
            ["query", "before", "after"],
            [(text[:200], f"{old:.2f}", f"{new:.2f}") for text, old, new in result.least_fair],
            brief=False,
        ),
    ]
    return Report("Fairness against relevance", lead, sections, list(_warnings(result)))


def _warnings(result: Evaluation) -> Iterator[str]:
    if result.basis == "expected_under_p":
        yield _CIRCULAR
    elif (share := result.chosen.fairness["true_labels"]["labelled"].mean) < 0.9:
        yield (
            f"Only {share:.0%} of the ranked documents have a label. The rest count for no group, "
            "which flatters any ranking that shows more of them."
        )


def _name(row: Row) -> str:
    return f"{row.method} ({row.setting})" if row.setting else row.method


def _trade_off(result: Evaluation) -> Section:
    basis, series = result.basis, []
    for method in dict.fromkeys(row.method for row in [*result.rows[1:], result.rows[0]]):
        rows = [row for row in result.rows if row.method == method]
        fair = [row.fairness[basis]["risk_difference"] for row in rows]
        x, y = [row.ndcg.mean for row in rows], [value.mean for value in fair]
        series.append(Series(method, x, y, [v.error for v in fair], [r.ndcg.error for r in rows]))
    bases = sorted(result.chosen.fairness, reverse=True)
    others = ("selection_lift", "ndkl", "min_skew")
    return Section(
        "Every method",
        f"Means over queries, ± one standard error. RD is the risk difference against the policy's "
        f"shares. Lift, NDKL and skew are {_SAID[basis]}. Relaxed is how often the bounds were not "
        "met. clean_fair sees the true labels, so it is a ceiling and not an option.",
        [
            "method",
            "setting",
            "NDCG",
            *(f"RD {_SAID[b]}" for b in bases),
            "lift",
            "NDKL",
            "least skew",
            "relaxed",
        ],
        [
            [
                *(row.method, row.setting, row.ndcg),
                *(row.fairness[b]["risk_difference"] for b in bases),
                *(f"{row.fairness[basis][name].mean:.2f}" for name in others),
                f"{row.relaxed:.0%}",
            ]
            for row in result.rows
        ],
        [
            Panel(
                "Up and to the right is better", "NDCG", f"risk difference, {_SAID[basis]}", series
            )
        ],
    )


def _policy(result: Evaluation) -> Section:
    text = "The policy as given. To have one chosen, set a goal with --max-ndcg-loss."
    if result.goal is not None:
        text = f"The fairest setting that loses at most {100 * result.goal:g}% of NDCG on average."
        if result.chosen.method == "unconstrained":
            return Section("The policy", f"{text} None is fairer than the original order.")
    return Section("The policy", text, code=policy_toml("chosen", Policy(**result.chosen.policy)))


def _depths(result: Evaluation) -> Section:
    exposure = [row.fairness[result.basis] for row in (result.rows[0], result.chosen)]
    panels = [
        Panel(
            when,
            "depth k",
            "share of the top k",
            [
                Series(name, range(1, len(shares) + 1), shares)
                for name, shares in zip(result.groups, by_group, strict=True)
            ],
            y_range=(0, 1),
        )
        for when, by_group in result.share_by_depth.items()
    ]
    return Section(
        "Group share by depth",
        f"With {_name(result.chosen)}, {_SAID[result.basis]}.",
        ["exposure", "before", "after"],
        [[name, *(each[f"exposure {name}"] for each in exposure)] for name in result.groups],
        panels,
    )


def _windows(result: Evaluation) -> Section:
    fair = {size: r.fairness[result.basis]["risk_difference"] for size, r in result.windows.items()}
    return Section(
        "How a larger window would help",
        f"With {_name(result.chosen)}, as far as the queries have hits.",
        ["window", "NDCG", f"RD {_SAID[result.basis]}", "relaxed"],
        [
            [size, row.ndcg, fair[size], f"{row.relaxed:.0%}"]
            for size, row in result.windows.items()
        ],
    )


def _calibration(queries: Sequence[Query], policy: Policy) -> Iterator[Section]:
    cases = [(q.candidates, q.known) for q in queries if q.candidates.labels is not None]
    panels, rows = list[Panel](), []
    for attribute in policy.targets if cases else ():
        names = [name for name in policy.columns if name.startswith(f"{attribute}:")]
        columns = list(map(policy.columns.index, names))
        predicted, truth, known = (
            np.vstack(part)[:, columns]
            for part in zip(*((c.probabilities, c.labels, k) for c, k in cases), strict=True)
        )
        if (usable := truth.any(axis=1) & known.all(axis=1)).any():
            predicted, truth = predicted[usable], truth[usable]
            panels += reliability_panels(names, {"P": predicted}, truth)
            rows.append(
                [attribute, f"{len(truth):,}", f"{calibration_error(predicted, truth):.3f}"]
            )
    text = "The guarantee holds only as far as P lies on the diagonal. `noisyrank calibrate` helps."
    header = ["attribute", "labelled candidates", "calibration error"]
    yield Section(
        "Calibration", text if rows else "It cannot be told without labels.", header, rows, panels
    )


def _coverage(result: Evaluation, policy: Policy) -> Section:
    coverage = np.array(result.coverage)
    return Section(
        "Coverage",
        f"On average {coverage.mean():.0%} of a window has probabilities, and at worst "
        f"{coverage.min():.0%}. The rest get the prior. {(coverage < policy.min_coverage).sum():,} "
        "queries are under min_coverage, and were left in their original order.",
    )
