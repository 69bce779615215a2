"""Each search feature, sent both straight to OpenSearch and through the proxy."""

import gzip
import http.client
import json
import shutil
import socket
import subprocess
import zlib
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
from opensearchpy import helpers

from dev.processes import HOST
from tests.stack.harness import ENGINEERS, PEOPLE, TOKEN, WINDOW, ids, outcome, without
from tests.tools import optional_tool

JSON = {"content-type": "application/json"}
BY_YEARS = {"sort": [{"years": "asc"}]}
TEXT = json.dumps({"query": ENGINEERS})


@pytest.fixture
def both(stack):
    """Sends one request both ways. A dict is added to a search for engineers."""

    def send(target="_search", body=None, headers=None, method="POST", index="people"):
        body = json.dumps({"query": ENGINEERS} | body) if isinstance(body, dict) else body
        path = f"/{stack.index(index)}/{target}" if index else f"/{target}"
        options = {"content": body, "headers": (JSON if body else {}) | (headers or {})}
        return [
            client.request(method, url + path, **options) for url in (stack.url, stack.service.url)
        ]

    with httpx.Client(trust_env=False, timeout=60) as client:
        yield send


def assert_only_the_hits_differ(plain, fair, window):
    assert outcome(fair) == "reranked"
    assert ids(fair) != ids(plain)
    assert len(set(ids(fair))) == len(ids(plain))
    whole = {hit["_id"]: hit for hit in window["hits"]["hits"]}
    plain["hits"]["hits"] = [whole[name] for name in ids(fair)]
    assert without(fair) == without(plain)


ACTS = {
    "from and size in the body": ("", {"from": 2, "size": 5}),
    "numbers as strings": ("", {"from": "2", "size": "5"}),
    "the URL over the body": ("from=3&size=4", {"from": 1, "size": 2}),
    "semicolons": ("from=3;size=4", {}),
    "sort by score in the URL": ("sort=_score:desc", {}),
    "track_scores": ("", {"track_scores": True}),
    "collapse": ("", {"collapse": {"field": "team"}}),
    "inner_hits": ("", {"collapse": {"field": "team", "inner_hits": {"name": "all"}}}),
    "rescore": ("", {"rescore": {"window_size": 500, "query": {"rescore_query": ENGINEERS}}}),
    "source filters": ("_source_includes=job", {"_source": ["years"]}),
    "stored_fields": ("", {"stored_fields": ["job"], "docvalue_fields": ["years"]}),
    "an exclusion in filter_path": ("filter_path=-hits.hits._source,-_shards", {}),
    "pretty": ("pretty", {}),
    "q": ("q=summary:engineer+OR+job%3Apilot", {}),
    "the total as an integer": ("rest_total_hits_as_int=true", {}),
    "no total": ("track_total_hits=false", {}),
    "partial results": ("allow_partial_search_results=true&timeout=30s", {"terminate_after": 200}),
    "typed keys": ("typed_keys", {"aggs": {"jobs": {"terms": {"field": "job"}}}}),
    "suggest": ("", {"suggest": {"s": {"text": "enginer", "term": {"field": "summary"}}}}),
    "explain and version": ("", {"explain": True, "version": True, "seq_no_primary_term": True}),
    "zero scores": ("", {"query": {"bool": {"filter": ENGINEERS}}}),
}


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("case", ACTS)
def test_where_it_acts_only_the_hits_differ(both, case, method):
    query, body = ACTS[case]
    plain, fair = both(f"_search?{query}", body, method=method)
    window, _ = both(f"_search?{query}&from=0&size={WINDOW}", body)
    assert fair.headers["x-noisyrank-outcome"] == "reranked"
    assert fair.headers["content-type"] == plain.headers["content-type"]
    assert (b'\n  "hits"' in fair.content) == (case == "pretty")
    assert_only_the_hits_differ(plain.json(), fair.json(), window.json())


