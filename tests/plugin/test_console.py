"""The console on a table."""

import csv

import httpx
import pytest

from noisyrank_connectors._config.settings import parse_config
from noisyrank_connectors._wire.outcome import Fault, Skip
from noisyrank_connectors._wire.outcome_text import REASONS
from tests.conftest import run
from tests.console import console, opened

HOSTILE = "<script>document.title='ran'</script><img src=x onerror=\"document.title='ran'\">"


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    run("example", folder := tmp_path_factory.mktemp("example"))
    with (folder / "queries.csv").open("a", newline="") as file:
        csv.writer(file).writerow([HOSTILE, HOSTILE, 1, HOSTILE, 1, 0, 0, 0])
    with console(folder / "queries.csv", "--config", folder / "noisyrank.toml") as address:
        yield address


def test_a_search_a_budget_and_a_copied_policy(link):
    with opened(link) as page:
        page.search("cloud  analyst")
        original, fair = page.ids("before"), page.ids()
        assert len(fair) == 10
        assert fair != original
        assert all(sign in page["#after"].text for sign in ("▲", "was", "cloud analyst", "group:"))
        assert "of the relevance" in page["#outcome"].text
        assert "90% confidence" in page["#facts"].text
        assert "target 6%" in page["#depths"].text
        assert page.type("#budget", "0").ids() == original
        page.type("#budget", "2").type("#window", "50").type("#targets input", "10")
        page.driver.set_permissions("clipboard-read", "granted")
        page["#copy"].send_keys("\n")
        copied = page.driver.execute_script("return navigator.clipboard.readText()")
        [policy] = parse_config(copied.encode(), "the clipboard").policies.values()
        assert (policy.budget, policy.window) == (0.02, 50)
        assert policy.targets["group"] == {"amber": 0.1, "blue": 0.5, "coral": 0.28, "dune": 0.12}
        assert "window" in page.type("#window", "3")["#error"].text
        page["#reset"].click()
        assert page.settled().ids() == fair
        page["#method"].send_keys("noise")
        assert "max_relevance_loss = 0.05" in page.settled()["#toml"].get_property("value")
        page["#reset"].click()
        page.settled()["#score"].click()
        card = page.settled()["#scorecard"].text
        assert all(part in card for part in ("Over 81 queries", "circular", "▲ gains", "unknown"))


def test_protecting_groups_and_stepping_through_the_turns(link):
    with opened(link) as page:
        assert not page["#stepping"].is_displayed()
        page.search("cloud analyst").type("#turns", "4")
        pages = []
        for turn in (0, 1, 2, 3, 0):
            assert f"Turn {turn}," in page["#turn"].text
            pages.append(tuple(page.ids()))
            page["#later"].click()
            page.settled()
        assert pages[0] == pages[4]
        assert len(set(pages)) > 1
        page["#protected input[value='group:dune']"].click()
        [policy] = parse_config(
            page.settled()["#toml"].get_property("value").encode(), ""
        ).policies.values()
        assert (policy.turns, "group:dune" in policy.protected) == (4, True)


def test_it_says_when_a_page_gives_attention_to_the_largest_group(tmp_path):
    rows = (f"q,{n},{10 - n / 20},{int(n > 3)},{int(n <= 3)}\n" for n in range(20))
    (path := tmp_path / "hits.csv").write_text("query,id,score,g:large,g:small\n" + "".join(rows))
    with console(path) as address, opened(address) as page:
        assert "from g:small, and gives it to the largest group, g:large" in page["#transfers"].text
        page["#protected input[value='g:small']"].click()
        assert page.settled()["#transfers"].text == ""


def test_text_stays_text(link):
    with opened(link) as page:
        assert page.search(HOSTILE).ids() == [HOSTILE]
        assert HOSTILE in page.search(f"{HOSTILE}?")["#error"].text
        assert page.driver.title == "noisyrank console"
        assert page.driver.execute_script("return document.images.length") == 0
        assert page.driver.execute_script("return document.scripts.length") == 1


def test_it_answers_only_its_own_link(link):
    root, token = link.split("?")
    with httpx.Client(trust_env=False) as client:
        assert "default-src 'none'" in client.get(link).headers["content-security-policy"]
        assert client.post(f"{root}start?{token}", json={}).status_code == 200
        refused = [
            client.get(root),
            client.get(f"{link}é"),
            client.post(f"{root}search", json={"query": "data engineer"}),
            client.get(link, headers={"host": "example.test"}),
            client.post(
                f"{root}start?{token}", json={}, headers={"host": "127.0.0.1.example.test"}
            ),
        ]
        assert [reply.status_code for reply in refused] == [403] * 5
        assert client.post(f"{root}search?{token}", content=b"[").status_code == 400


def test_every_reason_has_words():
    assert set(REASONS) == {*Skip, *Fault}


def test_the_example_overwrites_nothing(tmp_path):
    (tmp_path / "labels.csv").write_text("mine")
    assert "--overwrite" in run("example", tmp_path, status=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
