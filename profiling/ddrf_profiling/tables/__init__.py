"""The one table reader: CSV and spreadsheets as people and vendors save them. docs/files.md lists what it takes."""

from ddrf_profiling.tables.grids import AS_A_TABLE
from ddrf_profiling.tables.headers import (
    PRB_COUNTERS,
    how_to_name,
    is_a_cqi,
    is_among,
    is_in_percent,
    likeliest,
    match_headers,
)
from ddrf_profiling.tables.keys import FIRST_EPOCH_SECOND, cells_of, keys_of, warn_of_lookalikes
from ddrf_profiling.tables.reader import TableOptions, has_times, read_table
from ddrf_profiling.tables.table import Table
from ddrf_profiling.tables.writing import write_csv, write_rows

__all__ = [
    "AS_A_TABLE",
    "FIRST_EPOCH_SECOND",
    "PRB_COUNTERS",
    "Table",
    "TableOptions",
    "cells_of",
    "has_times",
    "how_to_name",
    "is_a_cqi",
    "is_among",
    "is_in_percent",
    "keys_of",
    "likeliest",
    "match_headers",
    "read_table",
    "warn_of_lookalikes",
    "write_csv",
    "write_rows",
]
