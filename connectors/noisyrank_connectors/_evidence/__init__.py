"""From what a site knows of its documents, in a table's columns, to probabilities."""

from noisyrank_connectors._evidence.answers import answers_by_person, read_answers
from noisyrank_connectors._evidence.building import build_source, declared_source
from noisyrank_connectors._evidence.by_person import DOCUMENTS
from noisyrank_connectors._evidence.calibrators import Calibrated, OwnScores
from noisyrank_connectors._evidence.columns import Columns, group_columns
from noisyrank_connectors._evidence.labels import checked_labels, read_opt_outs
from noisyrank_connectors._evidence.lookup import Unmatched
from noisyrank_connectors._evidence.packed import Packed
from noisyrank_connectors._evidence.population import Estimates, fitted
from noisyrank_connectors._evidence.records import batches_of, table_of
from noisyrank_connectors._evidence.representativeness import estimated_shares, unlike
from noisyrank_connectors._evidence.row_reader import RowReader
from noisyrank_connectors._evidence.sample import (
    FOLDS,
    PRIORITY,
    WEIGHT,
    Sample,
    check_is_sample,
    read_sample,
)
from noisyrank_connectors._evidence.separation import Separation, why_unusable
from noisyrank_connectors._evidence.shares import shares_in_order
from noisyrank_connectors._evidence.source import Source

__all__ = [
    "DOCUMENTS",
    "FOLDS",
    "PRIORITY",
    "WEIGHT",
    "Calibrated",
    "Columns",
    "Estimates",
    "OwnScores",
    "Packed",
    "RowReader",
    "Sample",
    "Separation",
    "Source",
    "Unmatched",
    "answers_by_person",
    "batches_of",
    "build_source",
    "check_is_sample",
    "checked_labels",
    "declared_source",
    "estimated_shares",
    "fitted",
    "group_columns",
    "read_answers",
    "read_opt_outs",
    "read_sample",
    "shares_in_order",
    "table_of",
    "unlike",
    "why_unusable",
]
