"""The console on a table."""

import contextlib
import csv
import json
import subprocess

import httpx
import pytest

from dev.service import NOISYRANK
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
        assert "window" in page.type("#window", "3")["#window-problem"].text
        page["#reset"].click()
        assert page.settled().ids() == fair
        page["#method"].send_keys("risk")
        assert 'method = "risk_aware"' in page.settled()["#toml"].get_property("value")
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


@pytest.fixture(scope="module")
def browser(link):
    with opened(link) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.driver.execute_script("sessionStorage.clear()")
    browser.driver.refresh()
    return browser.settled()


def target(number):
    return f"#targets label:nth-of-type({number}) input"


def toml(page):
    return page["#toml"].get_property("value")


def test_a_budget_that_is_no_number_keeps_the_last_good_page(page):
    good = page.type("#budget", "5").ids()
    page["#budget"].send_keys("-")
    assert page.settled()["#budget-problem"].text == "The budget is a number from 0 to 100."
    assert (page.ids(), page["#held"].is_displayed()) == (good, True)


def test_problems_are_beside_their_fields_and_in_the_forms_words(page):
    page.type("#budget", "150").type("#turns", "2.5").type(target(1), "60").type(target(2), "50")
    assert [page[f"#{name}-problem"].text for name in ("budget", "turns", "targets")] == [
        "The budget is a number from 0 to 100.",
        "Turns are a whole number from 1 to 64.",
        "The targets of group add up to 110%, but must add up to 100%.",
    ]
    assert not page["#error"].is_displayed()


def test_empty_targets_keep_their_proportions(page):
    page.type(target(1), "60")
    for blue in ("20", "40", "20"):
        page.type(target(2), blue)
    assert [page[target(n)].get_property("placeholder") for n in (3, 4)] == ["14.0", "6.0"]
    assert "coral = 0.14, dune = 0.06" in toml(page)


def test_a_scorecard_is_never_that_of_an_earlier_policy(page):
    page.type("#turns", "64")["#score"].click()
    assert page["#scorecard progress"].is_displayed()
    card = page.type("#turns", "1", "\ue008\t\t\ue000", "\ue009a\ue000", "0")["#scorecard"].text
    assert page["#budget"].get_property("value") == "0"
    assert "▲ gains" not in card
    page["#score"].click()
    assert "It costs 0.0%" in page.settled()["#scorecard"].text
    assert page.type("#budget", "3")["#scorecard"].text == ""


def test_nothing_is_copied_while_a_field_is_wrong(page):
    page.driver.set_permissions("clipboard-read", "granted")
    page.driver.set_permissions("clipboard-write", "granted")
    page.driver.execute_script("return navigator.clipboard.writeText('mine')")
    page.type("#budget", "x")["#copy"].send_keys("\n")
    assert (page["#note"].text[:10], toml(page)) == ("Not copied", "")
    assert page.driver.execute_script("return navigator.clipboard.readText()") == "mine"


def test_the_arrows_stay_put_as_warnings_come_and_go(tmp_path):
    rows = (f"q,{n},{10 - n / 20},{int(n % 4 > 0)},{int(n % 4 == 0)}\n" for n in range(40))
    (path := tmp_path / "hits.csv").write_text("query,id,score,g:large,g:small\n" + "".join(rows))
    (config := tmp_path / "noisyrank.toml").write_text(
        "[policies.default]\ntargets.g = { large = 0.7, small = 0.3 }\nturns = 8\n"
    )
    with console(path, "--config", config) as address, opened(address) as page:
        seen = set()
        for _ in range(8):
            page["#later"].click()
            seen.add((page.settled()["#later"].rect["y"], bool(page["#transfers"].text)))
    assert len({place for place, _ in seen}) == 1
    assert {is_warning for _, is_warning in seen} == {True, False}


def test_a_reload_keeps_the_policy_and_the_queries(page):
    page.search("cloud analyst").type("#budget", "2").type("#queries", "data engineer")
    before = page.ids(), toml(page)
    page.driver.refresh()
    assert (page.settled().ids(), toml(page)) == before
    assert page["#queries"].get_property("value") == "data engineer"


def test_settings_that_a_method_ignores_are_noted(page):
    page["#protected input[value='group:dune']"].click()
    assert page.type("#turns", "4")["#notes"].text == ""
    page.type("#budget", "2")["#method"].send_keys("det_g")
    said = "The method det_greedy ignores the budget and turns and protected groups."
    assert page.settled()["#notes"].text == said
    page["#score"].click()
    assert "name the smaller groups" not in page.settled()["body"].text


def test_with_no_configuration_each_person_counts_once_towards_the_targets(tmp_path):
    rows = (
        f"q{q},{n},{9 - at},{int(n == 'a')},{int(n != 'a')}\n"
        for q in range(9)
        for at, n in enumerate(["a", q])
    )
    (path := tmp_path / "hits.csv").write_text("query,id,score,g:x,g:y\n" + "".join(rows))
    with console(path) as address, opened(address) as page:
        assert [page[target(n)].get_property("placeholder") for n in (1, 2)] == ["10.0", "90.0"]
        assert "distinct people in the table" in page["#origin"].text


