"""Where each attribute's probabilities come from. docs/probabilities.md explains the keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from noisyrank._arrays import SUM_SLACK
from noisyrank._strict_model import StrictModel
from noisyrank_connectors._base import canonical

_Name = Annotated[str, Field(min_length=1)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Shares = Mapping[str, _Share]
_USUAL_REFUSALS = (
    "prefer not to say",
    "prefer not to answer",
    "prefer not to disclose",
    "decline to state",
    "decline to self-identify",
    "declined",
)


class LookupSettings(StrictModel):
    field: _Name
    """The document's field that holds the key."""
    table: _Name
    key: _Name | None = None
    """The table's column of keys. By default it has the field's name."""
    count: _Name | None = None
    """The column that says how many people have each key. By default `count`, if there is one."""
    base: _Shares | None = None
    """The groups' shares in the table's population, in place of `count`."""
    columns: Mapping[str, _Name | tuple[_Name, ...]] = {}
    """Each group's column, or several that add up to it. By default `attribute:group`. In a table
    with a row for each key and group, these are the group's labels."""
    holds: Literal["shares", "counts", "likelihoods"] | None = None
    """Likelihoods are P(key | group). The other two can usually be told by the numbers."""
    encoding: _Name | None = None
    header: tuple[_Name, ...] = ()
    """The columns' names, for a file that has none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count and self.base:
            raise ValueError("give count or base, not both")
        return self


class SourceSettings(StrictModel):
    groups: tuple[_Name, ...] = ()
    """They may be left out where a calibrator, a confusion file or packed cells name them."""
    declared: _Name | None = None
    """The field with the person's own answer."""
    refusals: tuple[_Name, ...] = _USUAL_REFUSALS
    """Answers that opt the person out of this attribute."""
    label_map: Mapping[str, _Name] = {}
    skip_other_labels: StrictBool = False

    lookups: tuple[LookupSettings, ...] = Field(default=(), max_length=10)
    columns: Mapping[str, _Name] = {}
    percent: StrictBool = False
    packed: _Name | None = None
    packed_labels: str | None = None
    label: _Name | None = None
    confidence: _Name | None = None
    confusion: _Name | None = None
    flip_rate: _Share | tuple[_Share, ...] | None = None
    sizes: tuple[_Share, ...] = ()

    calibrator: _Name | None = None
    population: Literal["estimate", "table"] | _Shares | None = None
    base: _Shares | None = None
    """The shares that a classifier's probabilities assume, for `population = "estimate"`."""

    @property
    def fields(self) -> list[str]:
        """The documents' fields that it names."""
        named = [self.declared, self.packed, self.label, self.confidence, *self.columns.values()]
        return [*filter(None, named), *(lookup.field for lookup in self.lookups)]

    @field_validator("population", mode="before")
    @classmethod
    def _known_population(cls, population: object) -> object:
        if not (population in (None, "estimate", "table") or isinstance(population, Mapping)):
            raise ValueError(
                'it must be "estimate", "table", or known shares such as { a = 0.7, b = 0.3 }'
            )
        return population

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_kind()
        names = list(map(canonical, self.groups))
        if names and len(set(names)) < max(len(names), 2):
            raise ValueError("groups, or --groups, must name two or more different groups")
        if not (names or self.calibrator or self.confusion or self.packed):
            raise ValueError('it needs groups: groups = ["woman", "man"], or --groups NAME=A,B')
        if names:
            self._check_groups(names)
        return self

    def _check_kind(self) -> None:
        kinds = [key for key in ("lookups", "columns", "packed", "label") if getattr(self, key)]
        if len(kinds) > 1:
            raise ValueError(f"{kinds[0]} and {kinds[1]} are two kinds of evidence: give one")
        error_rates = [self.confidence, self.confusion, self.flip_rate]
        if sum(each is not None for each in error_rates) != bool(self.label):
            raise ValueError(
                "label (--labels) goes with exactly one of confidence, confusion and flip_rate"
            )
        if self.packed_labels and not self.packed:
            raise ValueError("packed_labels goes with packed")
        if self.sizes and (self.confidence or not self.label):
            raise ValueError("sizes goes with confusion or flip_rate")
        if self.sizes and self.population:
            raise ValueError("give sizes or population, not both")

    def _check_groups(self, names: list[str]) -> None:
        shares = {"base": self.base, "population": self.population}
        columns: dict[str, Mapping[str, object]] = {"columns": self.columns}
        for at, lookup in enumerate(self.lookups):
            shares[f"lookups.{at}.base"] = lookup.base
            columns[f"lookups.{at}.columns"] = lookup.columns
        for key, given in columns.items():
            for group in set(map(canonical, given)).difference(names):
                raise ValueError(f"{key} names {group}, which is not one of {', '.join(names)}")
        for key, each in shares.items():
            if isinstance(each, Mapping):
                _check_shares(key, each, names)


def _check_shares(key: str, shares: Mapping[str, float], groups: list[str]) -> None:
    """They may add up to less than 1, since a population can have other groups too."""
    if sorted(map(canonical, shares)) != sorted(groups) or not all(shares.values()):
        raise ValueError(f"{key} needs a share above 0 for each of {', '.join(groups)}")
    if sum(shares.values()) > 1 + SUM_SLACK:
        raise ValueError(f"the shares in {key} add up to more than 1")


def anchor_paths(settings: dict[str, Any], folder: Path) -> None:
    """Make the sources' paths relative to the configuration's folder, before they are checked."""
    for collection in _tables(settings.get("collections")):
        for source in _tables(collection.get("sources")):
            for table in (source, *_tables(source.get("lookups"))):
                for key in table.keys() & {"calibrator", "confusion", "table"}:
                    if table[key] and isinstance(table[key], str):
                        table[key] = str(folder / table[key])


def _tables(value: object) -> list[dict[str, Any]]:
    """The TOML tables inside a table or an array. Anything else is left for the checks to word."""
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [each for each in inside if isinstance(each, dict)]
