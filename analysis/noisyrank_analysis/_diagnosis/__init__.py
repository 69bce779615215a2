"""Whether a search is biased, against whom, and at which stage. It changes nothing."""

from noisyrank_analysis._diagnosis.diagnosis import Diagnosis, diagnose_searches
from noisyrank_analysis._diagnosis.funnel import Drawn, Searches
from noisyrank_analysis._diagnosis.inputs import Live, from_hits, live_setup, population_in
from noisyrank_analysis._diagnosis.report import diagnosis_report

__all__ = [
    "Diagnosis",
    "Drawn",
    "Live",
    "Searches",
    "diagnose_searches",
    "diagnosis_report",
    "from_hits",
    "live_setup",
    "population_in",
]
