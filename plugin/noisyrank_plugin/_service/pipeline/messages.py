"""What the plugin and the service say to each other.

The plugin makes a `Call`, and gets a `Step`. The service keeps no state, so each call has the
user's search and the results of all the searches that have been sent for it. A result is
OpenSearch's response less everything that the flow does not read. Its hits have a `_ref`, by which
a step's page names them, so documents and aggregations never leave OpenSearch.
"""

from typing import Annotated, Any

import msgspec

from noisyrank._policy import MAX_WINDOW
from noisyrank_connectors._stage import Basis
from noisyrank_connectors._wire import ExpectedHit, Fault, PluginFault, SearchRoute

PROTOCOL = 3
"""Raise it with any change to these messages, here and in `ServiceSettings.java`."""
OWN = "own"
"""The name of the user's own search."""

Ref = tuple[int, int]
"""A result's number, and the position of a hit in it."""
_Count = Annotated[int, msgspec.Meta(ge=0)]


class UserSearch(msgspec.Struct, frozen=True):
    indices: tuple[str, ...]
    resolved: list[list[str]]
    """Each index that is searched, with its aliases."""
    params: dict[str, str]
    controls: dict[str, Any]
    window: Annotated[int, msgspec.Meta(ge=1, le=MAX_WINDOW)]
    """The largest window that the pipeline allows."""
    result_window: int
    policy: str | None = None
    """The pipeline's."""
    caller: str = ""
    """A digest of the user, the routing and all else that decides which documents are seen."""


class Result(msgspec.Struct, frozen=True):
    search: str
    """The name that a step gave it."""
    status: int
    response: msgspec.Raw


class Decided(msgspec.Struct, frozen=True, omit_defaults=True):
    """A decision, as far as the page and the log need it."""

    outcome: str
    reason: str | None
    order: list[int]
    scores: list[float] | None
    turn: int | None
    basis: Basis | None


class Memo(msgspec.Struct, omit_defaults=True):
    """What the service has settled, and might not settle alike again. The plugin hands it back."""

    split: bool
    refusal: Fault | None = None
    decisions: dict[str, Decided] = {}
    """By the name of the search that gave the window."""
    is_counted: bool = False


class Call(msgspec.Struct, frozen=True):
    search: UserSearch
    body: msgspec.Raw
    query_id: str
    draw: float
    """A random number below 1, which decides whether the search is in the log's sample."""
    seconds: float = 0
    results: list[Result] = []
    memo: Memo | None = None
    fault: PluginFault | None = None
    """Set if the plugin has served the user's own search, and only wants it logged."""


class Edits(msgspec.Struct, frozen=True):
    """To the top level of the user's body. `{"noisyrank_own": {"part": "query"}}` is its query."""

    drop: list[str]
    set: dict[str, msgspec.Raw]


class Send(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    edits: Edits | None = None
    """None for the user's own search."""
    fields: list[str] = []
    """Those whose values the result must have."""


class Expectation(msgspec.Struct, frozen=True):
    """A complete result with just these hits, the first of them within these sizes."""

    hits: list[ExpectedHit]
    least_bytes: int
    most_bytes: int


class PageHit(msgspec.Struct, frozen=True, array_like=True):
    hit: Ref
    score: float | str | None
    sort: Ref | None
    """The hit whose sort values it takes."""
    has_sequence_number: bool


class Page(msgspec.Struct, frozen=True, omit_defaults=True):
    result: int
    """The response is this result's, apart from its hits."""
    report: dict[str, Any]
    """The response's `ext.noisyrank`."""
    hits: list[PageHit] | None = None
    """None leaves the response as it is."""
    max_score: float | str | None = None


class Step(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A search to send, a page to give, or the number of a result whose error the client gets.

    A search may come with the page that will follow it, which saves a call. That page holds if the
    search succeeds, and meets `expect`, whose order its hits are then put in.
    """

    send: Send | None = None
    expect: Expectation | None = None
    page: Page | None = None
    error: int | None = None
    route: SearchRoute
    memo: Memo

    labels: dict[str, Any]
    """If the next call fails, the plugin runs the user's own search, and reports these."""
    fail_closed: bool
    stop_after: list[str]
    """But it sends nothing after one of these errors."""

    log_share: float = 0
    """If the draw is below this, the plugin tells us how the search ended, unless we know."""
    waits_for_log: bool = False
    reuse_ms: int = 0
    """For how long searches that differ only in the text of their queries may begin alike."""
    ends_reuse: bool = False
    """Whether the first steps that the plugin is reusing are out of date."""


class Reported(msgspec.Struct, frozen=True):
    reason: str
    policy: str = ""


class Counts(msgspec.Struct, frozen=True):
    """What the plugin has done since its last report, for the metrics."""

    routes: list[tuple[SearchRoute, _Count]] = []
    fallbacks: list[tuple[PluginFault, _Count]] = []
    unasked: list[tuple[Reported, _Count]] = []
    """The searches that a reused step has ended."""
