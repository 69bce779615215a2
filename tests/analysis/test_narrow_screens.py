"""Every report and the console, on a phone."""

import base64
import re

import pytest

from tests.conftest import run
from tests.console import console, opened

FITS = """
const right = (each) => each.getBoundingClientRect().right;
const cells = [...document.querySelector("table").querySelectorAll("td")];
return [document.documentElement.scrollWidth, Math.max(...cells.map(right))];
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run("example", made := tmp_path_factory.mktemp("example"))
    return made


@pytest.fixture(scope="module")
def phone(folder):
    with console(folder / "queries.csv") as link, opened(link) as page:
        size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        page.link = link
        yield page


@pytest.mark.parametrize(
    "command",
    [
        "diagnose queries.csv",
        "evaluate queries.csv --only det_greedy",
        "experiment report --from-file units.csv",
    ],
)
def test_the_main_table_is_whole_and_the_charts_can_be_read(folder, phone, command):
    run(*command.split(), "--html", "report.html", "--overwrite", cwd=folder)
    phone.driver.get((folder / "report.html").as_uri())
    assert max(phone.driver.execute_script(FITS)) <= 390
    charts = "return [...document.images].map((each) => [each.currentSrc, each.width])"
    drawn = phone.driver.execute_script(charts)
    assert drawn
    for source, width in drawn:
        svg = base64.b64decode(source.partition(",")[2]).decode()
        scale = width / float(re.search(r'viewBox="0 0 (\S+)', svg)[1])
        assert scale * min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) >= 11


def test_the_consoles_scorecard_is_whole(phone):
    phone.driver.get(phone.link)
    phone.settled()["#score"].click()
    assert max(phone.settled().driver.execute_script(FITS)) <= 390
