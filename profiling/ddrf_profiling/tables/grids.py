"""The ways in which a file might be a grid of cells: each separator of a text, or each sheet of a workbook."""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.archives import unpacked
from ddrf_profiling.tables.extents import check_extent
from ddrf_profiling.tables.formats import why_no_table
from ddrf_profiling.tables.percentages import has_percent_formats, percent_cells
from ddrf_profiling.text import MAX_FILE_BYTES, decode, read_bytes, table_encoding

MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384

Rows = Iterator[tuple[int, list[str]]]

_TELLING_ROWS = 200
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE = re.compile(r"[^\r\n]*(?:\r+\n|\r|\n)|[^\r\n]+")


class Grid(NamedTuple):
    """`rows()` starts afresh on each call, and yields row numbers as an editor shows them."""

    rows: Callable[[], Rows]
    separator: str | None = None
    sheet: str | None = None


def grids(path: Path, encoding: str | None) -> list[Grid]:
    """A workbook's sheets, or a text under each separator, with the one that gives the most even rows first."""
    data = read_bytes(path)
    try:
        files = unpacked(data, MAX_FILE_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if len(files) == 1 and (data := next(iter(files.values()))).startswith(_WORKBOOK_MARKS):
        return _sheets(data, path)
    for cause in filter(None, map(why_no_table, files.values())):
        raise InputError(f"{path}: {cause}")
    texts = [decode(each, str(path), encoding or table_encoding(each, str(path))) for each in files.values()]
    if len({each.partition("\n")[0] for each in texts}) > 1:
        names = ", ".join(repr(name[:60]) for name in list(files)[:5])
        raise InputError(f"{path}: holds files that begin differently ({names}); unpack it, and give one of them")
    text = "\n".join(texts)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    split = [Grid(partial(_split, text, each, path), each) for each in (declared[1] if declared else "\t;|, ")]
    return sorted(split, key=_even_rows, reverse=True)  # in a tie, the one that is least likely to be part of a value


def _even_rows(grid: Grid) -> int:
    """How many of the first rows split into the same number of cells, with or without the empty ones at their ends."""
    widths = Counter[tuple[str, int]]()
    with suppress(InputError):  # under the wrong separator a file need not split at all
        for _, cells in islice(grid.rows(), _TELLING_ROWS):
            filled = max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)
            if filled > 1:
                widths.update((("all", len(cells)), ("filled", filled)))
    return max(widths.values(), default=0)


def _split(text: str, separator: str, path: Path) -> Rows:
    lines: Iterator[str] = (match[0] for match in _LINE.finditer(text))
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rest of the file without any complaint from the csv module.
            if reader.line_num > start and cells[-1].endswith(("\n", "\r")) and separator in cells[-1]:
                raise csv.Error("a quote is not closed")
            if len(cells) > MAX_COLUMNS:
                raise csv.Error(f"it has more than the limit of {MAX_COLUMNS:,}")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: cannot be split into cells: {error}") from error


def _sheets(data: bytes, path: Path) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        unpacked(data, MAX_FILE_BYTES)  # a workbook inside an archive has yet to be measured
        check_extent(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
        formats = partial(percent_cells, data, path) if has_percent_formats(data) else lambda _: iter(())
        return [
            Grid(partial(_cells, s.to_python(skip_empty_area=False), partial(formats, s.name)), sheet=s.name)
            for s in sheets
        ]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: is not a workbook that can be read: {error}") from error


def _cells(sheet: Sequence[Sequence[object]], percentages: Callable[[], Iterator[set[int]]]) -> Rows:
    """A cell that shows as 80% holds 0.8."""
    shown = percentages()
    for number, row in enumerate(sheet, 1):
        cells = [_as_text(value) for value in row]
        for column in next(shown, ()):
            if column < len(row) and isinstance(value := row[column], int | float):
                cells[column] = f"{100 * value:.12g}%"
        yield number, cells


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)
