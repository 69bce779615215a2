import multiprocessing
import os
import threading

import pytest

from noisyrank_connectors._store import connection


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_process_that_is_forked_while_its_parent_connects_can_connect(monkeypatch):
    parent, has_begun, may_end = os.getpid(), threading.Event(), threading.Event()

    def connect(url, timeout):
        if os.getpid() == parent:
            has_begun.set()
            may_end.wait()
        return object()

    monkeypatch.setattr(connection, "connect", connect)
    lazy = connection.LazyConnection("redis://127.0.0.1", 1)
    threading.Thread(target=lazy.client, daemon=True).start()
    has_begun.wait()
    child = multiprocessing.get_context("fork").Process(target=lazy.client, daemon=True)
    child.start()
    may_end.set()
    child.join(10)
    exit_code = child.exitcode
    child.kill()
    assert exit_code == 0
