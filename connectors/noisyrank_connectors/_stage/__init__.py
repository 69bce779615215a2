"""The one stage behind every door. It knows nothing of transport.

`exchange` takes a `_search` or `_msearch` call from request to response: `search` reads the
request, `stage` plans it and ranks its window, and `hits` cuts the page from the response.
"""
