"""Work is spread by forking where that is safe, and otherwise by spawning."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys, threading
from noisyrank_analysis._samples import on_all_cores, silently

if sys.argv[1] == "with a thread":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
sys.is_parents_copy = True
asking = ["hasattr(__import__('sys'), 'is_parents_copy')"] * 20
print(set(on_all_cores(eval, asking, silently)), list(on_all_cores(abs, range(-40, 0), silently)))
"""


@pytest.mark.parametrize("state", ["alone", "with a thread"])
def test_only_a_process_without_threads_is_forked(state, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, state], text=True)
    is_forked = state == "alone" and sys.platform == "linux"
    assert printed == f"{ {is_forked} } {[*range(40, 0, -1)]}\n"
