"""The methods side by side: one row for each, and then one for each of their settings."""

from noisyrank_analysis._evaluation.advice import basis_in_words, rotation_in_words
from noisyrank_analysis._evaluation.measurement import Row
from noisyrank_analysis._evaluation.sweep import Evaluation
from noisyrank_analysis._reports import Panel, Section, Series
from noisyrank_analysis._scorecard import harms

_PAPERS = {
    "RD": "risk_difference",
    "lift": "selection_lift",
    "NDKL": "ndkl",
    "least skew": "min_skew",
}


def methods_section(result: Evaluation) -> Section:
    rows = [_representative(result, own) for own in _by_method(result).values()]
    text = [
        f"Means over queries, ± one standard error, {basis_in_words(result)}.",
        "Score NDCG is the share of relevance that is kept, by the engine's scores.",
        "Each other method is at the setting whose cost is nearest to the policy's.",
    ]
    if any(row.method == "clean_fair" for row in rows):
        text.append("clean_fair sees the labels, so it is a ceiling and not an option.")
    text += filter(None, [rotation_in_words(result)])
    cells = [_cells(result, row) for row in rows]
    return Section("The methods", " ".join(text), _header(result), cells, [_trade_off(result)])


def settings_section(result: Evaluation) -> Section:
    def cells(row: Row) -> list[object]:
        fairness = row.fairness[result.basis]
        others = (f"{fairness[name].mean:.2f}" for name in _PAPERS.values())
        return [*_cells(result, row), *others, f"{row.relaxed:.0%}"]

    text = (
        "RD (risk difference) and lift are the paper's measures, where 1 is fairest. NDKL and skew "
        "are 0 on target. Relaxed is how often a page could not meet its targets."
    )
    if result.tuned:
        text += " The tuned row is measured on the held-out queries alone."
    header = [*_header(result), *_PAPERS, "relaxed"]
    return Section("Every setting", text, header, list(map(cells, result.rows)), brief=False)


def _by_method(result: Evaluation) -> dict[str, list[Row]]:
    methods: dict[str, list[Row]] = {}
    for row in result.rows:
        methods.setdefault(row.method, []).append(row)
    return methods


def _representative(result: Evaluation, rows: list[Row]) -> Row:
    def distance(row: Row) -> tuple[bool, bool, float]:
        is_other = row.name != result.chosen.name
        return is_other, row is result.tuned, abs(row.ndcg.mean - result.chosen.ndcg.mean)

    return min(rows, key=distance)


def _header(result: Evaluation) -> list[str]:
    judged = ["judged NDCG"] if result.chosen.judged_ndcg else []
    return ["method", "setting", "queries", "score NDCG", *judged, "closeness", "harms"]


def _cells(result: Evaluation, row: Row) -> list[object]:
    cells: list[object] = [row.method, row.setting, row.queries, row.ndcg]
    if result.chosen.judged_ndcg:
        judged = row.judged_ndcg
        cells.append(f"{judged.mean:.3f} ({judged.change.mean:+.3f})" if judged else "–")
    harmed = (group for group, _ in harms(result.before(row).card, row.card, result.targets))
    return [*cells, row.fairness[result.basis]["closeness"], ", ".join(dict.fromkeys(harmed))]


def _trade_off(result: Evaluation) -> Panel:
    """The original order is drawn last, so that nothing hides it."""
    original, *others = _by_method(result).items()
    series = []
    for method, every in (*others, original):
        rows = [row for row in every if row is not result.tuned]
        fair = [row.fairness[result.basis]["closeness"] for row in rows]
        x, y = [row.ndcg.mean for row in rows], [value.mean for value in fair]
        series.append(Series(method, x, y, [v.error for v in fair], [r.ndcg.error for r in rows]))
    chosen = result.chosen
    series.append(Series("the chosen policy", [chosen.ndcg.mean], [chosen.closeness], ring=True))
    return Panel("Up and to the right is better", "score NDCG", "closeness to the targets", series)
