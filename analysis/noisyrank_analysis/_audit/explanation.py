"""Why one logged page was as it was: who moved, and which bound or price moved them."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import msgspec
import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats
from noisyrank._problem import (
    counts_matches,
    has_own_shares,
    prefix_bounds,
    price_vector,
    resolve_groups,
)
from noisyrank_analysis._reports import Report, Section
from noisyrank_analysis._traffic import logged_policy, logged_targets, own_policy
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._log import ERASED, Logged
from noisyrank_connectors._stage import Window, fingerprint, make_window, shares_of, without_turns
from noisyrank_connectors._store import BasicStore
from noisyrank_connectors._wire import in_words

_LEAST_DIFFERENCE = 0.05
_MADE_ROOM = "made room for those that rose"
_UNTOLD = "cannot be told"


@dataclass(frozen=True)
class Move:
    id: str
    was: int | None
    """Its place in OpenSearch's order, from 1. None if that was below all that is logged."""
    served: int | None
    """None if it left the page."""
    why: str = ""


@dataclass(frozen=True)
class Explanation:
    query_id: str
    timestamp: datetime
    collection: str
    outcome: str
    reason: str
    policy: str
    policy_id: str
    generation: int | None
    unit: str
    arm: str
    turn: int | None
    targets: dict[str, float] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)
    reproduced: bool | None = None
    """Whether ranking the logged window again gives this page. None if that could not be tried."""
    limits: list[str] = field(default_factory=list)
    """What the log and the store no longer allow."""


def explain_page(record: Logged, store: BasicStore, today: Policy | None) -> Explanation:
    """`today` is the configuration's policy of the same name, for a record that has no settings."""
    ours = record.ours
    known = Explanation(
        query_id=record.query_id,
        timestamp=record.timestamp,
        collection=ours.collection,
        outcome=ours.outcome,
        reason=ours.reason,
        policy=ours.policy,
        policy_id=ours.policy_id,
        generation=ours.generation,
        unit=ours.unit,
        arm=ours.arm,
        turn=ours.turn,
    )
    if ours.reason or not record.ids:
        return known
    if not (ours.window_keys or ours.original_keys):
        return replace(
            known, limits=["OpenSearch's own order was not logged, so nobody's move is known."]
        )
    record = _told_apart(record)
    moves, limits = _moves(record), []
    if (policy := logged_policy(ours.settings)) is None:
        policy = today
        limits.append(
            "The policy's settings were not logged. "
            + ("Today's stand in, and may differ." if today else "It is no longer configured.")
        )
    if policy is None:
        return replace(known, moves=moves, limits=limits)
    try:
        page = _Page(record, policy, store)
    except StoreError as error:
        return replace(known, moves=moves, limits=[*limits, f"The store cannot say why: {error}."])
    return replace(
        known,
        targets=page.targets,
        moves=[replace(move, why=page.why(move)) for move in moves],
        reproduced=page.is_reproduced,
        limits=[*limits, *page.limits()],
    )


def _told_apart(record: Logged) -> Logged:
    """A person's hits share a key, so each is also named by its place in OpenSearch's order."""
    ours = record.ours
    if not (ours.hit_people and record.places):
        return record

    def named(keys: list[str] | None, places: Iterable[int]) -> list[str]:
        pairs = zip(keys or (), places, strict=False)
        return [key if key == ERASED else f"{key} (hit {at + 1})" for key, at in pairs]

    renamed = msgspec.structs.replace(
        ours,
        hit_people=named(ours.hit_people, record.places),
        window_keys=named(ours.window_keys, itertools.count()),
        original_keys=named(ours.original_keys, itertools.count(ours.from_)),
    )
    return msgspec.structs.replace(record, ours=renamed)


def _moves(record: Logged) -> list[Move]:
    ours, served = record.ours, record.keys
    order = ours.window_keys or ours.original_keys or []
    was = {key: at for at, key in enumerate(order, 1 if ours.window_keys else ours.from_ + 1)}
    now = {key: at for at, key in enumerate(served, ours.from_ + 1)}
    left = [key for key in ours.original_keys or () if key not in now]
    moves = (Move(key, was.get(key), now.get(key)) for key in (*served, *left) if key != ERASED)
    return [move for move in moves if move.was != move.served]


