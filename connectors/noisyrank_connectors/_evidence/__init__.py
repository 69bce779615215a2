"""From what a site knows of its documents, in a table's columns, to probabilities."""

from noisyrank_connectors._evidence.answers import read_answers
from noisyrank_connectors._evidence.building import build_source, declared_source
from noisyrank_connectors._evidence.calibrators import Calibrated
from noisyrank_connectors._evidence.carried import REGISTER_COLUMN, carrying
from noisyrank_connectors._evidence.columns import Columns
from noisyrank_connectors._evidence.labels import checked_labels
from noisyrank_connectors._evidence.lookup import Unmatched
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.population import Estimates, fitted
from noisyrank_connectors._evidence.records import batches_of, table_of
from noisyrank_connectors._evidence.row_reader import RowReader
from noisyrank_connectors._evidence.sample import FOLDS, WEIGHT, Sample, read_sample
from noisyrank_connectors._evidence.sayings import declared_saying, fields_in, opt_out_saying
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
    "REGISTER_COLUMN",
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
    "carrying",
    "checked_labels",
    "declared_saying",
    "declared_source",
    "estimated_shares",
    "fields_in",
    "fitted",
    "opt_out_saying",
    "read_answers",
    "read_sample",
    "read_source_sample",
    "shares_in_order",
    "table_of",
    "unlike",
    "why_unusable",
]
