"""Who gains and who loses: each group's exposure and first places, corrected by a few labels."""

from noisyrank_analysis._scorecard.card import KINDS, Card, Standing, harms, unsure_documents
from noisyrank_analysis._scorecard.imputing import Imputer
from noisyrank_analysis._scorecard.inference import Labelled, Share, corrected
from noisyrank_analysis._scorecard.ledger import Ledger
from noisyrank_analysis._scorecard.telling import CIRCULAR, CLOSENESS, Comparison

__all__ = [
    "CIRCULAR",
    "CLOSENESS",
    "KINDS",
    "Card",
    "Comparison",
    "Imputer",
    "Labelled",
    "Ledger",
    "Share",
    "Standing",
    "corrected",
    "harms",
    "unsure_documents",
]
