"""What the page asks for, as plain data."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, get_args

import msgspec
import numpy as np

from noisyrank import InputError, Policy
from noisyrank._policy import MAX_TURNS, MAX_WINDOW, Method, ignored_settings
from noisyrank._problem import target_shares
from noisyrank._turns import turn_count
from noisyrank_analysis._scorecard import NOTICEABLE, remedy_for, transfers_to_largest
from noisyrank_connectors._base import StoreError
from noisyrank_connectors._config import policy_toml
from noisyrank_connectors._stage import Decision, Window, make_window
from noisyrank_connectors._wire import in_words
from noisyrank_plugin._console.recording import Comparison, ShownHit, Source
from noisyrank_plugin._console.scoring import Scorer

_MOST_FIELDS, _LONGEST_TEXT = 40, 300


class Changes(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    method: Method | None = None
    max_relevance_loss: float | None = None
    window: int | None = None
    targets: dict[str, dict[str, float]] | None = None
    protected: tuple[str, ...] | None = None
    turns: int | None = None


class SearchForm(msgspec.Struct, forbid_unknown_fields=True):
    query: str = ""
    turn: Annotated[int, msgspec.Meta(ge=0)] = 0
    queries: list[str] = []
    tab: Annotated[str, msgspec.Meta(max_length=100)] = ""
    changes: Changes = msgspec.field(default_factory=Changes)


class Views:
    def __init__(self, source: Source, policy: Policy, name: str) -> None:
        """`name` is the policy's, for its TOML."""
        self.source, self.policy, self.name = source, policy, name
        self._scorers: dict[str, Scorer] = defaultdict(lambda: Scorer(source))

    def start(self, asked: SearchForm) -> dict[str, Any]:
        policy = self.policy
        return {
            "title": self.source.title,
            "suggestions": self.source.suggestions,
            "methods": [name for name in get_args(Method) if not policy.unfit_for(name)],
            "method": policy.method,
            "budget": policy.budget,
            "window": policy.window_size,
            "protected": policy.protected,
            "turns": policy.turns,
            "top_n": policy.top_n,
            "most_window": MAX_WINDOW,
            "most_turns": MAX_TURNS,
            "shares": self._shares(),
            "targets_from": self._targets_from(),
            "groups": [[name, group] for name in policy.targets for group in policy.targets[name]],
        }

    def toml(self, asked: SearchForm) -> dict[str, Any]:
        policy = self._changed(asked.changes)
        dropped = "Its prices were tuned for other settings, and are left out. Tune it again."
        notes = [dropped] if self.policy.prices and not policy.prices else []
        return {"toml": policy_toml(self.name, policy), "notes": notes + ignored_settings(policy)}

    def search(self, asked: SearchForm) -> dict[str, Any]:
        if not asked.query.strip():
            raise InputError("type a query, or paste a search's body")
        policy = self._changed(asked.changes)
        seen = self.source.search(asked.query.strip(), policy, asked.turn)
        decision, window = seen.decision, _window(seen, policy)
        told = decision.explanation or {}
        return decision.outcome.fields() | {
            "words": in_words(decision.outcome.name, decision.outcome.reason),
            "turn": decision.turn,
            "turns": turn_count(policy),
            "transfers": _transfers(decision, policy),
            "ndcg": told.get("ndcg"),
            "coverage": decision.coverage,
            "certificate": told.get("certificate"),
            "fields": list(dict.fromkeys(f for hit in seen.before for f in hit.fields))[
                :_MOST_FIELDS
            ],
            "depths": _depths(window, decision, policy) if window else [],
            **_pages(seen, window, policy),
        }

    def scorecard(self, asked: SearchForm) -> dict[str, Any]:
        return self._scorers[asked.tab].score(asked.queries, self._changed(asked.changes))

    def progress(self, asked: SearchForm) -> dict[str, Any]:
        return self._scorers[asked.tab].progress

    def _shares(self) -> list[float]:
        """The starting targets. If they follow a collection that cannot be read, equal ones."""
        policy = self.policy
        if policy.shares != "equal" and (found := self.source.nobody()):
            with contextlib.suppress(StoreError):
                mean = make_window([], np.empty(0), found, policy).collection_shares
                return list(target_shares(mean[None], policy, mean).tolist())
        blank = np.zeros(len(policy.columns))
        return list(target_shares(blank[None], policy.replace(shares="equal"), blank).tolist())

    def _targets_from(self) -> str:
        if all(isinstance(target, Mapping) for target in self.policy.targets.values()):
            return "The targets are those that the policy gives."
        return {
            "equal": "The policy asks for equal targets.",
            "collection": f"Each target is the group's share of {self.source.population}.",
            "matches": "Each search's targets are the shares of its own matches, not these.",
            "candidates": "Each search's targets are the shares of its own hits, not these.",
        }[self.policy.shares]

    def _changed(self, changes: Changes) -> Policy:
        """Only what differs is set, as the rounding's seed comes from the policy."""
        base, given = self.policy, msgspec.to_builtins(changes)
        same = {
            "method": base.method,
            "max_relevance_loss": base.max_relevance_loss,
            "window": base.window_size,
            "protected": base.protected,
            "turns": base.turns,
        }
        differing = {key: value for key, value in given.items() if value != same.get(key)}
        return base.replace(**differing, prices=None) if differing else base


