"""The service's routes, its limits, and what it sends and never sends."""

import gzip
import json
import socket

import httpx
import pytest
from openapi_spec_validator import validate

from dev.processes import HOST
from tests.fakes import FakeServer
from tests.plugin.conftest import ADMIN, IDS, SECRET, TOKEN

RERANK = "/_noisyrank/v1/rerank"
JSON = {"content-type": "application/json"}
GZIP = JSON | {"content-encoding": "gzip"}
EXPLAIN = {"ext": {"noisyrank": {"explain": True}}}


def test_the_endpoint_gives_the_proxys_order(running):
    page = running.http.post("/people/_search", json={"from": 2, "size": 5}).json()["hits"]["hits"]
    question = {"ids": IDS, "scores": list(range(40, 0, -1)), "from": 2, "size": 5}
    answer = running.http.post(RERANK, json=question, headers=TOKEN).json()
    assert [IDS[at] for at in answer.pop("order")] == [hit["_id"] for hit in page]
    assert answer == {"outcome": "reranked", "policy": "equal", "scores": [38, 37, 36, 35, 34]}
    whole = running.http.post(RERANK, json={"ids": IDS}, headers=TOKEN).json()["order"]
    assert sorted(whole) == list(range(40)) != whole


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer "}, {"Authorization": "plain"}])
def test_the_endpoint_takes_a_token(running, headers):
    headers = {name: value.strip() for name, value in headers.items()}
    assert running.http.post(RERANK, json={"ids": IDS}, headers=headers).status_code == 401


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"ids": IDS, "scores": [1]}, "40 ids, but 1 scores"),
        ({"ids": ["a"] * 10_001}, "ids may have at most 10000 items"),
        ({"ids": IDS, "controls": {}, "size": -1}, "size must be at least 0"),
        ({"ids": IDS, "idz": 1}, "the body has the key idz, which is not known"),
        ({}, "the body needs the key ids"),
        ({"ids": IDS, "scores": list(range(40))}, "the scores only rise"),
        ({"ids": [7]}, "ids[0] must be text or null, not a whole number"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(running, question, cause):
    reply = running.http.post(RERANK, json=question, headers=TOKEN)
    assert reply.status_code == 400
    assert cause in reply.json()["error"]["reason"]


def test_the_openapi_description_is_valid_and_its_routes_exist(running):
    description = running.http.get("/_noisyrank/openapi.json").json()
    validate(description)
    for path, operations in description["paths"].items():
        [(method, operation)] = operations.items()
        assert str(running.http.request(method, path).status_code) in operation["responses"]


def test_only_the_admin_token_reveals_anything(running):
    http, question = running.http, {"ids": IDS[-5:], "controls": {"explain": True}}
    public = [
        http.post("/people/_search", json=EXPLAIN),
        http.post("/people/_search", json=EXPLAIN, headers={"X-NoisyRank-Token": "plain"}),
        http.post(RERANK, json=question, headers=TOKEN),
        http.get("/_noisyrank/metrics", headers=TOKEN),
    ]
    for text in [*(reply.text for reply in public), running.service.log.read_text()]:
        assert "woman" not in text
        assert str(SECRET) not in text
    explained = http.post(RERANK, json=question, headers=ADMIN).json()["explanation"]
    assert explained["expected_counts"]["gender:woman"]["after"] == round(5 * SECRET, 2)
    assert "gender:woman" in http.get("/_noisyrank/metrics", headers=ADMIN).text
    assert (
        "woman"
        in http.post("/people/_search", json=EXPLAIN, headers={"X-NoisyRank-Token": "admin"}).text
    )
    assert not any("X-NoisyRank-Token" in sent.headers for sent in running.upstream.received)


def test_the_log_is_json_and_holds_no_query(running):
    running.http.get("/people/_search?q=private")
    running.http.post(RERANK, json={"ids": IDS}, headers=TOKEN)
    running.http.get("/_noisyrank/live")
    text = running.service.log.read_text()
    entries = [json.loads(line) for line in text.splitlines()]
    logged = {(entry.get("path"), entry.get("outcome"), entry.get("status")) for entry in entries}
    assert {("/people/_search", "reranked", 200), (RERANK, "reranked", 200)} <= logged
    assert "private" not in text


def test_credentials_are_forwarded_and_cookies_are_not_kept(running):
    running.upstream.answer = lambda request: (401, {}, ("Set-Cookie", "session=first"))
    mine = {
        "Authorization": "Basic dTpw",
        "securitytenant": "a",
        "Connection": "x-hop",
        "x-hop": "1",
    }
    for path in ("/people/_search", "/_cat/indices"):
        reply = httpx.get(running.service.url + path, headers=mine, trust_env=False)
        sent = running.upstream.received[-1].headers
        assert (reply.status_code, reply.headers["set-cookie"]) == (401, "session=first")
        assert [sent[name] for name in ("authorization", "securitytenant")] == ["Basic dTpw", "a"]
        assert (sent["cookie"], sent["x-hop"]) == (None, None)


def test_only_from_size_and_k_change_in_a_vector_search(running):
    query = (
        b'{"hybrid":{"pagination_depth":50,"queries":[{"knn":{"v":{"vector":[0.10,1e-3],"k":5}}}]}}'
    )
    running.http.post(
        "/people/_search?routing=a%2Cb", content=b'{"query":%b}' % query, headers=JSON
    )
    [sent] = running.upstream.received
    assert sent.body == b'{"query":%b,"from":0,"size":40}' % query.replace(b'"k":5', b'"k":40')
    assert sent.target == "/people/_search?routing=a%2Cb"


def test_no_request_makes_the_proxy_call_another_address(running):
    with FakeServer() as bystander:
        other = bystander.url.removeprefix("http://")
        running.upstream.answer = lambda request: (307, {}, ("Location", bystander.url))
        starts = [
            f"http://{other}/",
            f"//{other}/",
            f"/\\{other}/",
            f"/@{other}/",
            f"/..//{other}/",
        ]
        lines = [f"GET {start}{end}" for start in starts for end in ("", "people/_search")]
        for line in [*lines, f"GET @{other}/", f"CONNECT {other}", "OPTIONS *", "GET /_search"]:
            headers = f"Host: {other}\r\nX-Forwarded-Host: {other}\r\nConnection: close"
            with socket.create_connection((HOST, running.service.port)) as connection:
                connection.sendall(f"{line} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
                assert connection.recv(12)[-3:] in (b"307", b"400"), line
        assert bystander.connections == 0
    assert {sent.headers["host"] for sent in running.upstream.received} == {
        running.upstream.url[7:]
    }


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "cause"),
    [
        ("_search", b" " * 1_000_001, JSON, 413, "limit of 1,000,000 bytes"),
        ("_search", [b" " * 600_000] * 2, JSON, 413, "limit of 1,000,000 bytes"),
        ("_search", gzip.compress(b" " * 2**27), GZIP, 413, "inflates"),
        ("_search", gzip.compress(b"{}")[:-4], GZIP, 400, "whole gzip"),
        ("_search", b"\x8b\0\x80{}\3", JSON | {"content-encoding": "br"}, 415, "gzip or deflate"),
        ("_search", b'{"a":' * 257 + b"1" + b"}" * 257, JSON, 400, "256 levels"),
        ("_msearch", b"{}\n{}\n" * 1001, JSON, 413, "1,000 items"),
    ],
    ids=["size", "chunked", "inflated", "cut", "encoding", "nesting", "items"],
)
def test_a_search_past_a_limit_is_refused(running, path, body, headers, status, cause):
    reply = running.http.post(f"/people/{path}", content=body, headers=headers)
    assert (reply.status_code, running.upstream.received) == (status, [])
    assert cause in reply.json()["error"]["reason"]


