"""Folders mirror the packages. `stack` holds the searches that go through real servers."""
