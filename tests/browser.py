"""Loads a page in a real browser."""

import os
import subprocess
from urllib.parse import unquote

from tests.tools import optional_tool

_PROBE = """
<iframe src="{name}"></iframe>
<script>
  onload = () => {{
    const page = frames[0].document;
    const drawn = [...page.images].filter((image) => image.naturalWidth > 0).length;
    const facts = [page.scripts.length, page.images.length, drawn, page.body.innerText];
    document.body.textContent = encodeURIComponent(facts.join("|"));
  }};
</script>
"""


def chromium():
    return optional_tool("chromium", "chromium-browser", "google-chrome")


def visible_text(path):
    """What a reader sees, having checked that there is no script and that every plot is drawn."""
    program = chromium()
    probe = path.with_name("probe.html")
    probe.write_text(_PROBE.format(name=path.name))
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={path.parent / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []  # Its sandbox refuses root.
    dom = subprocess.run(
        [program, *flags, probe.as_uri()], capture_output=True, text=True, timeout=120
    )
    body = dom.stdout.partition("<body>")[2].partition("</body>")[0]
    scripts, images, drawn, text = unquote(body).split("|", 3)
    assert scripts == "0"
    assert images == drawn != "0"
    return text