def test_a_content_type_from_the_url_stays_one_header(running):
    given = {"source": "{}", "source_content_type": "\napplication/json;\r\nX-Other: 1"}
    assert running.http.get("/people/_search", params=given).status_code == 200
    [sent] = running.upstream.received
    assert (sent.headers["content-type"], sent.headers["x-other"]) == ("application/json", None)


def test_brackets_in_text_are_not_nesting(running):
    body = {"query": {"match": {"a": '\\"' + "[{" * 500}}, "wide": [[]] * 500}
    assert (
        running.http.post("/people/_search", json=body).headers["x-noisyrank-outcome"] == "reranked"
    )


def test_a_reply_that_cannot_be_read_is_asked_for_again_as_it_was(running):
    running.upstream.answer = lambda request: (200, b"not JSON")
    reply = running.http.post("/people/_search", json={"size": 3})
    assert (reply.text, reply.headers["x-noisyrank-reason"]) == ("not JSON", "unreadable_response")
    assert [json.loads(sent.body)["size"] for sent in running.upstream.received] == [40, 3]


@pytest.mark.parametrize("path", ["/people/_search", "/_tasks"])
def test_a_client_that_leaves_frees_opensearch(running, path):
    running.upstream.answer = lambda request: "hang"
    running.upstream.abandoned.clear()
    with pytest.raises(httpx.ReadTimeout):
        running.http.get(path, timeout=0.3)
    assert running.upstream.abandoned.wait(20)
