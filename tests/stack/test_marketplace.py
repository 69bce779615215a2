"""Each query's own targets, caps and held hits, at every door and in every report."""

import json
import random
from collections import Counter

import httpx
import numpy as np
import pytest

from dev.marketplace import CITIES, SHARE_OF_WOMEN, Marketplace, query
from noisyrank_connectors import Reranker
from noisyrank_connectors._wire import encode, matches_search, read_search
from tests.console import console, opened
from tests.stack.harness import DOORS, ids, outcome, searches_of, without
from tests.stack.market import SHARDS, STEEP, Market

LOGARITHMIC = 1 / np.log2(np.arange(2, 12))
RANKED = {"reranked", "already_fair", "relaxed"}
FEW_WOMEN = {"gender": {"man": 0.9, "woman": 0.1}}
TRIAL = """sample = 1
[experiments.trial]
salt = "s"
collections = ["{name}"]
arms.control = {{}}
arms.treatment = {{ policy = "steep" }}
"""


@pytest.fixture(scope="module")
def loaded(stack):
    with Market(stack, 6000, bias=0.8) as made:
        made.configure()
        made.sync()
        yield made


@pytest.fixture
def market(loaded):
    if "sample = 1" in loaded.stack.config.read_text():
        loaded.configure()
    return loaded


def queries_file(folder, bodies):
    (folder / "queries.jsonl").write_text("\n".join(map(json.dumps, bodies)))
    return folder / "queries.jsonl"


@pytest.mark.parametrize("policy", ["matches", "matches_aware"])
@pytest.mark.parametrize("title", SHARE_OF_WOMEN)
@pytest.mark.one_line
def test_one_policy_gives_each_querys_women_their_share(market, title, policy):
    def exposure(response):
        return np.average(market.field("p_woman", response), weights=LOGARITHMIC)

    responses = (market.search("wrapper", title, policy=policy, unit=n) for n in range(120))
    by_turn = {each["ext"]["noisyrank"]["turn"]: exposure(each) for each in responses}
    share = market.world.share_of_women(title)
    assert len(by_turn) == 16
    assert abs(np.mean(list(by_turn.values())) - share) <= 0.04
    assert exposure(market.search("direct", title)) < share - 0.08


def test_a_small_set_is_counted_by_person_and_a_large_one_is_sampled(market):
    def target(*words, **more):
        told = market.stack.wrapper.search(
            index=market.name, body={"query": query(*words), **more}, noisyrank={"explain": True}
        )
        return told["ext"]["noisyrank"]["explanation"]["targets"]["gender:woman"]

    def mean_p(keep):
        people = {p["person"]: p["p_woman"] for p in market.profiles.values() if keep(p)}
        return np.mean(list(people.values()))

    in_city = mean_p(lambda p: (p["title"], p["city"]) == ("designer", "city3"))
    assert target("designer", "city3") == pytest.approx(in_city, abs=1e-4)
    assert target("designer", post_filter={"term": {"city": "city3"}}) == target(
        "designer", "city3"
    )
    for least in (1.02, 1.09):  # With the second, the window has them all.
        best = mean_p(lambda p, least=least: p["title"] == "designer" and p["merit"] >= least)
        assert target("designer", min_score=least) == pytest.approx(best, abs=1e-4)
    assert target("designer") == pytest.approx(
        mean_p(lambda p: p["title"] == "designer"), abs=0.035
    )


def test_a_person_draws_one_lot_whichever_shards_their_documents_are_on(market):
    search = read_search((market.name,), {}, encode({"query": query("engineer")}))
    body = json.loads(matches_search(search, None, "person", SHARDS).body)
    del body["collapse"]
    hits = market.stack.direct.search(index=market.name, body=body)["hits"]["hits"]
    lots = {(hit["fields"]["person"][0], hit["_score"]) for hit in hits}
    assert len(lots) == len({person for person, _ in lots}) < 0.7 * len(hits)


@pytest.mark.parametrize("door", DOORS)
def test_a_query_in_the_url_has_the_same_matches(market, door):
    client = market.stack.direct if door == "pipeline" else getattr(market.stack, door)
    params = {"search_pipeline": "fair"} if door == "pipeline" else {}
    words = {"q": "nurse", "df": "title"}
    in_url = client.search(index=market.name, params=params | words)
    in_body = client.search(
        index=market.name, body={"query": {"match": {"title": "nurse"}}}, params=params
    )
    assert (outcome(in_url), ids(in_url)) == (outcome(in_body), ids(in_body))
    assert outcome(in_url) in RANKED


@pytest.mark.parametrize("door", DOORS)
def test_new_matches_take_one_more_search_and_remembered_ones_none(market, door):
    def searches(start, **controls):
        before = searches_of(market.stack.direct, market.name)
        body = {"from": start, "post_filter": {"exists": {"field": "key", "boost": len(door)}}}
        assert outcome(market.search(door, "nurse", body=body, **controls)) in RANKED
        return (searches_of(market.stack.direct, market.name) - before) // SHARDS

    fixed = searches(0, targets=FEW_WOMEN)
    counts = [searches(start) for start in (0, 10, 0, 0, 0, 10, 20, 0)]
    assert counts[0] == fixed + 1
    assert sorted(counts)[:6] == [fixed] * 6  # Each of the service's two workers counts once.


