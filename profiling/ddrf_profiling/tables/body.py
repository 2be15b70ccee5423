"""The rows under a header, as columns, without the clutter that exports put among them."""

import logging
import re
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Indices
from ddrf_profiling.tables.grids import Rows
from ddrf_profiling.tables.headers import Header

log = logging.getLogger(__name__)

_TOTALS = re.compile(r"((grand |sub-?)?totals?|sum|average|mean|avg|合计|总计):?|total\b\W*\d+ (records|rows)\W*", re.I)
_NUMBER = re.compile(r"[-+]?[\d.,]+ ?%?")


class Column(NamedTuple):
    """Exports repeat themselves, so each distinct cell is kept, and converted, once."""

    header: str
    distinct: list[str]
    codes: Indices


def read_columns(
    path: Path, header: Header, wanted: Iterable[int], quietly: bool = False
) -> tuple[Indices, dict[int, Column]]:
    """The number of each row, and the `wanted` columns."""
    numbers, left_out = array("q"), list[int]()
    columns = {index: (dict[str, int](), array("q")) for index in wanted}
    fill = [(index, seen, codes.append) for index, (seen, codes) in columns.items()]
    for number, cells in data_rows(path, header, left_out):
        numbers.append(number)
        for index, seen, append in fill:
            append(seen.setdefault(cells[index].strip(), len(seen)))
    if left_out and not quietly:
        log.warning("%s: left out %d row(s) of totals or notes (row %s)", path, len(left_out), some_rows(left_out))
    return np.array(numbers, np.intp), {
        index: Column(" ".join(header.cells[index].split()), list(seen), np.array(codes, np.intp))
        for index, (seen, codes) in columns.items()
    }


def data_rows(path: Path, header: Header, left_out: list[int]) -> Rows:
    """Each as wide as the header. The numbers of rows of totals or notes go into `left_out`."""
    width = len(header.cells)
    labels = {0, *(found[0] for name, found in header.matches.items() if name in ("enb", "time", "date"))}
    for number, cells in _below(header):
        if len(cells) != width:
            cells = _fitted(cells, width, f"{path}, row {number}")
        is_total = any(_TOTALS.fullmatch(cells[index].strip()) for index in labels)
        if is_total or _is_note(cells) or (number == header.row + 1 and _is_second_header(cells)):
            left_out.append(number)
        else:
            yield number, cells


def some_rows(numbers: Iterable[int]) -> str:
    listed = [str(number) for number, _ in zip(numbers, range(4), strict=False)]
    return ", ".join(listed[:3]) + ", ..." * (len(listed) > 3)


def _below(header: Header) -> Iterator[tuple[int, list[str]]]:
    rows = header.grid.rows()
    return ((n, cells) for n, cells in rows if n > header.row and cells != header.cells and not _is_filler(cells))


def _is_filler(cells: list[str]) -> bool:
    """An empty row, or a comment such as srsRAN's `#eof`."""
    first = cells[0].strip() if cells else ""
    return (not first or first[0] == "#") and not "".join(cells[1:]).strip()


def _is_note(cells: list[str]) -> bool:
    """A few words on a line of their own, such as when the export was made."""
    is_alone = len(cells) > 2 and not cells[1] and not "".join(cells[2:]).strip()
    return is_alone and bool(re.search(r"[^\W\d]{3}.* \S", cells[0][:200]))


def _is_second_header(cells: list[str]) -> bool:
    """Nokia puts the KPIs' ids under their names, and others put units."""
    return not cells[0].strip() and not any(_NUMBER.fullmatch(cell.strip()) for cell in cells)


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    if "".join(cells[width:]).strip():
        raise InputError(
            f"{place}: has {len(cells)} cells under {width} headers; a value that contains the separator needs quotes"
        )
    return cells + [""] * (width - len(cells))