class _Page:
    """A logged page, beside the probabilities that the store has now."""

    def __init__(self, record: Logged, policy: Policy, store: BasicStore) -> None:
        ours, policy = record.ours, own_policy(record, policy)
        self._record, self._policy = record, policy
        self._original = ours.window_keys or ours.original_keys or []
        self._names = [*self._original, *(n for n in record.keys if n not in self._original)]
        self._window, self._generation = _window(record, self._names, policy, store)
        self._groups = resolve_groups(
            self._window.probabilities, policy, self._window.shares(policy)
        )
        self._rows = dict(zip(self._names, self._groups.probabilities, strict=True))
        self._has_window = bool(ours.window_keys) and len(self._names) == len(self._window.scores)
        self.targets = dict(zip(policy.groups, self._groups.shares.tolist(), strict=True))
        served = without_turns(policy) if ours.turn is None else policy
        self._seed = self._window.seed(fingerprint(served))
        self._order = self._ranked(served, ours.turn or 0)
        self._unpriced = self._ranked(policy.replace(prices=None, turns=1), 0)
        self._capped = self._within_caps()

    @property
    def is_reproduced(self) -> bool | None:
        if self._order is None:
            return None
        start = self._record.ours.from_
        page = self._order[start : start + len(self._record.ids)]
        return page == self._record.keys[: len(page)]

    def limits(self) -> Iterator[str]:
        ours = self._record.ours
        if ours.generation != self._generation:
            then = (
                f"generation {ours.generation}"
                if ours.generation
                else "a generation that was not logged"
            )
            yield f"It was ranked with {then}. These reasons use the live one, {self._generation}."
        if ERASED in self._rows:
            yield "Somebody among its hits has been erased since, and now counts as unknown."
        if not self._has_window:
            yield "Its window was not logged, so it could not be ranked again to check the reasons."
            if counts_matches(self._policy):
                yield "Only a few of its matches were logged, so its targets are rough."
            elif has_own_shares(self._policy):
                yield "Its targets followed that window. The logged hits' own shares stand in."
        elif not self.is_reproduced:
            yield (
                "Ranking its window again gives another page, so its probabilities have probably "
                "changed. The reasons are only likely."
            )

    def why(self, move: Move) -> str:
        if by_cap := self._by_cap(move):
            return by_cap
        if move.served is None or (move.was is not None and move.was < move.served):
            return _MADE_ROOM
        if self._record.ours.from_ or move.served > self._policy.top_n:
            return "others above it moved to the first page" if move.was else _MADE_ROOM
        passed = self._original[move.served - 1 : move.was - 1 if move.was else None]
        below = [key for key in passed if key not in self._record.keys[: move.served]]
        if not below:
            return _UNTOLD
        difference = self._rows[move.id] - self._rows[below[0]]
        bound, price = self._bound(move, difference), self._price(move, difference)
        if self.is_reproduced and self._unpriced and move.id in self._unpriced[: move.served]:
            price = None  # It would have risen as far without any price.
        elif self.is_reproduced and price:
            bound = None
        return "; ".join(filter(None, (bound, price))) or self._otherwise()

    def _bound(self, move: Move, difference: Floats) -> str | None:
        """The bound that OpenSearch's order broke most, of those that this rise helps to meet."""
        size = min(self._policy.top_n, len(self._original))
        lower, upper, counts = self._band(size)
        depths = slice((move.served or 1) - 1, min(move.was - 1, size) if move.was else size)
        over = (counts - upper).clip(0) * (-difference).clip(0)
        under = (lower - counts).clip(0) * difference.clip(0)
        help_given = np.stack([over[depths], under[depths]]) * (
            abs(difference) >= _LEAST_DIFFERENCE
        )
        if not help_given.size or help_given.max() <= 1e-6:
            return None
        is_under, row, group = np.unravel_index(help_given.argmax(), help_given.shape)
        depth = depths.start + int(row)
        side, limit = ("least", lower) if is_under else ("most", upper)
        return (
            f"the top {depth + 1} should hold at {side} {limit[depth, group]:g} of "
            f"{self._policy.groups[group]}, and OpenSearch's held about {counts[depth, group]:.1f}"
        )

    def _band(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The least and the most of each group at each depth, and what the original order had."""
        policy = self._policy
        if policy.method == "risk_aware":  # It aims at the whole numbers around each share.
            exact = {"tolerance": 1, "lower_tolerance": 1, "position_weighted": False}
            policy = policy.model_copy(update=exact)
        bounds = prefix_bounds(self._groups.shares, size, policy)
        return bounds.lower, bounds.upper, bounds.counts(self._groups.probabilities[:size])

    def _price(self, move: Move, difference: Floats) -> str | None:
        names = self._policy.groups
        if self._record.ours.turn:
            gaining = names[int(difference.argmax())]
            is_clear = difference.max() >= _LEAST_DIFFERENCE
            return f"this query's earlier turns owed attention to {gaining}" if is_clear else None
        if (prices := price_vector(self._policy)) is None:
            return None
        exposure, first = prices[:-1].reshape(2, -1)
        earned = np.stack([exposure, first if move.served == 1 else 0 * first]) * difference
        kind, group = np.unravel_index(earned.argmax(), earned.shape)
        if earned.max() <= 0:
            return None
        what, price = ("first place", first[group]) if kind else ("exposure", exposure[group])
        return f"the policy's price of {price:+.3g} on the {what} of {names[group]}"

    def _otherwise(self) -> str:
        if self._policy.method == "risk_aware" and self.is_reproduced:
            return (
                "its groups make the page likelier to meet its bounds than those of the hit it "
                "passed"
            )
        if self._policy.method == "noise_resilient" and self.is_reproduced:
            return "the rounding drew it, among pages that meet the bounds equally well"
        return _UNTOLD

    def _ranked(self, policy: Policy, turn: int) -> list[str] | None:
        if not self._has_window:
            return None
        ranking = self._window.rank(policy, self._seed, turn)
        return [self._names[at] for at in ranking.order.tolist()]

    def _within_caps(self) -> list[str] | None:
        """The top n that the caps alone would give."""
        if not (self._has_window and self._policy.max_per):
            return None
        capped = self._window.problem(self._policy).capped
        return [self._names[at] for at in capped.items[: capped.positions].tolist()]

    def _by_cap(self, move: Move) -> str | None:
        if self._capped is None:
            return None
        caps = ", ".join(f"{most} for each {name}" for name, most in self._policy.max_per.items())
        top_n, place = self._policy.top_n, move.served or np.inf
        if move.id not in self._capped and move.was and move.was <= top_n < place:
            return f"the top {top_n} may hold only {caps}"
        if move.served and move.id in self._capped[: move.served] and place < (move.was or np.inf):
            return f"hits above it were over the cap of {caps}"
        return None


def _window(
    record: Logged, names: list[str], policy: Policy, store: BasicStore
) -> tuple[Window, int | None]:
    """As the ranker had it, as far as the log says, and the generation that it is from now."""
    ours = record.ours
    keys = [name.rpartition(" (hit ")[0] or name for name in names] if ours.hit_people else names
    if (found := store.lookup(ours.collection, keys)) is None:
        raise StoreError(f"{ours.collection} is no longer in Redis")
    window = make_window(keys, np.array(ours.window_scores.split(), float), found, policy)
    shares = logged_targets(record)
    if ours.match_keys and (matches := store.lookup(ours.collection, ours.match_keys)):
        shares = shares_of(ours.match_keys, matches, policy)
    ruled = replace(
        window,
        collection_shares=window.collection_shares if shares is None else shares,
        pinned=ours.pinned,
        hold=ours.held_places,
        fields=json.loads(ours.window_values or "{}"),
    )
    return ruled, found.generation


def explanation_report(pages: Sequence[Explanation]) -> Report:
    first = pages[0]
    parts = [f"At {first.timestamp:%Y-%m-%d %H:%M:%S} UTC, a search of {first.collection}"]
    if first.arm:
        parts.append(f"was in the arm {first.arm}, and")
    version = f" (version {first.policy_id})" if first.policy_id else ""
    parts.append(f"had the policy {first.policy}{version}" if first.policy else "had no policy")
    lead = f"{' '.join(parts)}. {in_words(first.outcome, first.reason)}"
    if first.targets:
        lead += f" The targets were {', '.join(f'{n} {t:.1%}' for n, t in first.targets.items())}."
    if first.reproduced:
        lead += " Ranking its window again gives the same page."
    sections = [_moves_section(page) for page in pages if page.moves]
    limits = list(dict.fromkeys(limit for page in pages for limit in page.limits))
    return Report(f"The search {first.query_id}", lead, sections, limits)


def _moves_section(page: Explanation) -> Section:
    rows = [[m.id, m.was or "lower", m.served or "off the page", m.why] for m in page.moves]
    text = "The reasons give away people's likely groups. Do not pass them on to whoever searched."
    return Section("Who moved", text, ["id", "was", "served", "why"], rows)
