"""Work is spread over processes that do not run the user's script again."""

import subprocess
import sys

SCRIPT = """
import os, threading
from noisyrank_analysis._samples import on_all_cores, silently

print("began")
threading.Thread(target=threading.Event().wait, daemon=True).start()
workers = set(on_all_cores(eval, ["__import__('os').getpid()"] * 20, silently))
print(os.getpid() in workers, list(on_all_cores(abs, range(-40, 0), silently)))
"""


def test_a_script_with_a_thread_and_no_main_guard_runs_once(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert printed == f"began\nFalse {[*range(40, 0, -1)]}\n"
