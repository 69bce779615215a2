"""Reads users' tables, however they were saved. Start at `open_table`."""

from noisyrank_connectors._tables.cells import (
    BLANKS,
    SUPPRESSED,
    CellError,
    guarded,
    to_number,
    to_text,
)
from noisyrank_connectors._tables.encoding import find_encoding
from noisyrank_connectors._tables.files import open_table, read_columns, read_ids, spooled
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.records import flatten, numbered_table, records_table
from noisyrank_connectors._tables.table import Chunk, Line, Table

__all__ = [
    "BLANKS",
    "SUPPRESSED",
    "CellError",
    "Chunk",
    "Line",
    "ReadOptions",
    "Table",
    "find_encoding",
    "flatten",
    "guarded",
    "numbered_table",
    "open_table",
    "read_columns",
    "read_ids",
    "records_table",
    "spooled",
    "to_number",
    "to_text",
]
