"""A local web page with a search before and after. It shows probabilities, and writes nothing."""

from noisyrank_plugin._console.live_source import LiveSource
from noisyrank_plugin._console.server import Console
from noisyrank_plugin._console.table_source import TableSource
from noisyrank_plugin._console.views import Views

__all__ = ["Console", "LiveSource", "TableSource", "Views"]
