"""From what a site knows of its documents, in a table's columns, to probabilities."""

from noisyrank_connectors._evidence.answers import read_answers
from noisyrank_connectors._evidence.building import build_source
from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._evidence.labels import checked_labels
from noisyrank_connectors._evidence.lookup import Unmatched
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.population import Estimates, fitted
from noisyrank_connectors._evidence.records import batches_of, table_of
from noisyrank_connectors._evidence.row_reader import RowReader, opted_out
from noisyrank_connectors._evidence.sample import FOLDS, WEIGHT, Sample, read_sample
from noisyrank_connectors._evidence.separation import Separation, why_unusable
from noisyrank_connectors._evidence.shares import shares_in_order
from noisyrank_connectors._evidence.source import Source
from noisyrank_connectors._evidence.source_sample import (
    estimated_shares,
    read_source_sample,
    unlike,
)

__all__ = [
    "FOLDS",
    "WEIGHT",
    "Calibrated",
    "Columns",
    "Estimates",
    "Packed",
    "RowReader",
    "Sample",
    "Separation",
    "Source",
    "Unmatched",
    "batches_of",
    "build_source",
    "checked_labels",
    "estimated_shares",
    "fitted",
    "opted_out",
    "read_answers",
    "read_sample",
    "read_source_sample",
    "shares_in_order",
    "table_of",
    "unlike",
    "why_unusable",
]
