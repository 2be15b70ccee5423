"""From a file to a `Table`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ddrf_policies import InputError
from ddrf_profiling.tables.body import Column, read_columns
from ddrf_profiling.tables.grids import Grid, grids
from ddrf_profiling.tables.headers import Header, find_header, how_to_name, is_among
from ddrf_profiling.tables.names import PLACES, PLAIN, VENDORS
from ddrf_profiling.tables.shapes import by_cell, by_counter
from ddrf_profiling.tables.table import Table, holds_times

_LONG = ("counter", "value")
_PLACES = (*PLACES, "enb", *PLAIN["enb"], *VENDORS["enb"])
_MOST_OTHERS = 200


@dataclass(frozen=True)
class TableOptions:
    """`columns` maps our names to a file's headers. `encoding` is needed only where detection goes wrong."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None


def read_table(path: Path, names: Sequence[str], options: TableOptions | None = None) -> Table:
    """Read those of the columns `names` that the file has."""
    options = options or TableOptions()
    if unknown := [name for name in options.columns if name not in (*names, *_LONG)]:
        raise InputError(f"--column {unknown[0]}: is not one of {', '.join(names)}")
    header, shape = _laid_out(path, names, options)
    headers = [" ".join(cell.split()) for cell in header.cells]
    for name, found in header.matches.items():
        if len(found) > 1 and name != "enb":
            both = " and ".join(f"{headers[index]!r} (column {index + 1})" for index in found[:2])
            raise InputError(f"{path}: {both} could both be {name}; rename one, or give --column {name}=HEADER")
    for name in (name for name in options.columns if name in names and name not in header.matches):
        raise InputError(f"{path}: has no header {options.columns[name]!r} for {name}; {how_to_name(name, headers)}")
    named = {name: found[0] for name, found in header.matches.items()}
    unnamed = [index for index in range(len(headers)) if index not in named.values()]
    places = [index for index in unnamed[:1000] if is_among(headers[index], _PLACES)] if "enb" in names else []
    places.sort(key=lambda index: is_among(headers[index], PLACES))  # a cell's own name is the best to show
    rows, columns = read_columns(
        path, header if named else header._replace(grid=Grid(lambda: iter(()))), [*named.values(), *places]
    )
    if named and not len(rows):
        raise InputError(f"{path}: has no rows under its header")

    def read_others() -> list[Column]:
        others = [index for index in unnamed if index not in places][:_MOST_OTHERS]
        found = read_columns(path, header, others, quietly=True)[1].values() if others else ()
        return [column for column in found if column.distinct]  # under unknown headers there may be no rows

    known = {name: columns[index] for name, index in named.items()}
    return Table(path, headers, rows, header.grid.separator, known, [columns[i] for i in places], read_others, shape)


def has_times(path: Path, options: TableOptions) -> bool:
    """Whether a table of eNBs is a trace. One date for all its rows does not make it one."""
    names = ("time", "date", "hour", "enb", "rb", "ue", *_LONG)
    header = _header(path, grids(path, options.encoding), names, options.columns)
    if header.matches.keys() & {"time", "hour"}:
        return True
    _, columns = read_columns(path, header, range(min(len(header.cells), _MOST_OTHERS)), quietly=True)
    dates = header.matches.get("date", ())
    return any(len(each.distinct) > 1 and (index in dates or holds_times(each)) for index, each in columns.items())


def _laid_out(path: Path, names: Sequence[str], options: TableOptions) -> tuple[Header, str]:
    """The header, once the table has a row for each sample; and how it was laid out before."""
    header = _header(path, grids(path, options.encoding), (*names, *_LONG), options.columns)
    has_loads = any(name.startswith(("rb", "cpu")) for name in header.matches)
    if not has_loads and header.matches.keys() >= set(_LONG):
        return _header(path, [by_counter(path, header)], names, options.columns), "a row for each counter"
    header = header._replace(matches={name: found for name, found in header.matches.items() if name in names})
    if "time" in names and (grid := by_cell(path, header, options.columns)):
        return _header(path, [grid], names, options.columns), "a column for each cell"
    return header, ""


def _header(path: Path, candidates: list[Grid], names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    try:
        header = find_header(candidates, names, mapped)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if header is None:
        raise InputError(f"{path}: is empty")
    return header
