"""The rules of the search flow. They are data, in `rules.json`."""

from importlib import resources
from typing import Any

import msgspec


class Thresholds(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When two phases are faster than one. contributing/search-flow.md has the measurements."""

    large_hit_bytes_with_id_field: int
    large_hit_bytes_without_id_field: int
    """This is higher, because OpenSearch then unpacks every document anyway to read its `_id`."""
    matches_in_a_large_index: int
    """Where a search can match so many, hits lie far apart, and are slow to fetch if small too."""
    largest_page_share: float
    """A page that is more than this share of the window saves too little fetching."""
    failed_splits: int
    """After this many failed splits, a collection is searched in one phase for `pause_seconds`."""
    pause_seconds: int
    remembered_collections: int
    score_tolerance: float
    """By what share of its score a hit may differ between the two phases."""


class Rules(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    thresholds: Thresholds
    retried_statuses: frozenset[int]
    """Errors that a search of ours can get where the user's own would not: `max_result_window`,
    or a hit off the page on which a script or a highlighter fails."""
    retried_errors: frozenset[str]
    """Those that their status does not tell apart. A shard that moves or restarts between a
    search's query and its fetch gives a 404, as a missing index does."""
    rejections: dict[str, int]
    """The errors of a cluster in trouble, each with the status that OpenSearch gives it."""
    page_only: frozenset[str]
    """Keys and parameters that describe each hit, which the window search leaves out."""
    window_only: frozenset[str]
    """Those that describe the whole result, which the page search leaves out."""
    where_to_search: frozenset[str]
    """Those that every search of ours keeps, so that it sees what the user's own does."""
    what_matches: frozenset[str]
    """Those that decide which documents match. Searches that share both kinds share a sample."""
    costly_parts: frozenset[str]
    """Parts that do enough work on each hit to make two phases faster, however small the hits."""
    parts_with_scores: frozenset[str]
    """Parts that put scores inside a hit, so that both phases must score it exactly alike."""
    parts_that_need_the_query: frozenset[str]
    """With none of these, nothing in a hit but its score depends on the query."""
    unsafe_together: list[frozenset[str]]
    safe_parts: dict[str, Any]
    """Everything that a two-phase search may contain. `parts` explains the notation."""


RULES = msgspec.json.decode(
    resources.files(__package__).joinpath("rules.json").read_bytes(), type=Rules
)