_GZIP, _RAW_DEFLATE = gzip.compress(TEXT.encode()), zlib.compress(TEXT.encode(), wbits=-15)
_TWO_MEMBERS = gzip.compress(TEXT[:9].encode()) + gzip.compress(TEXT[9:].encode())
SPELLINGS = {
    "no body": ("_search?q=summary:engineer", None, {}, "GET"),
    "a closing slash": ("_search/", TEXT, {}, "POST"),
    "source": (
        f"_search?source={quote(TEXT)}&source_content_type=application/json",
        *(None, {}, "GET"),
    ),
    "gzip": ("_search", _GZIP, {"content-encoding": "gzip"}, "POST"),
    "gzip in two members": ("_search", _TWO_MEMBERS, {"content-encoding": "gzip"}, "POST"),
    "padded gzip": ("_search", _GZIP + bytes(4), {"content-encoding": "X-GZIP"}, "POST"),
    "deflate": ("_search", zlib.compress(TEXT.encode()), {"content-encoding": "deflate"}, "POST"),
    "raw deflate": ("_search", _RAW_DEFLATE, {"content-encoding": "deflate"}, "POST"),
    "an unknown encoding": ("_search", TEXT, {"content-encoding": "utf-8"}, "POST"),
    "a byte-order mark": ("_search", TEXT.encode("utf-8-sig"), {}, "POST"),
    "UTF-16": ("_search", TEXT.encode("utf-16"), {}, "POST"),
    "closing slashes": ("_search//", TEXT, {}, "POST"),
    "a charset": ("_search", TEXT, {"content-type": "application/json; charset=UTF-8"}, "POST"),
}


@pytest.mark.parametrize("case", SPELLINGS)
def test_every_spelling_of_a_search_gives_its_page(stack, both, case):
    plain, fair = both(*SPELLINGS[case])
    assert fair.headers["content-encoding"] == "gzip"
    assert ids(fair.json()) == ids(stack.search("wrapper"))
    assert_only_the_hits_differ(plain.json(), fair.json(), stack.search("direct", {"size": WINDOW}))


def send_raw(connection, path, body, headers, *, chunked):
    """As other clients do it: with an offer to upgrade, in chunks, or waiting for leave."""
    lines = [f"POST {path} HTTP/1.1", "Host: here", "Content-Type: application/json", *headers]
    lines += ["Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}", "", ""]
    parts = (body[:5], body[5:], b"")
    framed = b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in parts) if chunked else body
    connection.sendall("\r\n".join(lines).encode())
    if "Expect: 100-continue" in headers:
        assert connection.recv(1000).startswith(b"HTTP/1.1 100")
    connection.sendall(framed)
    with http.client.HTTPResponse(connection) as reply:
        reply.begin()
        return json.loads(reply.read())


H2C = ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"]


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("expect", [[], ["Expect: 100-continue"]], ids=["", "expect"])
@pytest.mark.parametrize("upgrade", [[], H2C], ids=["", "h2c"])
def test_no_way_of_sending_loses_the_body_on_any_route(stack, upgrade, expect, chunked):
    index, text = stack.index("people"), TEXT.encode()
    with socket.create_connection((HOST, stack.service.port), timeout=30) as connection:

        def send(path, body, *more):
            return send_raw(connection, path, body, [*upgrade, *expect, *more], chunked=chunked)

        assert ids(send(f"/{index}/_search", text)) == ids(stack.search("wrapper"))
        assert ids(send(f"/{index}/_msearch", b"{}\n%b\n" % text)["responses"][0]) == ids(
            stack.search("wrapper")
        )
        assert (
            send(f"/{index}/_count", text)["count"]
            == stack.search("direct")["hits"]["total"]["value"]
        )
        token = f"Authorization: Bearer {TOKEN}"
        assert send("/_noisyrank/v1/rerank", b'{"ids": ["a", "b"]}', token)["order"] == [0, 1]


