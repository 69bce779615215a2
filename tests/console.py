"""`noisyrank console` as a child process, and a real browser on its page."""

import contextlib
import os
import re
import subprocess

from dev.service import NOISYRANK
from tests.browser import chromium
from tests.tools import optional_tool


@contextlib.contextmanager
def console(*arguments, command=NOISYRANK, **options):
    """Yields its link. It must have nothing to complain of."""
    line = [*command, "console", "--no-browser", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, **pipes, **options) as process:
        try:
            link = re.search(r"http://127\.0\.0\.1:\S+", process.stdout.readline())
            assert link, process.stderr.read()
            yield link[0]
        finally:
            process.terminate()
        assert "error" not in process.stderr.read()


@contextlib.contextmanager
def chromium_driver():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium()
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-proxy-server"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # Its sandbox refuses root.
        options.add_argument(flag)
    service = webdriver.ChromeService(optional_tool("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        driver.set_window_size(1280, 900)
        yield driver


@contextlib.contextmanager
def opened(link):
    with chromium_driver() as driver:
        driver.get(link)
        yield Page(driver).settled()


class Page:
    def __init__(self, driver):
        self.driver = driver

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def settled(self):
        from selenium.webdriver.support.wait import WebDriverWait

        busy = "return !!document.querySelector('#method:empty, [aria-busy=true]')"
        WebDriverWait(self.driver, 60, 0.05).until_not(lambda driver: driver.execute_script(busy))
        return self

    def type(self, selector, *keys):
        """Replace what is there, from the keyboard."""
        self[selector].send_keys("\ue009a\ue000", *keys)
        return self.settled()

    def search(self, text):
        return self.type("#query", text, "\n")

    def ids(self, side="after"):
        return [each.text for each in self.driver.find_elements("css selector", f"#{side} .id")]
