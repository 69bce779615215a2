"""Starts the `noisyrank` command, in a process of its own."""

import gc
import os


def start() -> None:
    # Our matrices are small, and each of our processes has a core. numpy reads this as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from noisyrank_plugin.cli import main

    try:
        main()
    finally:
        gc.freeze()  # Python would spend a tenth of a short command on freeing what it imported.


if __name__ == "__main__":
    start()
