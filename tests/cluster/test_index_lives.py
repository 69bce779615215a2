"""A few of the random lives of `dev.index_lives`."""

from dev.index_lives import Servers, run_lives


def test_after_random_events_the_store_equals_a_fresh_backfill():
    with Servers(nodes=1) as servers:
        servers.start()
        verdicts = run_lives(servers, range(6))
    assert verdicts.total() == 6
    assert verdicts["level"] >= 3
