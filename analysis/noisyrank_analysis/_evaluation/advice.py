"""What an evaluation concludes, in sentences. Each says no more than its figures show."""

from collections.abc import Iterator

from noisyrank_analysis._evaluation.judged import Change
from noisyrank_analysis._evaluation.measurement import Basis, Row
from noisyrank_analysis._evaluation.recommendation import (
    HARMS,
    LOWER_MERIT,
    NO_BETTER,
    OVER_GOAL,
    WIDENS,
)
from noisyrank_analysis._evaluation.sweep import Evaluation

SAID: dict[Basis, str] = {
    "true_labels": "on true labels",
    "expected_under_p": "going by the probabilities",
}
_OBJECTIONS = {
    OVER_GOAL: "it is not sure to keep the goal",
    HARMS: "it harms a group on one half of the queries",
    WIDENS: "it widens a gap by over a point",
    NO_BETTER: "it did no better than the original order on the queries that chose",
    LOWER_MERIT: "it scored lower on the queries that chose, where a group that is short overall "
    "and the cost count too",
}


def advice(result: Evaluation) -> Iterator[str]:
    """Paragraphs: the recommendation if there is a goal, what the policy does, and any doubts."""
    chosen = result.chosen
    if result.goal is None:
        yield _effect(result)
        return
    if chosen.method == "unconstrained":
        yield "Recommended: keep the original order."
        yield _why_none(result)
        return
    measure = "judged NDCG" if chosen.judged_ndcg else "score NDCG"
    yield (
        f"Recommended: {chosen.name}, for a goal of losing at most {100 * result.goal:g}% of "
        f"{measure}."
    )
    yield _effect(result)
    yield "It widens no gap from the targets by over a point."
    yield from _rival(result)


def _effect(result: Evaluation) -> str:
    chosen = result.chosen
    held_out = "held-out queries" if chosen.queries < result.queries else "queries"
    change = change_in_words(result.before(chosen), chosen, basis_in_words(result), held_out)
    if chosen.method == "unconstrained":
        return change
    return f"{change} {_chance(result.closeness_gain)}"


def change_in_words(old: Row, new: Row, said: str, queries: str = "queries") -> str:
    text = (
        f"Over {new.queries:,} {queries}, {new.name} takes pages' closeness to the targets from "
        f"{old.closeness:.1%} to {new.closeness:.1%}, {said}. "
        f"It costs {1 - new.ndcg.mean:.1%} of relevance by the engine's scores (score NDCG)."
    )
    if not (judged := new.judged_ndcg):
        return text
    return (
        f"{text} Judged NDCG goes from {judged.mean - judged.change.mean:.3f} to "
        f"{judged.mean:.3f}, "
        f"a change of between {judged.change.low:+.3f} and {judged.change.high:+.3f}."
    )


def basis_in_words(result: Evaluation) -> str:
    if is_partly_labelled(result):
        return f"estimated from P and {result.labels:,} labels"
    return SAID[result.basis]


def is_partly_labelled(result: Evaluation) -> bool:
    if result.basis != "true_labels":
        return False
    known = (
        row.fairness["true_labels"]["labelled"].mean for row in (result.rows[0], result.chosen)
    )
    return min(known) < 1 - 1e-9


def rotation_in_words(result: Evaluation) -> str | None:
    if (gain := result.over_rotation) is None:
        return None
    figures = f"its pages' closeness differs by {_points(gain)}"
    if gain.low > 0:
        return (
            f"The policy beats a random rotation that uses no groups and costs as much: {figures}."
        )
    return (
        f"The guesses do no better than a random rotation that uses no groups and costs as much: "
        f"{figures}. You could rotate the hits, and infer nothing about anybody."
    )


def _chance(gain: Change) -> str:
    if gain.low <= 0 <= gain.high:
        return f"Chance could explain that change in closeness, which is {_points(gain)}."
    return f"That change in closeness is {_points(gain)}, which is more than chance would explain."


def _points(change: Change) -> str:
    return f"between {100 * change.low:+.1f} and {100 * change.high:+.1f} points"


def _why_none(result: Evaluation) -> str:
    reasons = list(result.passed_over.values())
    if not reasons:
        return "Only risk_aware and noise_resilient can be recommended, and neither was tried."
    counts = (
        f"for {reasons.count(key)}, {why}" for key, why in _OBJECTIONS.items() if key in reasons
    )
    return f"Each of the {len(reasons)} settings that could be was ruled out: {'; '.join(counts)}."


def _rival(result: Evaluation) -> Iterator[str]:
    """A reader will see a row that looks better, and must be told why it was passed over."""
    own = next(row for row in result.rows if row.name == result.chosen.name)
    better = [
        row
        for row in result.rows
        if row.name in result.passed_over
        and row.closeness > own.closeness
        and row.ndcg.mean >= own.ndcg.mean
    ]
    if better:
        rival = max(better, key=lambda row: row.closeness)
        why = _OBJECTIONS[result.passed_over[rival.name]]
        yield f"Among the settings, {rival.name} is closer and costs no more, but {why}."
