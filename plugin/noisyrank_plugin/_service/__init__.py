"""The HTTP service: a proxy for OpenSearch, and a re-rank endpoint for the plugin.

`server` supervises the workers. Each runs `app`, which hands `/_noisyrank/…` to `routes` and
everything else to `proxy`.
"""

from noisyrank_plugin._service.server import serve

__all__ = ["serve"]
