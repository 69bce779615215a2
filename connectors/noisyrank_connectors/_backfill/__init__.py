"""Loading collections and looking after them, from tables, records or an index."""

from noisyrank_connectors._backfill.collection import Collection, backfill
from noisyrank_connectors._backfill.destination import Destination
from noisyrank_connectors._backfill.dry_run import check_table
from noisyrank_connectors._backfill.export import write_csv, write_json_lines
from noisyrank_connectors._backfill.feed import Summary
from noisyrank_connectors._backfill.index_answers import IndexAnswers
from noisyrank_connectors._backfill.index_source import IndexSource
from noisyrank_connectors._backfill.load import Load
from noisyrank_connectors._backfill.memory import MemoryStore
from noisyrank_connectors._backfill.rejects import rejects_file
from noisyrank_connectors._backfill.sources import Sources

__all__ = [
    "Collection",
    "Destination",
    "IndexAnswers",
    "IndexSource",
    "Load",
    "MemoryStore",
    "Sources",
    "Summary",
    "backfill",
    "check_table",
    "rejects_file",
    "write_csv",
    "write_json_lines",
]
