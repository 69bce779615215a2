"""What there is to measure on: tables of hits, true labels, and trials of a policy on them."""

from noisyrank_analysis._samples.candidates import Candidates
from noisyrank_analysis._samples.cores import Cores, Progress, on_all_cores, silently
from noisyrank_analysis._samples.counts import COUNT, is_count, read_counts
from noisyrank_analysis._samples.hit_table import RuleColumns, TableHits, read_hits
from noisyrank_analysis._samples.judgments import Judged, Judgments, run_name
from noisyrank_analysis._samples.synthetic import example_files
from noisyrank_analysis._samples.trials import (
    ROTATION,
    Mean,
    Setting,
    Trial,
    effective_size,
    run_trials,
)
from noisyrank_analysis._samples.true_labels import TrueLabels, one_hot

__all__ = [
    "COUNT",
    "ROTATION",
    "Candidates",
    "Cores",
    "Judged",
    "Judgments",
    "Mean",
    "Progress",
    "RuleColumns",
    "Setting",
    "TableHits",
    "Trial",
    "TrueLabels",
    "effective_size",
    "example_files",
    "is_count",
    "on_all_cores",
    "one_hot",
    "read_counts",
    "read_hits",
    "run_name",
    "run_trials",
    "silently",
]
