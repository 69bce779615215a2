"""What the request alone settles: its collection, its policy, its arm and its route."""

from noisyrank_connectors._stage.planning.collections import IndexResolver, find_collection
from noisyrank_connectors._stage.planning.own_targets import targets_text, with_targets
from noisyrank_connectors._stage.planning.plan import Plan, make_plan
from noisyrank_connectors._stage.planning.splitting import SplitHistory
from noisyrank_connectors._stage.planning.tracking import Ubi, as_text

__all__ = [
    "IndexResolver",
    "Plan",
    "SplitHistory",
    "Ubi",
    "as_text",
    "find_collection",
    "make_plan",
    "targets_text",
    "with_targets",
]
