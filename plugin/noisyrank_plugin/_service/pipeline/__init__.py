"""The search pipeline's door: the search flow, run for the plugin that carries out its steps."""

from noisyrank_plugin._service.pipeline.messages import PROTOCOL, Call, Counts
from noisyrank_plugin._service.pipeline.replay import Replay

__all__ = ["PROTOCOL", "Call", "Counts", "Replay"]
