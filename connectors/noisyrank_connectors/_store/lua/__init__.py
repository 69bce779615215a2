"""The scripts that Redis runs for us. Each is atomic, and has its rules at the top of its file."""

import functools
from importlib import resources


@functools.cache
def script(*names: str) -> str:
    """Those files, one after the other. Lua in Redis has no imports."""
    folder = resources.files(__name__)
    return "\n".join((folder / f"{name}.lua").read_text("utf-8") for name in names)
