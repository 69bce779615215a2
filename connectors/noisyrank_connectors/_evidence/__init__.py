"""From what a classifier wrote, in a table's columns, to probabilities."""

from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.columns import Columns, RowReader
from noisyrank_connectors._evidence.evidence import Evidence
from noisyrank_connectors._evidence.labels import Confident, Confusion, NoisyLabels, checked_labels
from noisyrank_connectors._evidence.lookup import LookedUp, read_lookup
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.records import batches_of
from noisyrank_connectors._evidence.sample import FOLDS, read_sample
from noisyrank_connectors._evidence.separation import Separation, why_unusable

__all__ = [
    "FOLDS",
    "Calibrated",
    "Columns",
    "Confident",
    "Confusion",
    "Evidence",
    "LookedUp",
    "NoisyLabels",
    "Packed",
    "RowReader",
    "Separation",
    "batches_of",
    "checked_labels",
    "read_lookup",
    "read_sample",
    "why_unusable",
]
