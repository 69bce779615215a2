"""One query's items, with all that a door would know about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from noisyrank import Policy
from noisyrank._arrays import Floats, Indices, Mask
from noisyrank._problem import Groups, Problem, make_problem, resolve_groups, shares_for
from noisyrank._rerank import whole_order
from noisyrank_connectors._stage import with_targets
from noisyrank_connectors._store import Origins


@dataclass(frozen=True)
class Candidates:
    scores: Floats
    probabilities: Floats = field(repr=False)
    labels: Floats | None = field(default=None, repr=False)
    """True membership, in the same columns. An unlabelled item has zeros."""
    guesses: Floats | None = field(default=None, repr=False)
    """What methods that need labels are given, if not the most likely ones."""
    collection_shares: Floats | None = field(default=None, repr=False)
    """Or those of the query's matches, for a policy that asks for them."""
    unknown: Mask | None = field(default=None, repr=False)
    ids: Sequence[str] = ()
    """The keys of the store and of the labels. A person's documents share one."""
    weights: Floats | None = field(default=None, repr=False)
    """One over each item's chance of having been picked for a label."""
    origins: Origins | None = field(default=None, repr=False)
    """Where each item's probabilities came from, for each of the policy's attributes."""
    document_ids: Sequence[str] = ()
    """What judgments call the items."""
    pinned: int = 0
    hold: Sequence[int] = ()
    fields: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    targets: str = ""
    """The search's own, as `targets_text` gives them."""

    def first(self, count: int) -> Self:
        """Only for ranking. The weights, origins and documents' ids are left as they are."""
        return replace(
            self,
            scores=self.scores[:count],
            probabilities=self.probabilities[:count],
            labels=None if self.labels is None else self.labels[:count],
            unknown=None if self.unknown is None else self.unknown[:count],
            ids=self.ids[:count],
            hold=[place for place in self.hold if place < count],
            fields={name: values[:count] for name, values in self.fields.items()},
        )

    def own(self, policy: Policy) -> Policy:
        """With the search's own targets."""
        return with_targets(policy, self.targets)

    def groups(self, policy: Policy) -> Groups:
        return resolve_groups(self.probabilities, self.own(policy), self._shares(policy))

    def problem(self, policy: Policy) -> Problem:
        return make_problem(
            self.scores,
            self.probabilities,
            self.own(policy),
            self.unknown,
            self.pinned,
            self._shares(policy),
            self.hold,
            self.fields,
        )

    def order(self, top: Indices) -> Indices:
        """All the items, as they are served after that top n."""
        return whole_order(top, np.isin(np.arange(len(self.scores)), self.hold))

    def _shares(self, policy: Policy) -> Floats | None:
        return shares_for(policy, self.ids, self.probabilities, self.collection_shares)
