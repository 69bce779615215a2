"""One person's request to see or erase what is held about them."""

from noisyrank_connectors._people.people import People, Requests

__all__ = ["People", "Requests"]
