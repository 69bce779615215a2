"""What fair means for one kind of search, and how far to go for it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    StrictBool,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from noisyrank._strict_model import StrictModel

MAX_TOP_N = 200
MAX_WINDOW = 10_000
MAX_GROUPS = 64
MAX_TURNS = 64
MAX_CURVE = 500
MAX_CAPS = 8
OUR_METHODS = ("noise_resilient", "risk_aware")
"""The methods that take prices, and so can be tuned or take turns."""

Method = Literal[
    "noise_resilient",
    "risk_aware",
    "unconstrained",
    "csv",
    "sj",
    "mc",
    "det_greedy",
    "det_const_sort",
    "fa_ir",
]


def _one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError(
            'give finite shares, as {"woman": 0.5, "man": 0.5} (NaN is not one), '
            'or groups, as ["woman", "man"]'
        ) from None


_Target = Annotated[Mapping[str, float] | Sequence[str], WrapValidator(_one_message)]


_Price = Annotated[float, Field(ge=-1000, le=1000)]


class Prices(StrictModel):
    """What a ranking earns, in units of risk, for whom it shows. `tune` fits them."""

    exposure: Mapping[str, _Price] = {}
    """By `attribute:group`: for the group's share of the attention that the top n get."""
    first: Mapping[str, _Price] = {}
    """By `attribute:group`: for its chance of being first."""
    unsure: float = Field(default=0.0, ge=0, le=1000)
    """For the attention that goes to documents, each by the chance that its label is wrong."""
    out_of_reach: tuple[str, ...] = ()
    """The targets that tuning missed, and why. This is for the reader: ranking ignores it."""


