"""Faceted searches of a large index, whose small hits are fetched in two phases."""

import logging

import pytest

from tests.stack import corpus
from tests.stack.generator import FacetedGenerator, LoneRangeGenerator
from tests.stack.harness import DOORS, ENGINEERS, PEOPLE, outcome, searches_of
from tests.stack.test_generated import RANKED, SEARCHES, Doors, check_generated

FACETED = {"query": ENGINEERS, "aggs": {"teams": {"terms": {"field": "team"}}}}
LONE_RANGE = {"range": {"years": {"gt": 2}}}
ACROSS_FIELDS = {"fields": {"summary": {}}, "require_field_match": False}
FIRST_PAGE = {"from": 0, "size": 10}
SHARDS = 3


@pytest.fixture(scope="module")
def indices(stack):
    """`large` has over 10,000 documents, so that some totals are exact and some are not.

    `merged` has one segment of over 512, in which a range can be cut short.
    """
    names = [stack.index(f"heavy-{size}") for size in ("large", "small", "merged")]
    large, small, merged = names
    people, joins = list(PEOPLE), stack.line == "3"
    corpus.create(stack.direct, large, people[:900], shards=SHARDS, filler=0, joins=joins)
    corpus.pad(stack.direct, large, 10_000)
    corpus.create(stack.direct, small, people[800:1000], shards=2, filler=0, joins=joins)
    corpus.create(stack.direct, merged, people, shards=1, filler=1200, joins=joins)
    stack.direct.indices.forcemerge(index=merged, max_num_segments=1)
    stack.direct.indices.refresh(index=merged)
    logging.disable(logging.WARNING)  # opensearch-py logs every error that is asked for.
    yield names
    logging.disable(logging.NOTSET)
    stack.direct.indices.delete(index=names)


@pytest.fixture(scope="module")
def doors(stack, indices):
    """Each has seen that the index is large, under every name that it is searched by."""
    made = Doors(stack)
    for index in (indices[0], ",".join(indices[:2])):
        made.compare(index, {"query": {"match_all": {}}}, {}, FIRST_PAGE)
    return made


def test_the_aggregations_come_with_the_window(doors, indices):
    """A search of their own could see another moment of the index than the hits do."""
    direct = doors.stack.direct
    for door in DOORS[1:]:
        before = searches_of(direct, indices[0])
        assert outcome(doors.send(door, indices[0], FACETED, {})) == "reranked"
        assert searches_of(direct, indices[0]) - before == 2 * SHARDS


@pytest.mark.parametrize(
    ("body", "params"),
    [
        ({"query": None, "suggest": {"s": {"text": "enginer", "term": {"field": "summary"}}}}, {}),
        ({"query": {"range": {"key": {"gte": "p0000", "lt": "p0007"}}}}, {}),
        ({"query": {"match_all": {}}, "track_total_hits": True}, {}),
        ({"query": {"match_all": {}}}, {"track_total_hits": "true"}),
        ({"query": {"match_all": {}}}, {"rest_total_hits_as_int": "true"}),
        ({"sort": ["_score", {"key": "desc"}]}, {"batched_reduce_size": "2"}),
    ],
    ids=[
        "suggestions alone",
        "few hits",
        "counted",
        "in the URL",
        "as an integer",
        "batched",
    ],
)
def test_the_response_is_whole(doors, indices, body, params):
    body = {key: part for key, part in (FACETED | body).items() if part}
    before = doors.stack.routes()
    assert doors.compare(indices[0], body, params, FIRST_PAGE) in RANKED
    assert (doors.stack.routes() - before)["proxy", "two_phase"] >= 1


def test_the_response_is_whole_with_no_hits(doors, indices):
    body = {"query": {"range": {"years": {"gt": 999}}}, "aggs": {"all": {"global": {}}}}
    params = {"pre_filter_shard_size": "1"}
    assert doors.compare(indices[0], body, params, FIRST_PAGE) == "skipped: few_hits"


@pytest.mark.parametrize(
    ("body", "params"),
    [
        ({"query": LONE_RANGE}, {}),
        ({"query": LONE_RANGE, "collapse": {"field": "desk", "inner_hits": {"name": "all"}}}, {}),
        ({"query": LONE_RANGE, "highlight": ACROSS_FIELDS}, {}),
        ({"highlight": {"fields": {"summary": {}}}}, {"q": "years:>2"}),
    ],
    ids=["plain", "collapsed", "highlighted", "in the URL"],
)
def test_no_phase_approximates_a_range_that_the_users_search_does_not(doors, indices, body, params):
    """OpenSearch 3 cuts a lone range short, unless the search has aggregations or counts it all."""
    body = body | {"aggs": FACETED["aggs"], "track_total_hits": False}
    for door in DOORS:
        before = searches_of(doors.stack.direct, indices[2])
        assert outcome(doors.send(door, indices[2], body, params)) in RANKED
        expanded = 10 if "collapse" in body else 0
        assert searches_of(doors.stack.direct, indices[2]) - before == 2 + expanded
    assert doors.compare(indices[2], body, params, FIRST_PAGE) in RANKED


@pytest.mark.timeout(6 * SEARCHES)
@pytest.mark.parametrize("kind", [FacetedGenerator, LoneRangeGenerator])
def test_generated_searches_differ_only_in_their_order(doors, indices, kind):
    direct, (large, small, merged) = doors.stack.direct, indices
    first = merged if kind is LoneRangeGenerator else large
    pit = direct.create_pit(index=f"{first},{small}", keep_alive="1h")["pit_id"]
    options = {"kind": kind, "searches": SEARCHES // 2}
    check_generated(doors, [first, small, first], pit, doors.stack.line, **options)
    direct.delete_pit(body={"pit_id": [pit]})
