"""The one table reader: CSV and spreadsheets as people and vendors save them. docs/files.md lists what it takes."""

from ddrf_profiling.tables.reading import TableOptions, has_times, read_table
from ddrf_profiling.tables.table import Table

__all__ = ["Table", "TableOptions", "has_times", "read_table"]
