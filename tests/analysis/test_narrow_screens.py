"""The reports that need no server, and the console, on a phone."""

import pytest

from tests.conftest import run
from tests.console import console, opened
from tests.report_pages import PHONE, RIGHT_EDGE, check_report, resize


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run("example", made := tmp_path_factory.mktemp("example"))
    return made


@pytest.fixture(scope="module")
def browser(folder):
    with console(folder / "queries.csv") as link, opened(link) as page:
        page.link = link
        yield page


@pytest.mark.parametrize(
    "command",
    [
        "diagnose queries.csv",
        "evaluate queries.csv --only det_greedy",
        "experiment report --from-file units.csv",
        "reproduce length --draws 2",
    ],
)
def test_a_report_fits_and_can_be_read_by_keyboard(folder, browser, command):
    run(*command.split(), "--html", "report.html", "--overwrite", cwd=folder)
    assert check_report(browser.driver, folder / "report.html") > 0


def test_the_consoles_scorecard_is_whole(browser):
    resize(browser.driver, PHONE)
    browser.driver.get(browser.link)
    browser.settled()["#score"].click()
    assert browser.settled().driver.execute_script(RIGHT_EDGE) <= PHONE