class Policy(StrictModel):
    """What fair means for one kind of search: bounds on each group in every prefix of a ranking.

    Only `targets` is required. A policy cannot be changed, so use `replace` to get a new one.
    Invalid settings raise `PolicyError`.
    """

    targets: Mapping[str, _Target]
    """Each attribute's groups: with their shares, or as a list that takes them from `shares`."""
    shares: Literal["equal", "collection", "matches", "candidates"] = "collection"
    """Where listed groups get their shares: from the whole collection, from all that a search
    matches, or from its window. With no collection, the items that are given stand for each."""
    intersections: Sequence[Sequence[str]] = ()
    """Sets of attributes whose combinations are bounded too, taken as independent."""
    protected: tuple[str, ...] = ()
    """Groups that are only ever lifted, as `attribute:group`. They have no ceiling, and the other
    groups of their attribute have no floor. By default every group is moved both ways."""
    top_n: int = Field(default=10, ge=1, le=MAX_TOP_N)
    """How many positions are re-ranked: the paper's n."""
    tolerance: float = Field(default=1.0, ge=1, le=1000)
    """A group may fill ceil(tolerance × share × k) of the first k positions: the paper's φ."""
    lower_tolerance: float = Field(default=0.0, ge=0, le=1)
    """A group must fill floor(lower_tolerance × share × k) of them."""
    position_weighted: StrictBool = False
    """Bound each group's `attention` instead of its head count."""
    attention: tuple[Annotated[float, Field(ge=0)], ...] = Field(default=(), max_length=MAX_CURVE)
    """How much each position is seen, on any scale. By default position j gets 1 / log2(j + 1)."""
    max_per: Mapping[str, Annotated[int, Field(ge=1, strict=True)]] = Field(
        default={}, max_length=MAX_CAPS
    )
    """For each of some fields, the most hits of the top n that may share one value of it."""

    method: Method = "noise_resilient"
    """The paper's algorithm, ours, or a baseline."""
    max_relevance_loss: float = Field(default=0.05, ge=0, le=1)
    """The fraction of its DCG that a search may give up. 1 is no limit, as in the paper."""
    prices: Prices | None = None
    """From `tune`, for fairness over many searches. The baselines ignore them."""
    turns: int = Field(default=1, ge=1, le=MAX_TURNS)
    """How many rankings a query rotates among. Together they share out exposure and first place.
    The baselines ignore it."""
    pinned: int = Field(default=0, ge=0, le=MAX_TOP_N)
    """How many of the first hits keep their places in every search. A request may ask for more."""
    imputation: Literal["most_likely", "sampled"] = "most_likely"
    """For baselines that need each item's group."""
    significance: float = Field(default=0.1, gt=0, le=0.5)
    """For `fa_ir`: its α."""
    gamma: Literal["heuristic", "proved", "proved_linear", "proved_weighted", "none"] = "heuristic"
    """How far the LP relaxes the bounds on expected counts: the paper's γ."""
    delta: float = Field(default=0.1, gt=0, le=0.5)
    """The failure probability δ in the proved forms of γ."""
    c: float = Field(default=2.0, gt=1)
    """The constant c in the proved forms of γ."""
    draws: int = Field(default=32, ge=1, le=256)
    """Round this many times and keep the best. The paper rounds once."""

    window: int | None = Field(default=None, ge=1, le=MAX_WINDOW)
    """How many hits a search ranks: the paper's m. By default max(100, 4 × top_n)."""
    relevance: Literal["score", "rank"] = "score"
    """Whether a hit is worth its score, or 1 / log2(rank + 1)."""
    prior: Mapping[str, Mapping[str, float]] = {}
    """Probabilities for unknown documents, by attribute. By default the collection's mean."""
    min_coverage: float = Field(default=0.1, ge=0, le=1)
    """A search is left alone when less than this fraction of its window is known."""
    fail_closed: StrictBool = False
    """Fail a search that cannot be re-ranked, instead of serving OpenSearch's order."""
    descending_scores: StrictBool = True
    """Make `_score` fall down the new order. A hit's own score shows that it was lifted."""
    tie_breakers: StrictBool = True
    """Re-rank searches that sort by `_score` and then other keys, and their cursors."""
    widen_knn: StrictBool = True
    """Raise the `k` of vector searches to the window, so that others can enter."""

    @property
    def columns(self) -> list[str]:
        """The columns of `probabilities`, in order, as `attribute:group`."""
        return [f"{name}:{group}" for name, groups in self.targets.items() for group in groups]

    @property
    def groups(self) -> list[str]:
        """Every bounded group: `columns`, then the cells of each intersection."""
        return [" & ".join(cell) for cell in self._cells()]

    def _cells(self) -> list[tuple[str, ...]]:
        """For each of `groups`, the columns that it is the intersection of."""
        cells: list[tuple[str, ...]] = [(name,) for name in self.columns]
        for attributes in self.intersections:
            parts = [[f"{name}:{group}" for group in self.targets[name]] for name in attributes]
            cells += itertools.product(*parts)
        return cells

    @property
    def budget(self) -> float | None:
        """`max_relevance_loss`, or None if that is no limit."""
        return self.max_relevance_loss if self.max_relevance_loss < 1 else None

    @property
    def window_size(self) -> int:
        """`window`, or its default."""
        return self.window or max(100, 4 * self.top_n)

    def replace(self, **changes: Any) -> "Policy":
        """Return a checked copy with some settings changed."""
        return Policy(**self.model_dump(exclude_unset=True) | changes)

    def unfit_for(self, method: str) -> str | None:
        """Return why a method cannot serve these targets, or None if it can."""
        crossed = bool(self.intersections) and len(self.intersections[-1]) == len(self.targets)
        if method == "fa_ir" and len(self.columns) != 2:
            return "takes one attribute of two groups, the protected one first"
        if method in ("det_greedy", "det_const_sort") and len(self.targets) > 1 and not crossed:
            return "needs disjoint groups: one attribute, or last in intersections, all of them"
        return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policy) and self._as_json() == other._as_json()

    def _as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.targets:
            raise ValueError("targets is empty: name at least one attribute")
        for attribute, groups in self.targets.items():
            _check_target(attribute, groups)
        for attribute, prior in self.prior.items():
            if set(prior) != set(self.targets.get(attribute, ())):
                raise ValueError(f"prior.{attribute} must name the groups of targets.{attribute}")
            _check_shares(f"prior.{attribute}", prior)
        self._check_intersections()
        priced = {*self.prices.exposure, *self.prices.first} if self.prices else set()
        if strangers := sorted(priced.difference(self.groups)):
            raise ValueError(f"prices: {strangers[0]} is not a group of targets: tune again")
        if strangers := sorted(set(self.protected).difference(self.groups)):
            raise ValueError(
                f"protected: {strangers[0]} is not a group of targets ({', '.join(self.columns)})"
            )
        if self.prices and self.turns > 1:
            raise ValueError("a policy has prices or turns, not both: remove one of them")
        if problem := self.unfit_for(self.method):
            raise ValueError(f"method {self.method} {problem}")
        if self.window_size < self.top_n:
            raise ValueError(f"window is {self.window}, but must be at least top_n, {self.top_n}")
        self._check_attention()
        if not all(self.max_per):
            raise ValueError("max_per: a field's name cannot be empty")
        if self.position_weighted and self.gamma in ("proved", "proved_linear"):
            raise ValueError('position-weighted bounds are proved for gamma="proved_weighted" only')
        return self

    def _check_attention(self) -> None:
        if 0 < len(self.attention) < self.top_n:
            raise ValueError(
                f"attention has {len(self.attention)} weights, but top_n is {self.top_n}: "
                "give one for each position"
            )
        if self.attention and not self.attention[0]:
            raise ValueError("attention begins with 0, but the first position must be seen")

    def _check_intersections(self) -> None:
        total = len(self.columns)
        for names in self.intersections:
            if len(set(names) & set(self.targets)) != len(names) or len(names) < 2:
                raise ValueError(
                    f"intersections: {list(names)} must be two or more different "
                    f"attributes of targets ({', '.join(self.targets)})"
                )
            total += math.prod(len(self.targets[name]) for name in names)
        if total > MAX_GROUPS:
            raise ValueError(f"the policy bounds {total} groups, but the limit is {MAX_GROUPS}")


