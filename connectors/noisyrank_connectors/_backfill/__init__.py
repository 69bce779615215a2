"""Loading collections and looking after them, from tables, records or an index."""

from noisyrank_connectors._backfill.collection import Collection
from noisyrank_connectors._backfill.export import write_csv, write_json_lines
from noisyrank_connectors._backfill.index_source import IndexFields, index_table
from noisyrank_connectors._backfill.load import Summary, backfill, check_table, load_table
from noisyrank_connectors._backfill.memory import MemoryStore
from noisyrank_connectors._backfill.rejects import rejects_file

__all__ = [
    "Collection",
    "IndexFields",
    "MemoryStore",
    "Summary",
    "backfill",
    "check_table",
    "index_table",
    "load_table",
    "rejects_file",
    "write_csv",
    "write_json_lines",
]