@pytest.mark.parametrize("seed", range(12))
def test_caps_and_holds_hold_pages_join_and_the_doors_agree(market, seed):
    rng = random.Random(seed)
    words = rng.choice(list(SHARE_OF_WOMEN)), rng.choice([None, *CITIES])
    # The first two keep a search from being split, so that its fields need a search of their own.
    body, params = rng.choice(
        [
            ({"explain": True, "docvalue_fields": ["city"]}, {}),
            ({}, {"filter_path": "hits.hits._id,hits.hits._source.city,ext"}),
            ({"aggs": {"firms": {"terms": {"field": "firm"}}}, "fields": ["firm"]}, {}),
            ({}, {}),
        ]
    )
    plain = market.search("direct", *words, body | {"size": 120}, params)["hits"]["hits"]
    held = {at: plain[at]["_id"] for at in rng.sample(range(25), rng.randrange(3))}
    controls = {"policy": rng.choice(["capped", "capped_aware"]), "hold": list(held.values())}
    controls |= {"unit": seed} | rng.choice([{}, {"targets": FEW_WOMEN}])

    def page(door, start, size):
        own = body | {"from": start, "size": size}
        return market.search(door, *words, own, params, **controls)

    whole = page("wrapper", 0, 120)
    assert outcome(whole) in RANKED
    assert sorted(ids(whole)) == sorted(hit["_id"] for hit in plain)
    assert {at: ids(whole)[at] for at in held} == held
    assert max(Counter(market.field("firm", whole)[:10]).values()) <= 2
    unscored = {hit["_id"]: without(hit, "_score") for hit in plain}
    for door in DOORS:
        size = rng.choice([7, 10, 24])
        hits = [h for at in range(0, 110, size) for h in page(door, at, size)["hits"]["hits"]]
        assert [hit["_id"] for hit in hits[:110]] == ids(whole)[:110]
        assert all(without(hit, "_score") == unscored[hit["_id"]] for hit in hits[:110])


@pytest.mark.parametrize("door", ["wrapper", "proxy"])
def test_an_msearch_with_a_filter_path_gives_the_same_pages(market, door):
    bodies = [
        {"query": query("nurse", "city9"), "ext": {"noisyrank": {"policy": name}}}
        for name in ("capped_aware", "matches", "capped")
    ]
    client, lines = getattr(market.stack, door), [line for b in bodies for line in ({}, b)]
    together = client.msearch(index=market.name, body=lines, filter_path="responses.hits.hits._id")
    assert list(together) == ["responses"]
    alone = [ids(client.search(index=market.name, body=body)) for body in bodies]
    assert [each["hits"]["hits"] for each in together["responses"]] == [
        [{"_id": name} for name in page] for page in alone
    ]


def test_the_reranker_and_the_route_take_all_their_ids_for_the_matches(market):
    everybody = market.search("direct", "designer", "city1", {"size": 1000})
    scores = [hit["_score"] for hit in everybody["hits"]["hits"]]
    fields = {name: market.field(name, everybody) for name in ("person", "firm")}
    controls = {"policy": "capped_aware", "hold": ids(everybody)[2:3]}
    served = ids(market.search("proxy", "designer", "city1", **controls))
    with Reranker(market.stack.config) as ranker:
        given = {"collection": market.name, **controls}
        assert ranker.rerank(ids(everybody), scores, fields=fields, **given).ids == served
        assert ranker.rerank(ids(everybody), scores, **given).reason == "fields_unavailable"
    body = {"ids": ids(everybody), "scores": scores, "fields": fields, "controls": controls}
    reply = httpx.post(
        f"{market.stack.service.url}/_noisyrank/v1/rerank",
        json=body | {"collection": market.name, "size": 10},
        headers={"Authorization": "Bearer test-token"},
        trust_env=False,
    )
    assert [ids(everybody)[at] for at in reply.json()["order"]] == served


@pytest.mark.parametrize("door", DOORS)
def test_what_cannot_be_had_is_said_and_the_page_is_opensearchs(market, door):
    plain = without(market.search("direct", "nurse", "city7"))

    def reason(**controls):
        response = market.search(door, "nurse", "city7", **controls)
        assert without(response) == plain
        return outcome(response)

    assert reason(policy="by_title") == "fallback: fields_unavailable"
    for targets in ({"gender": {"woman": 1}}, {"age": FEW_WOMEN["gender"]}, {"gender": 3}):
        assert reason(targets=targets) == "fallback: bad_controls"
    limit = market.stack.direct.indices.put_settings
    limit(index=market.name, body={"max_result_window": 500})
    try:
        assert reason() == "fallback: matches_unavailable"
        assert outcome(market.search(door, "nurse", "city7", targets=FEW_WOMEN)) in RANKED
    finally:
        limit(index=market.name, body={"max_result_window": None})


