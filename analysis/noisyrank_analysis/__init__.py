"""What an analyst runs, offline: the `noisyrank` command's analyses, on files or data frames."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noisyrank_analysis._api import Result as Result
    from noisyrank_analysis._api import audit as audit
    from noisyrank_analysis._api import diagnose as diagnose
    from noisyrank_analysis._api import evaluate as evaluate
    from noisyrank_analysis._api import experiment_report as experiment_report
else:
    __all__ = ["Result", "audit", "diagnose", "evaluate", "experiment_report"]

    def __getattr__(name: str) -> object:
        """Names load on first use, since a command and its workers need only a part."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}._api"), name)