ASIDE = {
    "size 0": ("skipped: size_zero", "size=0", {}),
    "a field sort": ("skipped: sorted", "", BY_YEARS | {"track_scores": True}),
    "a sort appended by the URL": ("skipped: sorted", "sort=years:asc", {"sort": "_score"}),
    "search_after": ("skipped: cursor", "", BY_YEARS | {"search_after": [7]}),
    "scroll": ("skipped: scroll", "scroll=10s", {}),
    "no stored fields": ("skipped: no_ids", "stored_fields=_none_", {}),
    "ids filtered out": ("skipped: no_ids", "filter_path=-hits.hits._id", {}),
    "comments": ("skipped: unreadable_request", "", "/* hello */ " + TEXT),
    "64-bit sort values": (
        *("skipped: sorted", ""),
        {"sort": {"absent": {"unmapped_type": "long", "order": "desc"}}},
    ),
}


@pytest.mark.parametrize("case", ASIDE)
def test_where_it_stands_aside_the_two_agree(both, case):
    expected, query, body = ASIDE[case]
    plain, fair = both(f"_search?{query}", body)
    assert outcome(fair.json()) == expected
    assert "{x-noisyrank-outcome}: {x-noisyrank-reason}".format_map(fair.headers) == expected
    assert without(fair.json(), "_scroll_id") == without(plain.json(), "_scroll_id")


@pytest.mark.parametrize(
    ("query", "body", "headers"),
    [
        ("format=yaml", TEXT, {}),
        ("", TEXT, {"accept": "application/cbor"}),
        ("", TEXT, {"accept": "application/smile"}),
        ("", "query: {match: {summary: engineer}}", {"content-type": "application/yaml"}),
    ],
)
def test_other_formats_pass_byte_for_byte(both, query, body, headers):
    plain, fair = both(f"_search?filter_path=hits&{query}", body, headers)
    assert (fair.status_code, fair.content) == (200, plain.content)
    assert fair.headers["x-noisyrank-reason"] == "not_json"


ERRORS = {
    "duplicate keys": ("_search", '{"size": 1, "size": 2}', {}),
    "broken JSON": ("_search", '{"size": ', {}),
    "a bad size": ("_search?size=ten", {}, {}),
    "past max_result_window": ("_search?size=10001", {}, {}),
    "an unknown parameter": ("_search?nonsense=1", {}, {}),
    "an unknown ext": ("_search", {"ext": {"nonsense": {}}}, {}),
    "a form's content type": ("_search", TEXT, {"content-type": "text/plain"}),
    "an unended msearch": ("_msearch", "{}\n{}", {}),
    "an unknown remote cluster": ("../nowhere:people/_search", {}, {}),
    "a template's bad body": ("_search/template", "{}", {}),
    # These nodes lack the k-NN and neural plugins. production/ has the searches that succeed.
    "knn": ("_search", {"query": {"knn": {"v": {"vector": [1], "k": 5}}}}, {}),
    "hybrid": ("_search", {"query": {"hybrid": {"queries": [ENGINEERS]}}}, {}),
}


@pytest.mark.parametrize("case", ERRORS)
def test_errors_are_opensearchs_own(both, case):
    plain, fair = both(*ERRORS[case])
    assert plain.status_code >= 400
    assert (fair.status_code, fair.content) == (plain.status_code, plain.content)


def test_max_result_window_sends_the_original(both):
    plain, fair = (reply.json() for reply in both(body={}, index="narrow"))
    assert (outcome(fair), without(fair)) == ("fallback: window_refused", without(plain))


def test_msearch(stack, both):
    items = [
        *({}, {"query": ENGINEERS}),
        *({"index": stack.index("absent")}, {}),
        *({"index": [stack.index("alias")]}, {"query": ENGINEERS} | BY_YEARS),
    ]
    body = "".join(json.dumps(line) + "\n" for line in items)
    replies = both("_msearch", body, {"content-type": "application/x-ndjson"})
    plain, fair = (reply.json()["responses"] for reply in replies)
    assert replies[1].headers["x-noisyrank-outcome"] == "reranked, skipped"
    assert list(map(without, fair[1:])) == list(map(without, plain[1:]))
    assert_only_the_hits_differ(plain[0], fair[0], stack.search("direct", {"size": WINDOW}))


