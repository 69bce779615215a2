"""The paper's data sets and experiments."""

from noisyrank_analysis._paper.paper_data import Source, paper_sources
from noisyrank_analysis._paper.paper_experiments import EXPERIMENTS
from noisyrank_analysis._paper.reproduce import Reproduction, paper_report

__all__ = ["EXPERIMENTS", "Reproduction", "Source", "paper_report", "paper_sources"]
