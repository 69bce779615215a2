"""The `noisyrank` command."""

import io
import sys

from noisyrank import NoisyRankError
from noisyrank_plugin._commands import app

__all__ = ["app", "main"]


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not crash a narrow terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="noisyrank")
    except NoisyRankError as error:
        sys.exit(f"error: {error}")
