"""Is this search biased, against whom, and where?"""

import functools
import itertools
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from noisyrank._arrays import Floats, attention_shares
from noisyrank._problem import group_blocks
from noisyrank_analysis._diagnosis.equal_relevance import at_equal_relevance
from noisyrank_analysis._diagnosis.funnel import Funnel, Searches, Stage
from noisyrank_analysis._diagnosis.remedies import Remedies, remedies
from noisyrank_analysis._scorecard import FEWEST_PEOPLE, ByPage, Share

_FALSE_ALARMS = 0.04
"""Over all groups and stages. It is under 5%, since small groups are not quite normal."""
_LEAST_GAP = 0.005
_LISTED = 5


@dataclass(frozen=True)
class Step:
    """A group's change of share on entering a stage."""

    change: float
    is_clear: bool
    """Whether it is more than chance would explain."""


@dataclass(frozen=True)
class Finding:
    verdict: Literal["under", "over", "unclear"]
    gap: float
    """Its share of the page's attention, less its share of the stage that is `compared_with`."""
    by_chance: float
    """The largest gap that is not called clear, since a search blind to groups may have it."""
    stage: Stage | None
    """The one on entering which it changes most, if any does clearly."""
    steps: dict[Stage, Step]
    remedies: Remedies | None
    """For a group that is under, if the input shows the windows."""
    queries: list[tuple[str, float, float]]
    """Those that add most to the gap: the group's share of the page, and their part of the gap."""
    at_equal_relevance: Share | None
    from_population: Step | None
    """The page against everybody, where the verdict is by the matches. It is no sign of bias."""


@dataclass(frozen=True)
class Diagnosis:
    biased: bool
    """Whether any group is clearly under or over."""
    queries: int
    groups: dict[str, dict[Stage, Share]]
    findings: dict[str, Finding]
    compared_with: Stage
    """The matches, since a query's own make-up is no bias. Without them, the widest stage."""
    share_by_page: ByPage
    left_out: dict[Stage, str]
    unknown: dict[Stage, float]
    """The part of each stage that has no probabilities, and counts as the average document."""
    top_n: int
    window: int
    budget: float
    labels: int
    labels_in_p: int
    is_judged: bool
    """Whether anything but P says who the documents are."""
    notes: list[str]


def diagnose_searches(searches: Searches) -> Diagnosis:
    funnel, policy = Funnel(searches), searches.policy
    shares = {stage: funnel.shares(stage) for stage in funnel.weights}
    means = {stage: np.array([share.mean for share in each]) for stage, each in shares.items()}
    base: Stage = "matches" if "matches" in means else next(iter(means))
    gaps, steps = means["page"] - means[base], list(itertools.pairwise(means))
    # The two groups of one attribute are one test.
    sizes = [block.stop - block.start for block in group_blocks(policy)]
    tests = sum(1 if size == 2 else size for size in sizes) * (len(steps) + (len(steps) > 1))
    z = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(tests, 1))

    def by_chance(earlier: Stage, later: Stage) -> Floats:
        of_labels = _of_labels(funnel, shares[earlier], shares[later])
        doubt = funnel.chance(earlier, later) ** 2 + of_labels
        return np.asarray(np.maximum(z * np.sqrt(doubt), _LEAST_GAP))

    def is_clear(earlier: Stage, later: Stage) -> Floats:
        return np.asarray(np.abs(means[later] - means[earlier]) > by_chance(earlier, later))

    overall, clear = (
        is_clear(base, "page"),
        {later: is_clear(earlier, later) for earlier, later in steps},
    )
    due = funnel.due(base)
    has_both = base == "matches" and "population" in means
    from_everybody = is_clear("population", "page") if has_both else None
    cures = functools.cache(lambda: remedies(searches, funnel, due, gaps))
    limits = by_chance(base, "page").tolist()
    equal = at_equal_relevance(searches, funnel)
    findings = {}
    for at, group in enumerate(policy.groups):
        own = {b: Step(float(means[b][at] - means[a][at]), bool(clear[b][at])) for a, b in steps}
        verdict, stage = _verdict(
            float(gaps[at]),
            {s: step for s, step in own.items() if s != base},
            is_clear=bool(overall[at]),
        )
        worst = _contributing(searches, funnel, at, due[:, at], gaps[at])
        cure = cures()[at] if verdict == "under" and searches.has_windows else None
        second = None
        if from_everybody is not None:
            change = means["page"][at] - means["population"][at]
            second = Step(float(change), bool(from_everybody[at]))
        findings[group] = Finding(
            verdict, float(gaps[at]), limits[at], stage, own, cure, worst, equal[at], second
        )
    documents = funnel.documents
    return Diagnosis(
        biased=any(finding.verdict != "unclear" for finding in findings.values()),
        queries=len(searches.queries),
        groups={
            name: {stage: each[at] for stage, each in shares.items()}
            for at, name in enumerate(policy.groups)
        },
        findings=findings,
        compared_with=base,
        share_by_page=funnel.depths().by_page(),
        left_out=searches.left_out,
        unknown={stage: float(each @ documents.unknown) for stage, each in funnel.weights.items()},
        top_n=policy.top_n,
        window=policy.window_size,
        budget=policy.max_relevance_loss,
        labels=int(documents.labels.any(axis=1).sum()),
        labels_in_p=documents.labels_in_p,
        is_judged=documents.is_judged,
        notes=list(searches.notes),
    )


def _of_labels(funnel: Funnel, earlier: list[Share], later: list[Share]) -> Floats:
    """The variance that a correction by a few labels adds to the difference of two stages."""
    if not funnel.documents.is_judged or funnel.documents.known.any(axis=1).all():
        return np.zeros(len(earlier))
    widths = np.array([[share.high - share.low for share in each] for each in (earlier, later)])
    return np.asarray(((widths / 2 / 1.96) ** 2).sum(axis=0))


def _verdict(
    gap: float, steps: dict[Stage, Step], *, is_clear: bool
) -> tuple[Literal["under", "over", "unclear"], Stage | None]:
    """A page's few places are noisy, so a clear change at an earlier stage is enough."""
    alike = {
        stage: step for stage, step in steps.items() if step.is_clear and step.change * gap > 0
    }
    stage = max(alike, key=lambda name: abs(alike[name].change), default=None)
    if not (is_clear or stage):
        return "unclear", None
    return "under" if gap < 0 else "over", stage


def _contributing(
    searches: Searches, funnel: Funnel, group: int, due: Floats, gap: float
) -> list[tuple[str, float, float]]:
    members, top_n = funnel.documents.membership[:, group], searches.policy.top_n
    pages = [rows[:top_n] for rows in funnel.hits]
    curve = searches.policy.attention
    shares = np.array([attention_shares(len(rows), curve) @ members[rows] for rows in pages])
    may_be_shown = np.array([len(set(rows.tolist())) >= FEWEST_PEOPLE for rows in pages])
    parts = funnel.counts * (shares - due) * may_be_shown
    most = np.argsort(-parts * np.sign(gap), kind="stable")[:_LISTED].tolist()
    return [
        (searches.queries[at].text, float(shares[at]), float(parts[at]))
        for at in most
        if parts[at] * gap > 0
    ]
