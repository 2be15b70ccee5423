"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_profiling.documents import explain, parse_json
from ddrf_profiling.model import MAX_MCS, one_direction
from ddrf_profiling.plots import plot_fit
from ddrf_profiling.replacing import keep_copy, steps_back
from ddrf_profiling.samples import LOADS, MAX_LOAD, read_loads
from ddrf_profiling.tables import Table, has_column, read_table
from ddrf_profiling.tables.writing import write_csv, write_rows
from ddrf_profiling.text import decode, read_bytes, read_text, unicode_encoding

__all__ = [
    "LOADS",
    "MAX_LOAD",
    "MAX_MCS",
    "Table",
    "decode",
    "explain",
    "has_column",
    "keep_copy",
    "one_direction",
    "parse_json",
    "plot_fit",
    "read_bytes",
    "read_loads",
    "read_table",
    "read_text",
    "steps_back",
    "unicode_encoding",
    "write_csv",
    "write_rows",
]
