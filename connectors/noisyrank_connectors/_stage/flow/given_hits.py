"""Hits that the caller already has, as the re-rank route and `Reranker` take them."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from noisyrank._policy import MAX_WINDOW
from noisyrank_connectors._config import Config
from noisyrank_connectors._stage.planning import make_plan
from noisyrank_connectors._stage.ranking import Decision, Job, ServedPage, is_by_rank
from noisyrank_connectors._wire import Caller, Hit, Page, SearchRequest

_Count = Annotated[int, Meta(ge=0)]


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
    """A search's hits, in the engine's order. For pages to agree, send the same window for each."""

    ids: Annotated[list[str | None], Meta(max_length=MAX_WINDOW)]
    scores: Annotated[list[float | None] | None, Meta(description="By default, rank.")] = None
    indices: Annotated[
        tuple[str, ...], Meta(description="What was searched, which picks the collection.")
    ] = ()
    collection: Annotated[str | None, Meta(description="Picks it by name instead.")] = None
    hit_indices: Annotated[
        list[str | None] | None, Meta(description="For collections keyed by index and id.")
    ] = None
    start: _Count = msgspec.field(default=0, name="from")
    size: Annotated[_Count | None, Meta(description="By default, all the hits.")] = None
    by_rank: Annotated[bool, Meta(description="Whether the scores are on several scales.")] = False
    sort: Annotated[bool, Meta(description="Sort the hits by falling score first.")] = False
    controls: Annotated[dict[str, Any], Meta(description="As in `ext.noisyrank`.")] = {}
    policy: Annotated[
        str | None,
        Meta(description="It yields to an experiment, which `controls.policy` does not."),
    ] = None
    ubi: Annotated[dict[str, Any] | None, Meta(description="The search's `ext.ubi`.")] = None

    def __post_init__(self) -> None:
        for name in ("scores", "hit_indices"):
            if (values := getattr(self, name)) is not None and len(values) != len(self.ids):
                raise ValueError(f"there are {len(self.ids)} ids, but {len(values)} {name}")
        if self.sort and (self.scores is None or None in self.scores):
            raise ValueError("sort needs a score for every id")

    def job(self, config: Config, *, trusted: bool) -> Job:
        page = Page(self.start, len(self.ids) if self.size is None else self.size)
        search = SearchRequest(
            self.indices, b"", page, ext={"noisyrank": self.controls, "ubi": self.ubi}
        )
        name = self.collection
        if not (name or self.indices) and len(config.collections) == 1:
            [name] = config.collections
        caller = Caller(trusted=trusted)
        plan = make_plan(config, search, caller, collection=name, default_policy=self.policy)
        plan = replace(plan, tracking=plan.tracking.without_ubi()) if plan.tracking else plan
        blank = [None] * len(self.ids)
        hits = list(map(Hit, self.ids, self.scores or blank, self.hit_indices or blank))
        return Job(plan, [hits[at] for at in self._places()], self.by_rank)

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
        has_scores = bool(self.scores) and not self.by_rank
        return RerankResponse(
            [places[at] for at in picks],
            scores=scores,
            by_rank=has_scores and is_by_rank(job.hits[: job.plan.window]),
            **decision.report(),
        )

    def _places(self) -> list[int]:
        """The hits in the order that is ranked, as positions in `ids`. Ties keep their order."""
        if not (self.sort and self.scores):
            return list(range(len(self.ids)))
        falling = [-(score or 0) for score in self.scores]
        return sorted(range(len(falling)), key=falling.__getitem__)
