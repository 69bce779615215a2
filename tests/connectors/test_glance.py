"""The glance may pass too many records, but never too few."""

import json

from hypothesis import given
from hypothesis import strategies as st

from noisyrank_connectors._log import ids_in
from noisyrank_connectors._people.glance import Glance

TEXTS = st.text('ab1-_.:/\\" \né(', max_size=12)


@given(st.lists(TEXTS, max_size=3), TEXTS, TEXTS, st.booleans(), st.booleans())
def test_it_passes_every_record_that_names_an_id(keys, typed, asked, inner_ascii, outer_ascii):
    record = {
        "query_attributes": {"noisyrank_window_keys": keys, "noisyrank_hit_indices": []},
        "user_query": typed,
        "query": json.dumps({"query": f"_id:{asked}", "ids": [asked]}, ensure_ascii=inner_ascii),
    }
    source = json.dumps(record, ensure_ascii=outer_ascii).encode()
    for name in ids_in(record):
        assert Glance([name]).may_name_one(source), name


def test_it_holds_back_a_record_that_names_none():
    source = json.dumps({"query": json.dumps({"ids": ["p-80"]})}).encode()
    assert not Glance(["p-8", "a b"]).may_name_one(source)
