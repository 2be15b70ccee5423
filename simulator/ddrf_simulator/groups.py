"""Which of a trace's cells belong together, by a further column of its table."""

from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_profiling import TableOptions
from ddrf_profiling.tables import keys_of, match_headers, read_table
from ddrf_simulator.exports import COLUMN_NAMES

_MOST_NAMED = 20


def read_groups(path: Path, header: str, options: TableOptions) -> dict[str, str]:
    """Each cell's value in the column under `header`. A cell whose value is always blank is left out."""
    # The table is read as for a trace, since the column may also be part of the cells' names.
    table = read_table(path, COLUMN_NAMES, options)
    cells = keys_of(table).cells
    columns = [*table.columns.values(), *table.places, *table.read_others()]
    headers = [column.header for column in columns]
    found = match_headers(headers, ["group"], {"group": header}).get("group", [])
    if len(found) != 1:
        count = "more than one" if found else "no"
        listed = ", ".join(map(repr, table.headers[:_MOST_NAMED]))
        raise InputError(f"{path}: has {count} column {header!r} for --together; its headers are {listed}")

    column = columns[found[0]]
    groups: dict[str, str] = {}
    pairs = np.unique(cells.codes * len(column.distinct) + column.codes)
    for pair in pairs.tolist():
        cell_code, value_code = divmod(pair, len(column.distinct))
        cell, value = cells.distinct[cell_code], column.distinct[value_code]
        if cell and value and groups.setdefault(cell, value) != value:
            raise InputError(
                f"{path}: cell {cell!r} has both {groups[cell]!r} and {value!r} under {column.header!r}, "
                "and --together needs one value for each cell"
            )
    if not groups:
        raise InputError(f"{path}: column {column.header!r} is empty, so --together has nothing to go by")
    return groups
