"""Who gains and who loses: each group's exposure and first places, corrected by a few labels."""

from noisyrank_analysis._scorecard.card import KINDS, Card, GroupShares, harms, unsure_documents
from noisyrank_analysis._scorecard.certainty import Certainty, Evidence
from noisyrank_analysis._scorecard.comparison import CLOSENESS, Comparison, circular, share_text
from noisyrank_analysis._scorecard.depths import ByPage, Depths, pages_section
from noisyrank_analysis._scorecard.documents import DocumentSet
from noisyrank_analysis._scorecard.imputation import Imputer
from noisyrank_analysis._scorecard.inference import Labelled, Share, corrected
from noisyrank_analysis._scorecard.transfers import (
    NOTICEABLE,
    REMEDY,
    remedy_for,
    transfers_to_largest,
)

__all__ = [
    "CLOSENESS",
    "KINDS",
    "NOTICEABLE",
    "REMEDY",
    "ByPage",
    "Card",
    "Certainty",
    "Comparison",
    "Depths",
    "DocumentSet",
    "Evidence",
    "GroupShares",
    "Imputer",
    "Labelled",
    "Share",
    "circular",
    "corrected",
    "harms",
    "pages_section",
    "remedy_for",
    "share_text",
    "transfers_to_largest",
    "unsure_documents",
]