def _check_target(attribute: str, groups: Mapping[str, float] | Sequence[str]) -> None:
    place = f"targets.{attribute}"
    if not attribute or ":" in attribute or not all(groups):
        raise ValueError(f"{place}: names cannot be empty, and an attribute's cannot hold ':'")
    if isinstance(groups, Mapping):
        _check_shares(place, groups)
    if len(groups) < 2 or len({group.casefold() for group in groups}) < len(groups):
        raise ValueError(f"{place} needs two or more different groups")


def _check_shares(place: str, shares: Mapping[str, float]) -> None:
    for group, share in shares.items():
        if not 0 <= share <= 1:
            raise ValueError(f"{place}.{group} is {share:g}, but a share lies between 0 and 1")
    # Three shares of 0.33 mean thirds.
    if abs((total := sum(shares.values())) - 1) > 0.0101:
        raise ValueError(f"{place}: the shares add up to {total:g}, but must add up to 1")


def ignores_protection(policy: Policy) -> bool:
    """These methods do not use the bounds, which is where protection acts."""
    return policy.method in ("unconstrained", "det_greedy", "det_const_sort", "fa_ir")


def ignored_settings(policy: Policy) -> list[str]:
    """A sentence, if the method takes no notice of some settings that the policy gives."""
    is_baseline = policy.method not in OUR_METHODS
    gives_budget = "max_relevance_loss" in policy.model_fields_set and policy.budget is not None
    given = {
        "the budget": is_baseline and gives_budget,
        "turns": is_baseline and policy.turns > 1,
        "tuned prices": is_baseline and policy.prices is not None,
        "protected groups": ignores_protection(policy) and bool(policy.protected),
    }
    ignored = [name for name, is_ignored in given.items() if is_ignored]
    return [f"The method {policy.method} ignores {' and '.join(ignored)}."] if ignored else []
