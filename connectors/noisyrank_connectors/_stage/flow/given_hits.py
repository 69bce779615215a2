"""Hits that the caller already has, as the re-rank route and `Reranker` take them."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from noisyrank import InputError
from noisyrank._policy import MAX_WINDOW
from noisyrank._problem import counts_matches, distinct_values
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.planning import Plan, make_plan
from noisyrank_connectors._stage.ranking import Decision, Job, Matches, ServedPage, is_by_rank
from noisyrank_connectors._wire import Caller, Hit, Page, SearchRequest

_Count = Annotated[int, Meta(ge=0)]
_Value = str | int | float | bool | None


class RerankResponse(msgspec.Struct, omit_defaults=True):
    """The page, and what a search response has in `ext.noisyrank`."""

    order: Annotated[list[int], Meta(description="The page's hits, as positions in `ids`.")]
    outcome: Literal["reranked", "already_fair", "relaxed", "skipped", "fallback"]
    reason: str | None = None
    turn: Annotated[int | None, Meta(description="Under a policy with turns.")] = None
    policy: str | None = None
    experiment: str | None = None
    arm: str | None = None
    query_id: str | None = None
    scores: Annotated[list[float] | None, Meta(description="If the policy rewrites them.")] = None
    by_rank: Annotated[
        bool, Meta(description="Rank stood in for scores that were sent, but did not fall.")
    ] = False
    explanation: Annotated[dict[str, Any] | None, Meta(description="For admins only.")] = None


class RerankRequest(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A search's hits. For pages to agree, send the same window for each."""

    ids: Annotated[list[str | None], Meta(max_length=MAX_WINDOW)]
    scores: Annotated[
        list[float | None] | None,
        Meta(description="A null goes last. By default, the order of ids is the ranking."),
    ] = None
    indices: Annotated[
        tuple[str, ...], Meta(description="What was searched, which picks the collection.")
    ] = ()
    collection: Annotated[str | None, Meta(description="Picks it by name instead.")] = None
    hit_indices: Annotated[
        list[str | None] | None, Meta(description="For collections keyed by index and id.")
    ] = None
    fields: Annotated[
        dict[str, list[_Value | list[_Value]]],
        Meta(description="Each hit's value of `person_field`, and of the fields in `max_per`."),
    ] = {}
    start: _Count = msgspec.field(default=0, name="from")
    size: Annotated[_Count | None, Meta(description="By default, all the hits.")] = None
    by_rank: Annotated[bool, Meta(description="Whether the scores are on several scales.")] = False
    sort: Annotated[bool, Meta(description="False keeps the order of ids, as by_rank does.")] = True
    higher_is_better: Annotated[
        bool | None, Meta(description="False for distances. Scores that only rise must say.")
    ] = None
    controls: Annotated[dict[str, Any], Meta(description="As in `ext.noisyrank`.")] = {}
    policy: Annotated[
        str | None, Meta(description="A search that names one takes no part in an experiment.")
    ] = None
    ubi: Annotated[dict[str, Any] | None, Meta(description="The search's `ext.ubi`.")] = None

    def __post_init__(self) -> None:
        fields = {f"values of {name}": values for name, values in self.fields.items()}
        for name, values in {
            "scores": self.scores,
            "hit_indices": self.hit_indices,
            **fields,
        }.items():
            if values is not None and len(values) != len(self.ids):
                raise ValueError(f"there are {len(self.ids)} ids, but {len(values)} {name}")
        if self._is_sorted and self.higher_is_better is None and _only_rise(self.scores or ()):
            raise InputError(
                "the scores only rise, as distances do, so say whether `higher_is_better`"
            )

    def job(self, config: Config, *, trusted: bool) -> Job:
        page = Page(self.start, len(self.ids) if self.size is None else self.size)
        controls = ({"policy": self.policy} if self.policy else {}) | self.controls
        search = SearchRequest(
            self.indices, b"", page, ext={"noisyrank": controls, "ubi": self.ubi}
        )
        name = self.collection
        if not (name or self.indices) and len(config.collections) == 1:
            [name] = config.collections
        plan = make_plan(config, search, Caller(trusted=trusted), collection=name)
        plan = replace(plan, tracking=plan.tracking.without_ubi()) if plan.tracking else plan
        relevances, indices = self._relevances(), self.hit_indices or [None] * len(self.ids)
        if self._is_sorted and None in relevances:  # Hits with no score stay last, and unranked.
            scored = [each for each in relevances if each is not None]
            plan = plan.within(min(plan.window, len(scored)))
            relevances = [min(scored) if each is None else each for each in relevances]
        hits = list(map(Hit, self.ids, relevances, indices))
        if self.fields:
            hits = [hit.with_fields(self._fields_of(at)) for at, hit in enumerate(hits)]
        has_fields = self.fields.keys() >= set(plan.fields)
        ranked = [hits[at] for at in self._places()]
        return Job(plan, ranked, self.by_rank, has_fields, _matches(plan, ranked))

    def served_page(self, job: Job, decision: Decision, seconds: float) -> ServedPage:
        def page(decided: Decision) -> list[Hit]:
            return [job.hits[at] for at in decided.picks(len(self.ids))]

        shadow = page(decision.shadowed) if decision.shadowed else []
        window = () if decision.shadowed else job.hits
        return ServedPage(
            decision, page(decision), seconds, shadow, window=window, by_rank=self.by_rank
        )

    def response(self, job: Job, decision: Decision) -> RerankResponse:
        picks, places = decision.picks(len(self.ids)), self._places()
        scores = decision.scores and decision.scores[self.start :][: len(picks)]
        if scores and self.scores and self.higher_is_better is False:
            scores = _distances(self.scores)[self.start :][: len(picks)]
        has_scores = bool(self.scores) and not self.by_rank
        return RerankResponse(
            [places[at] for at in picks],
            scores=scores,
            by_rank=has_scores and is_by_rank(job.hits[: job.plan.window]),
            **decision.report(),
        )

    @property
    def _is_sorted(self) -> bool:
        has_scores = any(score is not None for score in self.scores or ())
        return has_scores and self.sort and not self.by_rank

    def _fields_of(self, at: int) -> dict[str, list[Any]]:
        return {name: list(distinct_values(values[at])) for name, values in self.fields.items()}

    def _relevances(self) -> list[float | None]:
        if self.scores is None:
            return [None] * len(self.ids)
        if self.higher_is_better is False:
            return [None if each is None else _similarity(each) for each in self.scores]
        return self.scores

    def _places(self) -> list[int]:
        """The hits in the order that is ranked, as positions in `ids`. Ties keep their order."""
        if not self._is_sorted:
            return list(range(len(self.ids)))
        falling = [math.inf if each is None else -each for each in self._relevances()]
        return sorted(range(len(falling)), key=falling.__getitem__)


def _matches(plan: Plan, hits: list[Hit]) -> Matches | None:
    """All the hits that are given count as the matches, those beyond the window too."""
    if not any(map(counts_matches, plan.policies)):
        return None
    keys = list(filter(None, map(plan.key, hits)))
    return Matches(hashlib.sha256("\0".join(keys).encode(errors="replace")).digest(), keys)


def _only_rise(scores: Iterable[float | None]) -> bool:
    known = [score for score in scores if score is not None]
    return len(set(known)) > 2 and known == sorted(known)


def _similarity(distance: float) -> float:
    """As OpenSearch scores a vector search."""
    return 1 / (1 + distance) if distance >= 0 else 1 - distance


def _distances(scores: list[float | None]) -> list[float]:
    """The caller's own, rising. Hits that have none get the greatest."""
    known = sorted(score for score in scores if score is not None)
    return known + known[-1:] * (len(scores) - len(known))
