"""The one table reader: CSV and spreadsheets as people save them. docs/files.md lists what it takes."""

from ddrf_profiling.tables.table import Table, TableOptions, has_column, read_table

__all__ = ["Table", "TableOptions", "has_column", "read_table"]
