"""Short, seeded fuzzing of what reads untrusted bytes. NOISYRANK_FUZZ multiplies the examples."""

import contextlib
import json
import os

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from starlette.datastructures import Headers

from noisyrank import InputError
from noisyrank_connectors._backfill.memory import MemoryStore
from noisyrank_connectors._config.settings import ServiceSettings, parse_config
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._stage.flow.exchange import Exchange
from noisyrank_connectors._stage.runtime.stage import Stage
from noisyrank_connectors._tables.files import open_table
from noisyrank_connectors._wire import msearch
from noisyrank_connectors._wire.controls import Caller
from noisyrank_connectors._wire.http import HttpRequest, Reply, search_endpoint
from noisyrank_connectors._wire.raw_json import encode
from noisyrank_plugin._service.incoming_search import IncomingSearch
from noisyrank_plugin._service.replies import HttpError
from tests.conftest import record
from tests.connectors.test_tables import SAVED

fuzz = settings(
    max_examples=300 * int(os.environ.get("NOISYRANK_FUZZ", 1)),
    suppress_health_check=list(HealthCheck),
)
CONFIG = parse_config(
    b"""
    policies.p = { targets.gender = ["woman", "man"], top_n = 4, window = 12 }
    collections.c = { indices = ["i"], policy = "p" }
    collections.d = { indices = ["j"], policy = "p" }
    experiments.e = { salt = "s", collections = ["d"], arms = { a = {}, b = { policy = "p" } } }
    stage.deadline_ms = 60000
    """,
    "test",
)
IDS = [f"d{number}" for number in range(30)]
_WORDS = """
from size sort _score order desc ext noisyrank ubi policy p bypass unit arm b pit slice index i j
rescore stored_fields _none_ search_after query_id client_id query_attributes \ud800 5 -1
"""
WORDS = st.sampled_from(_WORDS.split())
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 40) | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)
OBJECTS = st.dictionaries(WORDS, VALUES, max_size=3)
EXTS = st.fixed_dictionaries({}, optional=dict.fromkeys(["noisyrank", "ubi"], OBJECTS | VALUES))
PAGES = st.fixed_dictionaries(
    {}, optional={"ext": EXTS} | dict.fromkeys(["from", "size"], st.integers(0, 35))
)


@st.composite
def damaged(draw, sources):
    data = draw(sources)
    data = data.encode() if isinstance(data, str) else data
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.integers(0, len(data)))
        patch = draw(
            st.sampled_from([b'"', b"\n", b"\r", b",", b"{", b"\0"]) | st.binary(max_size=3)
        )
        data = data[:at] + patch + data[at + draw(st.integers(0, 3)) :]
    return data


BODIES = (PAGES | OBJECTS | st.builds(dict.__or__, PAGES, OBJECTS)).map(json.dumps)


class Notebook:
    def __init__(self):
        self.records = []
        self.search, self.close = self.records.append, self.records.clear


@pytest.fixture(scope="module")
def stage():
    store = MemoryStore()
    for name in "cd":
        store.load(name, (record(key, 1.0 * (at > 6)) for at, key in enumerate(IDS)))
    with contextlib.closing(Stage(CONFIG, store, Notebook())) as made:
        yield made


def first_request(stage, call):
    sent = []
    Exchange(stage, call, Caller()).run(lambda request: sent.append(request) or Reply(429, b""))
    assert not stage.faults.counts
    return sent[0]


def opensearch(body):
    """The page that a well-formed body asks for, or None."""
    with contextlib.suppress(ValueError, TypeError, AttributeError, OverflowError):
        fields = json.loads(body.strip() or b"{}")
        start, size = int(fields.get("from", 0)), int(fields.get("size", 10))
        return IDS[start : start + size] if min(start, size) >= 0 else None


@fuzz
@given(damaged(BODIES), st.sampled_from("ij"))
def test_the_planner_never_fails_and_the_page_is_the_one_asked_for(stage, body, index):
    exchange = Exchange(stage, HttpRequest(f"/{index}/_search", {}, body), Caller())

    def send(request):
        page = opensearch(request.body)
        hits = [{"_id": name, "_score": 1.0} for name in page or []]
        content = encode({"hits": {"total": len(IDS), "hits": hits}})
        return Reply(400 if page is None else 200, content)

    answer = exchange.run(send)
    assert not stage.faults.counts
    if answer.response is None:
        assert opensearch(body) is None
        return
    [decision], response = answer.decisions, json.loads(encode(answer.response))
    page = [hit["_id"] for hit in response["hits"]["hits"]]
    assert len(set(page)) == len(page) == len(opensearch(body))
    assert decision.order or page == opensearch(body)
    assert decision.outcome.reason != "internal_error"
    if decision.plan.tracking and decision.plan.tracking.logged:
        assert json.loads(encode(stage.log.records.pop()))["query_response_hit_ids"] == page


@fuzz
@given(
    damaged(st.lists(BODIES | st.just(""), max_size=6).map(lambda lines: "\n".join([*lines, ""])))
)
def test_the_msearch_splitter_keeps_every_line_in_its_place(stage, body):
    sent = first_request(stage, HttpRequest("/i/_msearch", {}, body))
    assume(sent.path == "/i/_msearch")  # Or it is asking what another index's name stands for.
    sent = sent.body
    if msearch.split_items(body, ("i",)) is None:
        assert sent == body
    else:
        theirs, ours = body.split(b"\n"), sent.split(b"\n")[:-1]
        assert ours[::2] == theirs[: len(ours) : 2]
        assert not b"".join(theirs[len(ours) :]).strip()


@fuzz
@given(
    st.lists(
        st.sampled_from(
            [
                *"&;=%+*,-.",
                "size",
                "source",
                "source_content_type=application/json",
                "filter_path",
                "%ff",
                "%7B%7D",
            ]
        )
    ).map("".join),
    st.sampled_from(["", "application/json", "application/yaml", "é"]),
    st.binary(max_size=4),
)
def test_any_query_string_is_sent_on(stage, query, content_type, body):
    headers = Headers({"content-type": content_type})
    with contextlib.suppress(HttpError):
        search = IncomingSearch(
            "/i/_search",
            search_endpoint("GET", "/i/_search"),
            query,
            headers,
            body,
            ServiceSettings(),
        )
        sent = first_request(stage, search.request)
        assert search.query(sent.params).isascii()


@fuzz
@given(damaged(st.sampled_from(list(SAVED.values()))))
def test_the_table_reader_gives_probabilities_or_a_plain_error(tmp_path, data):
    (tmp_path / "table").write_bytes(data)
    with contextlib.suppress(InputError), open_table(tmp_path / "table", ["id"]) as table:
        for batch in Columns().reader(table).batches(table):
            assert all(batch.ids)
            assert not ((batch.values < 0) | (batch.values > 1)).any()
