"""Who gains and who loses: each group's exposure and first places, corrected by a few labels."""

from noisyrank_analysis._scorecard.card import (
    FEWEST_PEOPLE,
    KINDS,
    Card,
    GroupShares,
    harms,
    unsure_documents,
)
from noisyrank_analysis._scorecard.certainty import Certainty, Evidence
from noisyrank_analysis._scorecard.comparison import CLOSENESS, Comparison, circular, share_text
from noisyrank_analysis._scorecard.depths import ByPage, Depths, pages_section
from noisyrank_analysis._scorecard.documents import DocumentSet
from noisyrank_analysis._scorecard.imputation import Imputer
from noisyrank_analysis._scorecard.inference import Labelled, Share, corrected
from noisyrank_analysis._scorecard.targets import comes_from_p, corrected_targets
from noisyrank_analysis._scorecard.transfers import (
    NOTICEABLE,
    REMEDY,
    remedy_for,
    transfers_to_largest,
)

__all__ = [
    "CLOSENESS",
    "FEWEST_PEOPLE",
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
    "comes_from_p",
    "corrected",
    "corrected_targets",
    "harms",
    "pages_section",
    "remedy_for",
    "share_text",
    "transfers_to_largest",
    "unsure_documents",
]
