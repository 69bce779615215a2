"""Only the order is ours: at every door, generated searches against OpenSearch's direct answers.

NOISYRANK_FUZZ multiplies their number, and NOISYRANK_SEED picks others.
"""

import contextlib
import json
import logging
import os
import time
from collections import Counter
from itertools import permutations
from pathlib import Path

import pytest
from opensearchpy import ConnectionTimeout, TransportError

from dev.processes import wait_until
from tests.stack import corpus
from tests.stack.generator import TIES, Generator
from tests.stack.harness import DOORS, PEOPLE, WINDOW, ids, outcome, searches_of, without

SEARCHES = 100 * int(os.environ.get("NOISYRANK_FUZZ", 1))
SEED = os.environ.get("NOISYRANK_SEED", "")
NAMES = list(PEOPLE)
KNOWN = json.loads((Path(__file__).parent / "two-phase.json").read_text())["requests"]
# These say how the search was run, not what it found, and can depend on which shard answers first.
_TIMING_DEPENDENT = {"profile", "num_reduce_phases"}
RANKED = ("reranked", "already_fair", "relaxed")


@pytest.fixture(scope="module")
def indices(stack):
    with create_indices(stack) as names:
        yield names


@contextlib.contextmanager
def create_indices(stack):
    """The same ids are in both `first` and `second`. `twins` is in a collection of its own."""
    first, second, twins = names = [stack.index(n) for n in ("first", "second", "heavy-twins")]
    joins = stack.line == "3"
    corpus.create(stack.direct, first, NAMES[:400], shards=3, filler=1200, joins=joins)
    corpus.create(stack.direct, second, NAMES[300:500], shards=2, filler=9000, joins=joins)
    corpus.create(stack.direct, twins, NAMES[:100], shards=3, filler=1200, copies=4, joins=joins)
    try:
        yield names
    finally:
        stack.direct.indices.delete(index=names)


@pytest.fixture(scope="module", params=[False, True], ids=["_id", "id_field"])
def doors(request, stack, indices):
    with stack.configured(id_field=request.param):
        time.sleep(1)  # For the plugin's steps to lapse.
        logging.disable(logging.WARNING)  # opensearch-py logs every error that is asked for.
        yield Doors(stack)
        logging.disable(logging.NOTSET)


class Doors:
    def __init__(self, stack, names=DOORS):
        self.stack, self.names = stack, names

    def send(self, door, index, body, params, *, multi=False):
        """The response, or an error's status and types."""
        client = self.stack.direct if door == "pipeline" else getattr(self.stack, door)
        if door != "direct":
            body = body | {"ext": {"noisyrank": {"policy": "ties"}}}
        body = body | ({"search_pipeline": "fair"} if door == "pipeline" else {})
        try:
            if multi:
                lines = [params | ({"index": index} if index else {}), body]
                [response] = client.msearch(body=lines, request_timeout=20)["responses"]
            else:
                path = f"/{index}/_search" if index else "/_search"
                response = client.transport.perform_request("POST", path, dict(params), body, 20)
        except ConnectionTimeout:
            return 0, {"no answer"}
        except TransportError as error:
            response = error.info
        if "error" in response:
            return response["status"], {cause["type"] for cause in response["error"]["root_cause"]}
        return response | dict.fromkeys(response.keys() & _TIMING_DEPENDENT)

    def compare(self, index, body, params, page, *, multi=False):
        """Checks one search at every door, and returns its outcome."""

        def send(door, paging):
            return self.send(door, index, body | paging, params, multi=multi)

        if (direct := send("direct", page)) == (0, {"no answer"}):
            print("OpenSearch itself never answers:", json.dumps([index, body | page, params]))
            return "unstable"
        served = [send(door, page) for door in self.names]
        if isinstance(direct, tuple):
            assert served == [direct] * len(served)
            return "error"
        assert not [each for each in served if isinstance(each, tuple)]
        result = outcome(served[0])
        outcomes = set(map(outcome, served))
        # Where a filter hides `_shards`, OpenSearch is told to refuse a window that lacks one.
        lacks_a_shard = {"fallback: window_refused", "fallback: partial_window"}
        assert len(outcomes) == 1 or ("filter_path" in params and outcomes == lacks_a_shard)
        assert "internal_error" not in result
        expected = self._reordered(send, direct, page) if result in RANKED else direct
        for door, response in zip(self.names, served, strict=True):
            if found := _differences(without(response), without(expected)):
                raise AssertionError(f"{door}: {found[0]}")
        return result

    def _reordered(self, send, direct, page):
        """The direct answer, with the hits that the re-ranked list has at the page's places."""
        whole = {"from": 0, "size": max(WINDOW, page.get("from", WINDOW) + page["size"])}
        listed = send("direct", whole)
        assert listed.get("_shards") == direct.get("_shards"), "the direct list lacks a shard"
        plain, fair = _hits(listed), _hits(send(self.names[0], whole))
        # Under tie_breakers, sort values belong to a place.
        sorts = [hit.get("sort") for hit in plain]
        assert [hit.get("sort") for hit in fair] == sorts
        if _bag(fair) != _bag(plain):
            lacking, extra = (
                min(a - b, default="0") for a, b in permutations(map(_bag, (plain, fair)))
            )
            raise AssertionError(_differences(json.loads(extra), json.loads(lacking))[0])
        start = sorts.index(page["search_after"]) + 1 if "search_after" in page else page["from"]
        hits = fair[start : start + page["size"]]
        return direct | {"hits": direct["hits"] | {"hits": hits}} if hits else direct

    def is_unstable(self, index, body, params, page):
        """Whether OpenSearch itself gives this search several answers, and so none to compare.

        The second may be rare. Under `batched_reduce_size`, the error bound of a `terms`
        aggregation depends on which shard answers last, and differs once in about ten searches.
        """
        responses = (self.send("direct", index, body | page, params) for _ in range(200))
        answers = (each if isinstance(each, tuple) else without(each) for each in responses)
        first = next(answers)
        return any(other != first for other in answers)