def _window(seen: Comparison, policy: Policy) -> Window | None:
    if seen.found is None or seen.decision.coverage is None:
        return None
    return make_window([""] * len(seen.found.values), np.empty(0), seen.found, policy)


def _pages(seen: Comparison, window: Window | None, policy: Policy) -> dict[str, Any]:
    """Each hit with its rank in both orders."""
    hits, order = seen.job.hits if seen.job else [], seen.decision.order
    was = {(hit.index or None, hit.id): at for at, hit in enumerate(hits)}
    now, start = {old: new for new, old in enumerate(order)}, seen.decision.plan.page.start

    def entry(place: int, hit: ShownHit) -> dict[str, Any]:
        old = was.get((hit.index, hit.id), place)
        groups = None
        if window and old < len(window.keys):
            chances = zip(policy.columns, window.probabilities[old].round(3).tolist(), strict=True)
            lacking = dict(zip(policy.targets, window.lacking[old], strict=True))
            groups = {name: p for name, p in chances if not lacking[name.partition(":")[0]]}
        fields = {name: _text(value) for name, value in hit.fields.items()}
        ranks = {"was": old + 1, "now": now.get(old, old) + 1}
        return {"id": hit.id, "score": hit.score, "groups": groups, "fields": fields} | ranks

    pages = {"before": seen.before, "after": seen.after}
    return {name: [entry(*each) for each in enumerate(hits, start)] for name, hits in pages.items()}


def _transfers(decision: Decision, policy: Policy) -> list[str]:
    if not (decision.order and decision.exposure):
        return []
    before, after, due = (
        dict(zip(policy.columns, each.tolist(), strict=True)) for each in decision.exposure()
    )
    transfers = transfers_to_largest(before, after, due, NOTICEABLE)
    return [transfer.in_words(remedy_for(policy)) for transfer in transfers]


def _depths(window: Window, decision: Decision, policy: Policy) -> list[dict[str, Any]]:
    """Through the whole window, since what the first page gains, later ones lose."""
    if not (decision.order and decision.exposure):
        return []
    orders = window.probabilities, window.probabilities[decision.order]
    before, after = (
        (rows.cumsum(axis=0) / np.arange(1, len(rows) + 1)[:, None]).T.round(4).tolist()
        for rows in orders
    )
    had, has, due = (each.tolist() for each in decision.exposure())
    size = min(policy.top_n, len(decision.order))
    following = [rows[size : 2 * size] for rows in orders]
    return [
        {
            "group": group,
            "target": due[at],
            "before": before[at],
            "after": after[at],
            "attention": [had[at], has[at]],
            "top_n": size,
            "next_page": [float(rows[:, at].mean()) for rows in following if len(rows)],
        }
        for at, group in enumerate(policy.columns)
    ]


def _text(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