def test_templates_are_rendered_and_reranked(stack, both):
    template = json.dumps({"source": {"query": ENGINEERS, "size": "{{n}}"}, "params": {"n": 8}})
    plain, fair = both("_search/template", template)
    if stack.line != "3":
        pytest.skip("2.19's test distribution has no templates. tests/production covers them")
    window = stack.search("direct", {"size": WINDOW})
    assert_only_the_hits_differ(plain.json(), fair.json(), window)
    replies = both("_msearch/template", f"{{}}\n{template}\n")
    assert_only_the_hits_differ(*(reply.json()["responses"][0] for reply in replies), window)


def test_a_sliced_point_in_time_passes(stack, both):
    pit = stack.proxy.create_pit(index=stack.index("people"), keep_alive="1m")["pit_id"]
    body = {"pit": {"id": pit}, "slice": {"id": 0, "max": 2}}
    plain, fair = (reply.json() for reply in both(body=body, index=None))
    assert (outcome(fair), without(fair)) == ("skipped: slice", without(plain))


def test_one_id_in_two_indices_stays_two_hits(stack, both):
    indices = f"people,{stack.index('shards')}"
    plain, fair = (reply.json() for reply in both(body={"size": WINDOW}, index=indices))
    assert (outcome(fair), ids(fair) != ids(plain)) == ("reranked", True)
    assert len(set(ids(fair))) < WINDOW, "some id is there twice"
    assert sorted(map(json.dumps, fair["hits"]["hits"])) == sorted(
        map(json.dumps, plain["hits"]["hits"])
    )


def test_a_data_stream_and_the_bytes_of_its_documents(stack, both):
    stream = stack.index("stream")
    template = {"index_patterns": [stream], "data_stream": {}}
    stack.proxy.indices.put_index_template(name=stream, body=template)
    source = '{"@timestamp":1,"price":1.10,"big":9223372036854775807,"summary":"engineer \\u00e9"}'
    names = sorted(PEOPLE, key=lambda name: PEOPLE[name].p_woman)
    try:
        lines = (f'{{"create":{{"_id":"{name}"}}}}\n{source}\n' for name in names[:9] + names[-9:])
        assert not stack.proxy.bulk(body="".join(lines), index=stream, refresh=True)["errors"]
        _, fair = both(body={}, index="stream")
        assert (outcome(fair.json()), fair.text.count(source)) == ("reranked", 10)
    finally:
        stack.proxy.indices.delete_data_stream(name=stream)
        stack.proxy.indices.delete_index_template(name=stream)


@pytest.mark.parametrize(
    ("method", "target"),
    [("HEAD", ""), ("GET", "_mapping"), ("GET", "_doc/a%2Fb%20c"), ("GET", "_doc/_search")],
)
def test_other_routes_are_untouched(both, method, target):
    plain, fair = both(target, method=method)
    assert (fair.status_code, fair.content) == (plain.status_code, plain.content)
    assert dict(fair.headers) == dict(plain.headers)


def test_bulk_and_scroll_stream_through(stack):
    index = stack.index("bulk")
    documents = ({"_id": n, "text": f"{n} " * 2000} for n in range(1500))
    helpers.bulk(stack.proxy, documents, index=index, chunk_size=1500, refresh=True)  # 13 MB.
    scanned = helpers.scan(stack.proxy, index=index, size=400)
    assert sorted(int(hit["_source"]["text"].split()[-1]) for hit in scanned) == list(range(1500))


@pytest.fixture(scope="session")
def javascript(tmp_path_factory):
    optional_tool("node")
    folder = tmp_path_factory.mktemp("javascript")
    shutil.copytree(Path(__file__).parent / "javascript", folder, dirs_exist_ok=True)
    subprocess.run(
        [optional_tool("npm"), "install", "--silent", "--ignore-scripts"], cwd=folder, check=True
    )
    return folder / "search.js"


def test_the_official_javascript_client(stack, javascript):
    command = ["node", javascript, stack.service.url, stack.index("people"), stack.index("js")]
    seen = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    expected = ids(stack.search("wrapper"))
    assert seen == {
        "ids": expected,
        "outcome": ["reranked", "reranked"],
        "multi": expected[2:5],
        "counts": [300, 300],
    }
