"""Reads users' tables, however they were saved. Start at `open_table`."""

from noisyrank_connectors._tables.cells import (
    BLANKS,
    SUPPRESSED,
    CellError,
    guarded,
    to_number,
    to_text,
    whole_numbers,
)
from noisyrank_connectors._tables.documents import documents_table
from noisyrank_connectors._tables.encoding import checked_text
from noisyrank_connectors._tables.files import open_table, read_columns, read_ids, spooled
from noisyrank_connectors._tables.frames import Frame
from noisyrank_connectors._tables.options import ReadOptions
from noisyrank_connectors._tables.records import records_table
from noisyrank_connectors._tables.table import CHUNK_ROWS, Chunk, Line, Table

__all__ = [
    "BLANKS",
    "CHUNK_ROWS",
    "SUPPRESSED",
    "CellError",
    "Chunk",
    "Frame",
    "Line",
    "ReadOptions",
    "Table",
    "checked_text",
    "documents_table",
    "guarded",
    "open_table",
    "read_columns",
    "read_ids",
    "records_table",
    "spooled",
    "to_number",
    "to_text",
    "whole_numbers",
]
