"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_profiling.archives import unpacked
from ddrf_profiling.cqi import mcs_from_cqi
from ddrf_profiling.documents import explain, parse_json
from ddrf_profiling.model import MAX_MCS, one_direction
from ddrf_profiling.plots import plot_fit
from ddrf_profiling.replacing import keep_copy, steps_back
from ddrf_profiling.samples import LOADS, MAX_LOAD, MOST_PRBS, read_loads
from ddrf_profiling.tables import Table, has_times, read_table
from ddrf_profiling.tables.headers import how_to_name, is_among, likeliest, match_headers
from ddrf_profiling.tables.keys import cells_of, keys_of
from ddrf_profiling.tables.names import PERCENT_OF_PRBS, PRB_COUNTERS
from ddrf_profiling.tables.writing import write_csv, write_rows
from ddrf_profiling.text import MAX_FILE_BYTES, decode, read_bytes, read_text, unicode_encoding

__all__ = [
    "LOADS",
    "MAX_FILE_BYTES",
    "MAX_LOAD",
    "MAX_MCS",
    "MOST_PRBS",
    "PERCENT_OF_PRBS",
    "PRB_COUNTERS",
    "Table",
    "cells_of",
    "decode",
    "explain",
    "has_times",
    "how_to_name",
    "is_among",
    "keep_copy",
    "keys_of",
    "likeliest",
    "match_headers",
    "mcs_from_cqi",
    "one_direction",
    "parse_json",
    "plot_fit",
    "read_bytes",
    "read_loads",
    "read_table",
    "read_text",
    "steps_back",
    "unicode_encoding",
    "unpacked",
    "write_csv",
    "write_rows",
]
