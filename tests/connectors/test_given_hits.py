"""`Reranker` with no settings, on the ids and scores that people really give it."""

import json
import math
import subprocess
import sys

import pytest

from noisyrank import InputError, Policy
from noisyrank_connectors import MemoryStore, Reranker
from tests.conftest import fill, record
from tests.fakes import FakeServer

IDS = [f"d{number}" for number in range(20)]
SCORES = [1 - number / 200 for number in range(20)]
RECORDS = [record(name, float(at >= 10)) for at, name in enumerate(IDS)]
POLICY = Policy(targets={"gender": ["woman", "man"]})


def reranker(policy=POLICY):
    store = MemoryStore()
    store.load("c", RECORDS)
    made = Reranker(policy=policy, store=store, deadline_ms=5000)
    return lambda *given, **more: made.rerank(*given, collection="c", **more)


def test_scores_fall_down_the_page():
    page = reranker()(IDS, SCORES)
    assert (page.outcome, page.scores) == ("reranked", SCORES[:10])


def test_an_id_of_none_is_refused():
    with pytest.raises(InputError, match=r"ids\[2\] is empty"):
        reranker()([*IDS[:2], None, *IDS[3:]], SCORES)


def test_scores_that_only_rise_must_say_which_way_they_run():
    rerank, distances = reranker(), [number / 200 for number in range(20)]
    with pytest.raises(InputError, match="higher_is_better"):
        rerank(IDS, distances)
    nearest = rerank(IDS, distances, higher_is_better=False)
    assert (nearest.ids, nearest.scores) == (rerank(IDS, SCORES).ids, distances[:10])
    assert rerank(IDS[::-1], SCORES[::-1], higher_is_better=True).ids == nearest.ids


@pytest.mark.parametrize("missing", [math.nan, None, -math.inf])
def test_a_hit_with_no_score_goes_last(missing):
    rerank = reranker()
    page = rerank(IDS, [*SCORES[:10], missing, *SCORES[11:]], size=20)
    without = rerank(IDS[:10] + IDS[11:], SCORES[:10] + SCORES[11:], size=20)
    assert (page.outcome, page.ids) == ("reranked", [*without.ids, "d10"])


def test_with_no_unit_a_search_gets_the_ranking_without_turns():
    rotating = reranker(POLICY.replace(turns=16))
    page = rotating(IDS, SCORES)
    assert (page.ids, page.turn) == (reranker()(IDS, SCORES).ids, None)
    assert len({rotating(IDS, SCORES, unit=unit).ids[0] for unit in range(1, 30)}) > 1


@pytest.mark.parametrize("count", range(5))
def test_under_five_hits_are_left_alone_whoever_they_are(count):
    for names in (IDS[:count], IDS[8 : 8 + count], ["nobody"] * count):
        page = reranker()(names, SCORES[:count])
        assert (page.ids, page.outcome, page.reason) == (names, "skipped", "few_hits")


@pytest.fixture
def logged(collection, redis_url, tmp_path):
    """A configuration that logs every search, and a function that counts the records written."""

    def answer(request):
        lines = request.body.splitlines() if "_bulk" in request.target else []
        records.extend(line for line in lines if "query_id" in json.loads(line))
        return 200, {"errors": False, "items": [{"index": {"status": 201}}] * (len(lines) // 2)}

    records = []
    fill(collection, RECORDS)
    with FakeServer(answer) as opensearch:
        (config := tmp_path / "noisyrank.toml").write_text(f"""
            redis = {{ url = "{redis_url}", timeout_ms = 2000 }}
            opensearch.urls = ["{opensearch.url}"]
            stage.deadline_ms = 5000
            log.sample = 1
            policies.p.targets.gender = ["woman", "man"]
            collections.{collection.name}.policy = "p"
        """)
        yield config, records


def script(config, code):
    start = f"""
import gc, multiprocessing, psutil, threading, time
from concurrent.futures import ProcessPoolExecutor
from noisyrank_connectors import Reranker
def search(ranker):
    return ranker.rerank({IDS}, {SCORES}).outcome
def make():
    return Reranker({str(config)!r})
"""
    return subprocess.check_output([sys.executable, "-c", start + code], text=True, timeout=120)


@pytest.mark.slow
def test_it_works_after_the_main_thread_has_returned(logged):
    config, records = logged
    code = """
ranker = make()
def later():
    threading.main_thread().join()
    print(search(ranker), search(make()))
threading.Thread(target=later).start()
"""
    assert (script(config, code), len(records)) == ("reranked reranked\n", 2)


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["multiprocessing.Pool(2)", "ProcessPoolExecutor(2)"])
def test_pool_workers_write_their_log_records(logged, pool):
    config, records = logged
    code = f"""
ranker = make()
search(ranker)
def work(_):
    return search(ranker)
with {pool} as pool:
    print(set(pool.map(work, range(20))))
"""
    assert (script(config, code), len(records)) == ("{'reranked'}\n", 21)


@pytest.mark.slow
def test_clients_that_are_never_closed_do_not_pile_up(logged):
    config, records = logged
    code = """
process, most = psutil.Process(), 0
for _ in range(400):
    search(make())
    most = max(most, process.num_fds(), process.num_threads())
print(most)
"""
    assert int(script(config, code)) < 400
    assert len(records) == 400