def _hits(response):
    return response["hits"].get("hits", [])


def _differences(one, other, place=""):
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        return [
            each for key in one for each in _differences(one[key], other[key], f"{place}.{key}")
        ]
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return _differences(dict(enumerate(one)), dict(enumerate(other)), place)
    return [] if one == other else [f"{place}: {one!r:.400} is not {other!r:.400}"]


def _bag(hits):
    return Counter(json.dumps(hit | {"sort": None}, sort_keys=True) for hit in hits)


def generated(doors, indices, pit, seed, kind):
    """One search's index, body, parameters and page, and whether it goes in an `_msearch`."""
    rng, (first, second, twins) = kind(seed, modules=doors.stack.line == "3"), indices
    (body, params), page = rng.search(), rng.page()
    index = rng.choice([first] * 4 + [f"{first},{second}"] * 4 + [second, twins, None])
    if index is None:
        body["pit"] = {"id": pit}
        params = {key: v for key, v in params.items() if key not in ("routing", "preference")}
    elif "," in index and rng.random() < 0.2:
        body["indices_boost"] = [{second: 1.5}]
    if body.get("sort") == TIES and index != twins and rng.random() < 0.5:
        before = doors.send("direct", index, body | {"size": page["from"] + 1}, params)
        if isinstance(before, dict) and _hits(before):
            page = {"size": page["size"], "search_after": _hits(before)[-1]["sort"]}
    multi = params.keys() <= {"search_type", "routing", "preference"} and rng.random() < 0.3
    return (index, body, params, page), multi and index is not None


@pytest.mark.parametrize("name", KNOWN)
def test_suggestions_top_hits_and_collapsed_groups_are_whole(doors, indices, name):
    assert doors.compare(indices[0], KNOWN[name], {}, {"from": 0, "size": 10}) in RANKED


@pytest.mark.parametrize(
    "more",
    [
        {"rescore": {"window_size": 500, "query": {"rescore_query": {"match_all": {}}}}},
        {"collapse": {"field": "team"}},
        {"explain": True},
    ],
    ids=["rescore", "collapse", "explain"],
)
def test_completions_that_a_window_could_spoil_are_left_alone(doors, indices, more):
    body = KNOWN["completion"] | more | {"query": {"match_all": {}}}
    for shards in ("_shards:0", "_local"):
        found = doors.compare(indices[0], body, {"preference": shards}, {"from": 2, "size": 2})
        assert found == "skipped: completion"


def test_so_is_one_whose_hits_are_scored_as_they_are_fetched(doors, indices):
    body = KNOWN["completion"] | {"query": {"match_all": {}}, "sort": TIES, "track_scores": True}
    assert doors.compare(indices[0], body, {}, {"from": 2, "size": 2}) == "skipped: sorted"


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("start", [0, 10])
def test_only_the_pages_collapsed_groups_are_expanded(doors, indices, door, start):
    def shard_queries(door):
        before = searches_of(doors.stack.direct, indices[0])
        assert len(ids(doors.send(door, indices[0], KNOWN["collapse"] | {"from": start}, {}))) == 10
        return (searches_of(doors.stack.direct, indices[0]) - before) // 3

    assert (shard_queries("direct"), shard_queries(door)) == (11, 12)


