"""What every report's page must allow, on a phone and on a desktop, with the keyboard alone."""

import base64
import re

PHONE, DESKTOP = 390, 1280
RIGHT_EDGE = """
const right = (each) => each.getBoundingClientRect().right;
const cells = [...document.querySelector("table").querySelectorAll("td")];
return Math.max(document.documentElement.scrollWidth, ...cells.map(right));
"""
_SCROLLING = """
const scrolls = (each) => getComputedStyle(each).overflowX === "auto";
const hides = (each) => each.scrollWidth > each.clientWidth;
return [...document.body.querySelectorAll("*")].filter(scrolls).filter(hides);
"""
_CHARTS = "return [...document.images].map((each) => [each.currentSrc, each.width])"
_LEAST_LABEL_PIXELS = 11


def resize(driver, width):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def check_report(driver, path):
    """Return how many charts it has."""
    for width in (DESKTOP, PHONE):
        resize(driver, width)
        driver.get(path.as_uri())
        assert driver.execute_script("return document.documentElement.scrollWidth") <= width
        _scroll_everything_by_keyboard(driver)
    assert driver.execute_script(RIGHT_EDGE) <= PHONE
    charts = driver.execute_script(_CHARTS)
    for source, width in charts:
        svg = base64.b64decode(source.partition(",")[2]).decode()
        scale = width / float(re.search(r'viewBox="0 0 (\S+)', svg)[1])
        sizes = map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))
        assert scale * min(sizes) >= _LEAST_LABEL_PIXELS
    return len(charts)


def _scroll_everything_by_keyboard(driver):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.wait import WebDriverWait

    hidden = driver.execute_script(_SCROLLING)
    for _ in driver.find_elements("css selector", "[tabindex]"):
        ActionChains(driver).send_keys(Keys.TAB).perform()
        focused = driver.switch_to.active_element
        assert focused.value_of_css_property("outline-style") == "solid"
        if focused in hidden:
            ActionChains(driver).send_keys(Keys.RIGHT).perform()
            WebDriverWait(driver, 30, 0.05).until(
                lambda _, at=focused: at.get_property("scrollLeft")
            )
            hidden.remove(focused)
    assert not hidden