def test_one_mistyped_query_does_not_refuse_the_list(page):
    page.type("#queries", "data engineer\ndata enginer\ncloud analyst")["#score"].click()
    card = page.settled()["#scorecard"].text
    assert "Over 2 queries" in card
    assert "left out: the table has no query “data enginer”" in card


def test_rerank_gives_the_page_of_a_copied_policy(tmp_path):
    run("example", tmp_path)
    with console(tmp_path / "queries.csv") as address, opened(address) as page:
        page["#method"].send_keys("noise")
        page.search("data engineer").type("#window", "20").type(target(1), "30")
        (tmp_path / "copied.toml").write_text(toml(page))
        flags = "--config", tmp_path / "copied.toml", "--json"
        result = json.loads(run("rerank", tmp_path / "hits.csv", *flags))
        assert (result["order"][:10], result["candidates"]) == (page.ids(), 20)


def test_the_keyboard_alone_reaches_every_control(page):
    page.search("cloud analyst").type("#turns", "2")["#query"].click()
    controls = page.driver.find_elements("css selector", "input, select, textarea, button")
    reached = []
    for _ in controls:
        reached.append(page.driver.switch_to.active_element)
        reached[-1].send_keys("\t")
    assert reached == controls


def test_the_terminal_is_told_once_what_a_method_ignores(tmp_path):
    run("example", tmp_path)
    flags = "--method", "det_greedy", "--turns", "4", "--no-browser"
    command = [*NOISYRANK, "console", tmp_path / "queries.csv", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        assert "The console is at" in process.stdout.readline()
        process.terminate()
        assert process.stderr.read().count("det_greedy ignores turns") == 1


def test_the_page_that_is_kept_is_named_and_outlasts_a_reload(page):
    usual = page.search("cloud analyst").ids()
    kept = page.type("#budget", "0").ids()
    page.type("#window", "abc").driver.refresh()
    assert page.settled().ids() == kept != usual
    assert page["#held"].text.endswith("this is the page for a window of 100.")
    page.type("#window", "100").type("#budget", "150")
    assert page["#held"].text.endswith("this is the page for a budget of 15%.")


def test_copying_says_when_the_console_has_stopped(tmp_path, browser):
    (path := tmp_path / "hits.csv").write_text("query,id,score,g:a,g:b\nq,1,1,0.5,0.5\n")
    with another_tab(browser) as page:
        with console(path) as address:
            page.driver.get(address)
            page.settled()
        page.type("#budget", "2")["#copy"].send_keys("\n")
        assert page["#note"].text.startswith("Not copied. The console did not answer")


@contextlib.contextmanager
def another_tab(page):
    first = page.driver.current_window_handle
    page.driver.switch_to.new_window("tab")
    try:
        yield page
    finally:
        page.driver.close()
        page.driver.switch_to.window(first)


def test_a_second_tab_leaves_the_firsts_scorecard_alone(page, link):
    page.type("#turns", "64")["#score"].click()
    with another_tab(page):
        page.driver.get(link)
        page.settled().type("#queries", "data engineer")["#score"].click()
        assert "Over 1 queries" in page.settled()["#scorecard"].text
    assert "Over 81 queries" in page.settled()["#scorecard"].text


def test_long_group_names_fit_on_a_phone(tmp_path, browser):
    names = "native_hawaiian_or_other_pacific_islander_alone", "american_indian_and_alaska_native"
    header = "query,id,score," + ",".join(f"race_and_ethnicity:{name}" for name in names)
    rows = (f"q,{n},{10 - n / 20},{int(n > 6)},{int(n <= 6)}" for n in range(20))
    (path := tmp_path / "hits.csv").write_text("\n".join([header, *rows]))
    spilling = """
        return [...document.querySelectorAll("main *, aside *, footer *")]
            .filter((each) => each.clientWidth > 1 && each.scrollWidth > each.clientWidth + 1)
            .filter((each) => !each.matches("textarea, select, svg *"))
            .map((each) => each.outerHTML);
    """
    with console(path) as address, another_tab(browser) as page:
        phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        page.driver.get(address)
        page.settled()["#score"].click()
        assert names[0] in page.settled()["#scorecard"].text
        assert page.driver.execute_script(spilling) == []


@pytest.mark.parametrize("is_configured", [False, True])
def test_rerank_gives_the_consoles_page_for_every_query_of_a_table(tmp_path, is_configured):
    run("example", tmp_path)
    table, flags = (
        tmp_path / "queries.csv",
        ["--config", tmp_path / "noisyrank.toml"] * is_configured,
    )
    with console(table, *flags) as address, httpx.Client(trust_env=False) as client:

        def ask(route, **body):
            return client.post(address.replace("?", f"{route}?"), json=body).json()

        for changes in ({}, {"window": 40, "max_relevance_loss": 0.02}):
            if changes:
                (copied := tmp_path / "copied.toml").write_text(
                    ask("toml", changes=changes)["toml"]
                )
                flags = ["--config", copied]
            pages = json.loads(run("rerank", table, *flags, "--json"))["queries"]
            assert len(pages) == 80
            for each in pages:
                shown = ask("search", query=each["query"], changes=changes)["after"]
                assert [hit["id"] for hit in shown] == each["order"][:10]
