"""The stage, after any ranker."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, SupportsFloat, TypeVar

import msgspec

from noisyrank import InputError, Policy
from noisyrank._problem import Fields, distinct_values
from noisyrank_connectors._base import FairnessUnavailable
from noisyrank_connectors._clients.setup import make_stage
from noisyrank_connectors._config import BY_INDEX
from noisyrank_connectors._stage import Decision, Job, RerankRequest, fail_closed_error
from noisyrank_connectors._store import BasicStore

_Id = TypeVar("_Id")


@dataclass(frozen=True)
class RerankedPage(Generic[_Id]):
    """One page from `Reranker`. From `outcome` on, it is a search's `ext.noisyrank`."""

    ids: list[_Id]
    order: list[int]
    """The same hits, as positions in the ids that were given."""
    scores: list[float] | None
    """Each position's score, so that a second sort keeps the order. None if hits keep theirs."""
    outcome: str
    reason: str | None = None
    policy: str | None = None
    turn: int | None = None
    experiment: str | None = None
    arm: str | None = None
    query_id: str | None = None


class Reranker:
    """Re-ranks ids and scores from any ranker, in your own process.

    Give either `config`, the path of a TOML file, or a `policy` and a `store` as for
    `FairOpenSearch`. Make one, share it between threads and event loops, and close it at the end so
    that its log is written.
    """

    def __init__(
        self,
        config: str | Path | None = None,
        *,
        policy: Policy | Mapping[str, Policy] | None = None,
        store: str | BasicStore | None = None,
        deadline_ms: float | None = None,
    ) -> None:
        self._stage = make_stage(None, policy, store, deadline_ms=deadline_ms, config=config)
        self._stage.warm_up()

    def rerank(
        self,
        ids: Iterable[_Id],
        scores: Iterable[SupportsFloat | None] | None = None,
        *,
        collection: str | None = None,
        policy: str | None = None,
        unit: str | int | None = None,
        start: int = 0,
        size: int = 10,
        pinned: int = 0,
        query: str = "",
        higher_is_better: bool | None = None,
        hold: Iterable[_Id] = (),
        targets: Mapping[str, Mapping[str, float]] | None = None,
        fields: Fields | None = None,
    ) -> RerankedPage[_Id]:
        """Return `size` hits from `start`. If anything fails, they are in order of score.

        The ids may be in any order, and those with equal scores keep theirs. With no scores, their
        order is the ranking. For pages to join up, give the same hits for each. A score of NaN or
        None goes last. For distances, give `higher_is_better=False`. Scores that only rise are
        refused unless you say.

        `collection` may be left out if only one is configured. A search that names its `policy`
        takes no part in an experiment. `unit` is the user, and `query` is their text, for the log.

        `hold` and `targets` are a search's controls. `fields` has each hit's value of the
        collection's `person_field`, and of the fields in `max_per`. All the ids count as matches.
        """
        began, given = time.monotonic(), list(ids)
        controls = _controls(policy, unit, pinned, hold, targets)
        request = self._request(
            given, scores, collection, controls, (start, size), query, higher_is_better, fields
        )
        job = request.job(self._stage.config, trusted=False)
        [decision] = self._stage.decide([job])
        return self._page(given, request, job, decision, began)

    async def rerank_async(
        self,
        ids: Iterable[_Id],
        scores: Iterable[SupportsFloat | None] | None = None,
        *,
        collection: str | None = None,
        policy: str | None = None,
        unit: str | int | None = None,
        start: int = 0,
        size: int = 10,
        pinned: int = 0,
        query: str = "",
        higher_is_better: bool | None = None,
        hold: Iterable[_Id] = (),
        targets: Mapping[str, Mapping[str, float]] | None = None,
        fields: Fields | None = None,
    ) -> RerankedPage[_Id]:
        """The same, without blocking the event loop."""
        began, given = time.monotonic(), list(ids)
        controls = _controls(policy, unit, pinned, hold, targets)
        request = self._request(
            given, scores, collection, controls, (start, size), query, higher_is_better, fields
        )
        job = request.job(self._stage.config, trusted=False)
        [decision] = await self._stage.decide_async([job])
        return self._page(given, request, job, decision, began)

    def close(self) -> None:
        """Write what is left of the log, and close the connections."""
        self._stage.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _request(
        self,
        ids: list[Any],
        scores: Iterable[SupportsFloat | None] | None,
        collection: str | None,
        controls: dict[str, Any],
        page: tuple[int, int],
        query: str,
        higher_is_better: bool | None,
        fields: Fields | None,
    ) -> RerankRequest:
        configured = self._stage.config.collections
        if collection is None and (len(configured) != 1 or BY_INDEX in configured):
            raise InputError("say whose probabilities to use, with collection=NAME")
        if nameless := [at for at, each in enumerate(ids) if each is None or each == ""]:
            raise InputError(f"ids[{nameless[0]}] is empty, but each hit needs its id in the store")
        if min(page) < 0:
            raise InputError("start and size must not be negative")
        # With no configuration, any name in the store will do, as an index's does for a client.
        is_listed = collection is None or BY_INDEX not in configured
        return RerankRequest(
            [str(each) for each in ids],
            None if scores is None else _numbers(scores, len(ids)),
            indices=() if is_listed else (str(collection),),
            collection=collection if is_listed else None,
            fields={name: _values(name, each, len(ids)) for name, each in (fields or {}).items()},
            start=page[0],
            size=page[1],
            higher_is_better=higher_is_better,
            controls=controls,
            ubi={"user_query": query} if query else None,
        )

    def _page(
        self, ids: list[_Id], request: RerankRequest, job: Job, decision: Decision, began: float
    ) -> RerankedPage[_Id]:
        decision = decision.served()
        self._stage.record(request.served_page(job, decision, time.monotonic() - began))
        if decision.refused:
            raise FairnessUnavailable(fail_closed_error(decision)["error"]["reason"])
        response = request.response(job, decision)
        page = [ids[at] for at in response.order]
        return RerankedPage(page, response.order, response.scores, **decision.report())


def _controls(
    policy: str | None, unit: str | int | None, pinned: int, hold: Iterable[Any], targets: Any
) -> dict[str, Any]:
    if isinstance(hold, str):
        raise InputError("hold takes a list of ids")
    named = {
        "policy": policy,
        "unit": None if unit is None else str(unit),
        "pinned": pinned,
        "hold": list(map(str, hold)),
        "targets": msgspec.to_builtins(targets, enc_hook=float),
    }
    return {name: value for name, value in named.items() if value}


def _values(name: str, given: Iterable[Any], count: int) -> list[Any]:
    values = [list(map(str, distinct_values(cell))) for cell in given]
    if len(values) != count:
        raise InputError(f"there are {count} ids, but {len(values)} values of {name}")
    return values


def _numbers(scores: Iterable[SupportsFloat | None], count: int) -> list[float | None]:
    """None for a score that is missing, or not finite."""
    numbers: list[float | None] = []
    for at, score in enumerate(scores):
        try:
            number = math.nan if score is None else float(score)
        except (TypeError, ValueError):
            raise InputError(f"scores[{at}] is not a number") from None
        numbers.append(number if math.isfinite(number) else None)
    if len(numbers) != count:
        raise InputError(f"there are {count} ids, but {len(numbers)} scores")
    return numbers