@pytest.mark.one_line
def test_a_replay_and_the_console_do_what_the_doors_do(market, tmp_path):
    held = ids(market.search("direct"))[3]
    controls = [{"hold": [held]}, {"targets": FEW_WOMEN}]
    bodies = [
        {"query": query(title), "ext": {"noisyrank": own}}
        for title, own in zip(("engineer", "nurse"), controls, strict=True)
    ]
    flags = "--replay", market.name, "--policy", "steep", "--only", "noise_resilient"
    result = market.result("evaluate", queries_file(tmp_path, bodies), *flags, "--runs", tmp_path)
    due = (market.world.share_of_women("engineer") + 0.1) / 2
    assert result["targets"]["gender:woman"] == pytest.approx(due, abs=0.02)
    assert list(result["share_by_page"]["after"])[-1] == "81–100"
    ranked = [line.split()[-4] for line in (tmp_path / "chosen.run").read_text().splitlines()]
    assert ranked[3] == held
    assert max(Counter(market.profiles[name]["firm"] for name in ranked[:10]).values()) <= 3

    flags = "--config", market.stack.config, "--index", market.name, "--policy", "steep"
    with console(*flags) as link, opened(link) as page:
        served = market.search("proxy", "nurse", policy="steep", targets=FEW_WOMEN)
        assert page.search(json.dumps(bodies[1])).ids() == ids(served)
        assert "target 10%" in page["#depths"].text
        assert "next page" in page["#depths"].text


@pytest.mark.parametrize("bias", [0, 0.8])
@pytest.mark.one_line
def test_a_querys_own_make_up_is_not_called_a_bias(market, tmp_path, bias):
    index = f"{market.name}-{bias}"
    Marketplace.synthetic(6000, bias=bias, tag=market.name[-6:]).index(market.stack.direct, index)
    market.callback(market.stack.direct.indices.delete, index=index)
    market.run("backfill", "--from-index", index, "--collection", market.name)
    file = queries_file(tmp_path, ({"query": query("engineer", city)} for city in CITIES))
    try:
        flags = "--replay", index, "--collection", market.name
        result, said = market.result("diagnose", file, *flags), market.run("diagnose", file, *flags)
    finally:
        market.sync()
    finding = result["findings"]["gender:woman"]
    assert (result["biased"], finding["verdict"]) == (bool(bias), "under" if bias else "unclear")
    assert finding["from_population"]["change"] < -0.25
    assert said.index("that match") < said.index("Against all the documents")


def test_the_log_has_no_shares_and_its_reports_count_every_page_by_its_attention(market):
    market.configure(TRIAL.format(name=market.name))
    pages, targets = {"control": [], "treatment": []}, []
    for number, (door, arm) in enumerate((d, a) for d in DOORS for a in pages):
        searches = ("engineer", "city2", {}), ("nurse", "city2", {"targets": FEW_WOMEN})
        for (title, city, own), start in ((s, start) for s in searches for start in (0, 10)):
            served = market.search(door, title, city, {"from": start}, unit=number, arm=arm, **own)
            assert served["ext"]["noisyrank"]["arm"] == arm
            pages[arm].append((start, served))
            targets.append(0.1 if own else market.world.share_of_women(title, city))
    records = market.records()
    logged = {r["query_attributes"].get("noisyrank_targets") for r in records}
    assert logged == {None, "0.1 0.9"}

    def exposure(arm):
        women = [market.field("p_woman", response) for _, response in pages[arm]]
        return np.average(women, weights=[STEEP[start:][:10] for start, _ in pages[arm]])

    audit = market.result("audit", "--collection", market.name, "--policy", "steep")
    assert audit["later_pages"] == audit["first_pages"] == 2 * len(DOORS)
    assert audit["after"]["gender:woman"]["exposure"]["mean"] == pytest.approx(
        exposure("treatment"), abs=1e-4
    )
    assert audit["targets"]["gender:woman"] == pytest.approx(np.mean(targets), abs=0.01)
    second = [market.field("p_woman", each) for start, each in pages["treatment"] if start]
    assert audit["share_by_page"]["after"]["11–20"]["gender:woman"] == pytest.approx(
        np.mean(second), abs=1e-3
    )
    report = market.result("experiment", "report")
    for arm in pages:
        shares = report["arms"][arm]["scorecard"]["groups"]["gender:woman"]
        assert shares["exposure"]["mean"] == pytest.approx(exposure(arm), abs=1e-4)
    assert "gender:woman" in market.run("experiment", "report")

    whys = set()
    for _, response in pages["treatment"]:
        explained = market.result("explain", response["ext"]["noisyrank"]["query_id"])
        assert explained["reproduced"]
        whys.update(move["why"] for move in explained["moves"])
    assert "the top 10 may hold only 3 for each firm" in whys
