"""A local web page with a search before and after. It shows probabilities, and writes nothing."""

from noisyrank_plugin._console.live import Live
from noisyrank_plugin._console.server import Console
from noisyrank_plugin._console.tabled import Tabled
from noisyrank_plugin._console.views import Views

__all__ = ["Console", "Live", "Tabled", "Views"]
