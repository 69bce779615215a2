"""The subcommands, one file for each family. Each imports what it needs when it runs."""

from noisyrank_plugin._commands.root import app
from noisyrank_plugin._commands.terminal import print_table, progress_bar

__all__ = ["app", "print_table", "progress_bar"]
