"""A policy from flags, from a configuration file, or from a table's own columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from noisyrank import InputError, Policy
from noisyrank._policy import Method, ignored_settings
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import print_notes

if TYPE_CHECKING:
    from noisyrank_analysis._samples import RuleColumns
    from noisyrank_connectors._config import Config
    from noisyrank_connectors._tables import Table


@dataclass(frozen=True)
class PolicyFlags:
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ATTRIBUTE:GROUP=SHARE",
            help="A group's share; repeat it for each. By default, its share of the people.",
        ),
    ] = None
    shares: Annotated[
        Literal["collection", "matches", "candidates", "equal"] | None,
        typer.Option(help="Whose shares the targets are.  [default: collection]"),
    ] = None
    attention: Annotated[
        str | None, typer.Option(metavar="1,0.6,...", help="How much each position is seen.")
    ] = None
    max_per: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=N", help="The most hits of the top n for one value."),
    ] = None
    protected: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ATTRIBUTE:GROUP", help="A group to lift and never demote; repeat it."
        ),
    ] = None
    turns: Annotated[
        int | None, typer.Option(help="Rankings that each query rotates among.  [default: 1]")
    ] = None
    top_n: Annotated[int | None, typer.Option(help="Positions to re-rank.  [default: 10]")] = None
    tolerance: Annotated[
        float | None, typer.Option(help="How far over its share a group may go.  [default: 1]")
    ] = None
    method: Annotated[Method | None, typer.Option(help="[default: noise_resilient]")] = None
    max_relevance_loss: Annotated[
        float | None,
        typer.Option(help="The share of its DCG that a search may lose.  [default: 0.05]"),
    ] = None
    config: opt.OptionalConfig = None
    policy: opt.PolicyName = None

    @cached_property
    def configured(self) -> "Config | None":
        """The configuration, if there is one and it has policies."""
        config = opt.settings(self.config) if self.config else None
        return config if config and config.policies else None

    def rule_columns(self, table: "Table", person: str | None) -> "RuleColumns":
        """They are needed to read a table, and so before the policy is settled.

        The collections' `person_field` counts if they all have the same, and the table has it.
        """
        from noisyrank_analysis._samples import RuleColumns

        capped, config = list(opt.pairs(self.max_per, "--max-per")), self.configured
        if config is None:
            return RuleColumns(capped, person)
        named = config.policy(self.policy or default_policy(config))
        fields = {collection.person_field or "" for collection in config.collections.values()}
        if person is None and len(fields) == 1 and min(fields) and min(fields) in table:
            person = min(fields)
        return RuleColumns(capped or list(named.max_per), person)

    def settled(self, found: Mapping[str, Sequence[str]], **more: Any) -> Policy:
        """Flags win over the named policy. With neither, the table's people give the targets."""
        if config := self.configured:
            return self.applied(config.policy(self.policy or default_policy(config)), **more)
        if self.policy:
            raise InputError("--policy names a policy in a configuration: give --config too")
        if not (self.target or self.shares):
            print_notes(["With no policy configured, the targets are the table's own shares."])
        changes = self._changes(more)
        return _noted(Policy(targets=changes.pop("targets", found), **changes))

    def applied(self, policy: Policy, **more: Any) -> Policy:
        untuned = {"prices": None} if (self.turns or 1) > 1 else {}
        return _noted(policy.replace(**self._changes(more), **untuned))

    def _changes(self, more: dict[str, Any]) -> dict[str, Any]:
        targets: dict[str, dict[str, float]] = {}
        for name, share in opt.pairs(self.target, "--target").items():
            attribute, _, group = name.partition(":")
            targets.setdefault(attribute, {})[group] = opt.number(share, "--target")
        keys = ("protected", "turns", "top_n", "tolerance", "method", "max_relevance_loss")
        weights = self.attention.split(",") if self.attention else []
        caps = opt.pairs(self.max_per, "--max-per")
        if not all(map(str.isdecimal, caps.values())):
            raise InputError("--max-per takes a field and a whole number, such as firm=2")
        given = {key: getattr(self, key) for key in (*keys, "shares")} | more
        given["targets"] = targets
        given["attention"] = [opt.number(weight, "--attention") for weight in weights]
        given["max_per"] = {name: int(most) for name, most in caps.items()}
        return {key: value for key, value in given.items() if value not in (None, [], {})}


def default_policy(config: "Config") -> str | None:
    """The policy that every collection has, if they have the same."""
    names = {collection.policy for collection in config.collections.values()}
    return names.pop() if len(names) == 1 else None


def _noted(policy: Policy) -> Policy:
    print_notes(ignored_settings(policy))
    return policy