@pytest.mark.parametrize("size", [3, 10])
def test_one_id_on_two_shards_is_two_documents(doors, indices, size):
    body = {"query": {"match_all": {}}, "highlight": {"fields": {"summary": {}}}}
    for more in ({"sort": ["_score", "key"]}, KNOWN["completion"] | {"suggest": {}}):
        assert doors.compare(indices[2], body | more, {}, {"from": 0, "size": size}) in RANKED


def test_a_page_from_one_of_two_indices_is_scored_with_the_frequencies_of_both(doors, indices):
    query = {"match": {"summary": {"query": "engineer", "_name": "job"}}}
    body = {"query": query, "highlight": {"fields": {"summary": {}}}}
    body["indices_boost"] = [{indices[0]: 100}]
    params = {"search_type": "dfs_query_then_fetch", "include_named_queries_score": "true"}
    before = doors.stack.routes()["proxy", "two_phase"]
    assert doors.compare(",".join(indices[:2]), body, params, {"from": 0, "size": 10}) in RANKED
    assert doors.stack.routes()["proxy", "two_phase"] == before + 1


@pytest.mark.parametrize(
    "path",
    [
        "-_shards",
        "-**.about",
        "-hits.hits._source",
        "hits,ext",
        "hits.hits.*,ext",
        "hits.hits._id,ext",
    ],
)
def test_a_filter_treats_an_empty_page_as_opensearch_does(doors, indices, path):
    body, page = {"query": {"range": {"key": {"lt": NAMES[5]}}}}, {"from": 10, "size": 10}
    assert doors.compare(indices[0], body, {"filter_path": path}, page) in RANKED


@pytest.mark.parametrize("kind", ["unified", "plain"])
def test_the_ids_that_narrow_the_page_are_not_highlighted(doors, kind):
    """OpenSearch stores an id that is valid base64 as the bytes that it stands for."""
    stack, index = doors.stack, doors.stack.index("encoded")
    documents = [
        line
        for name in ("bnVyc2U", *NAMES[:4])
        for line in ({"index": {"_id": name}}, {"key": name, "summary": "engineer nurse"})
    ]
    mappings = {"properties": {"key": {"type": "keyword"}}}
    stack.direct.indices.create(index=index, body={"mappings": mappings})
    stack.direct.bulk(index=index, body=documents, refresh=True)
    stack.collection.upsert([{"id": "bnVyc2U", "gender": {"woman": 1, "man": 0}}])
    highlight = {"fields": {"summary": {}}, "require_field_match": False, "type": kind}
    body = {"query": {"match": {"summary": "engineer"}}, "highlight": highlight}
    try:
        assert doors.compare(index, body, {}, {"from": 0, "size": 10}) in RANKED
    finally:
        stack.collection.delete(["bnVyc2U"])
        stack.direct.indices.delete(index=index)


@pytest.mark.timeout(6 * SEARCHES)
def test_generated_searches_differ_only_in_their_order(doors, indices, request):
    direct = doors.stack.direct
    pit = direct.create_pit(index=",".join(indices[:2]), keep_alive="1h")["pit_id"]
    check_generated(doors, indices, pit, request.node.callspec.id)
    direct.delete_pit(body={"pit_id": [pit]})


def check_generated(doors, indices, pit, name, *, kind=Generator, searches=SEARCHES):
    stack, outcomes, differences = doors.stack, Counter(), []
    before = stack.routes()
    for number in range(searches):
        seed = f"{SEED}{name} {number}"
        search, multi = generated(doors, indices, pit, seed, kind)
        try:
            outcomes[doors.compare(*search, multi=multi)] += 1
        except AssertionError as difference:
            if doors.is_unstable(*search):
                outcomes["unstable"] += 1
            else:
                differences.append(f"{seed}: {json.dumps(search)}\n{str(difference)[:1500]}")
    assert not differences, f"{len(differences)} differ.\n" + "\n\n".join(differences[:4])
    assert outcomes["unstable"] <= 1 + 0.01 * searches
    assert outcomes["reranked"] > 0.3 * searches, outcomes
    for door in ["proxy", "endpoint"][: 1 + ("pipeline" in doors.names)]:
        wait_until(
            lambda door=door: (stack.routes() - before)[door, "two_phase"] > 0.1 * searches,
            f"a tenth of the searches at the {door} to take two phases",
        )
    assert "unreadable_response" not in stack.service.log.read_text()
    print(dict(outcomes), dict(stack.routes() - before))
