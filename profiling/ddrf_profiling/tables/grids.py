"""The ways in which a file might be a grid of cells: each separator of a text, or each sheet of a workbook."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.archives import unpacked
from ddrf_profiling.text import MAX_FILE_BYTES, decode, read_bytes, table_encoding

MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 2**20
MAX_SHEET_CELLS = 20_000_000

Rows = Iterator[tuple[int, list[str]]]

_TELLING_ROWS = 200
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE = re.compile(r"[^\r\n]*(?:\r+\n|\r|\n)|[^\r\n]+")

_AS_CSV = "save it as CSV"
_UNPACK = "unpack it, or pack it as gzip or zip"
_FORMATS = {
    b"PAR1": f"a Parquet file; {_AS_CSV}, as with pandas.read_parquet(FILE).to_csv('trace.csv')",
    b"ARROW1": f"an Arrow file; {_AS_CSV}",
    b"\x89HDF": f"an HDF5 file; {_AS_CSV}",
    b"SQLite format 3": f"a SQLite database; {_AS_CSV}, or use `ddrf export` for a store of ours",
    b"%PDF": "a PDF; export the figures as CSV or xlsx",
    b"\xfd7zXZ": f"packed with xz; {_UNPACK}",
    b"BZh91AY": f"packed with bzip2; {_UNPACK}",
    b"7z\xbc\xaf": f"packed with 7-Zip; {_UNPACK}",
    b"Rar!\x1a": f"packed with RAR; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"packed with Zstandard; {_UNPACK}",
}
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')

AS_A_TABLE = "write a row for each time and cell as CSV, with the columns time,enb,rb,ue,mcs"

_STYLES = "xl/styles.xml"
_PERCENT_STYLE = re.compile(rb"""numFmtId=["'](9|10)["']|formatCode=("[^"]*|'[^']*)%""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')

_FILLED_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,9})(\d{1,18})["'][^<>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_REPEATED = re.compile(rb"""-repeated=["'](\d{1,18})""")


class Grid(NamedTuple):
    """A file as rows of cells. `rows()` starts afresh on each call, and numbers the rows as an editor does."""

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
    contents = list(files.values())
    if len(contents) == 1 and contents[0].startswith(_WORKBOOK_MARKS):
        return _sheets(contents[0], path)
    for content in contents:
        cause = _why_no_table(content)
        if cause:
            raise InputError(f"{path}: {cause}")
    texts = [decode(each, str(path), encoding or table_encoding(each, str(path))) for each in contents]
    if len({each.partition("\n")[0] for each in texts}) > 1:
        names = ", ".join(repr(name[:60]) for name in list(files)[:5])
        raise InputError(f"{path}: holds files that begin differently ({names}); unpack it, and give one of them")
    text = "\n".join(texts)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    split = [Grid(partial(_split, text, each, path), each) for each in (declared[1] if declared else "\t;|, ")]
    return sorted(split, key=_even_rows, reverse=True)  # in a tie, the one that is least likely to be part of a value


def _why_no_table(data: bytes) -> str | None:
    """Name a file that is no table for what it is, so that nobody is sent to look for an encoding."""
    for mark, kind in _FORMATS.items():
        if data.startswith(mark):
            return f"is {kind}"
    if _JSON.match(data[:4096]):
        return f"is JSON, and not a table; {AS_A_TABLE}"
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if data.find(b"\n", start, start + MAX_LINE_BYTES) < 0 and data.find(b"\r", start, start + MAX_LINE_BYTES) < 0:
            return f"has a line that is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
    return None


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
        _check_extent(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        has_percentages = _has_percent_formats(data)
        sheets = []
        for name in workbook.sheet_names:
            values = workbook.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)
            percentages = partial(_percent_cells, data, path, name) if has_percentages else None
            sheets.append(Grid(partial(_cells, values, percentages), sheet=name))
        return sheets
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: is not a workbook that can be read: {error}") from error


def _cells(sheet: Sequence[Sequence[object]], percentages: Callable[[], Iterator[set[int]]] | None) -> Rows:
    """A sheet's rows as text. A cell that shows as 80% holds 0.8, and is given as it shows."""
    shown = percentages() if percentages else iter(())
    for number, row in enumerate(sheet, 1):
        cells = [_as_text(value) for value in row]
        for column in next(shown, ()):
            value = row[column] if column < len(row) else None
            if isinstance(value, int | float):
                cells[column] = f"{100 * value:.12g}%"
        yield number, cells


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _has_percent_formats(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _STYLES in archive.namelist() and bool(_PERCENT_STYLE.search(archive.read(_STYLES)))


def _percent_cells(data: bytes, path: Path, sheet: str) -> Iterator[set[int]]:
    """For each row of a sheet, the columns that Excel shows as percentages. calamine does not tell."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(workbook):
            cells = workbook[sheet]
            if hasattr(cells, "reset_dimensions"):  # a chart has no cells
                cells.reset_dimensions()  # exports often state them wrongly
                for row in cells.iter_rows():
                    yield {column for column, cell in enumerate(row) if _is_percent(cell.number_format)}
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path}: the formats of its cells cannot be read ({error}); save it as CSV") from error


@lru_cache(maxsize=256)
def _is_percent(number_format: str | None) -> bool:
    return "%" in _LITERAL.sub("", number_format or "")


def _check_extent(workbook: bytes) -> None:
    """Raise `InputError` if the sheets of an xlsx or ods file span too many cells. An xls file cannot.

    A sheet is read as a full grid, so one stray cell can cost gigabytes.
    """
    if not workbook.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        extents = []
        for name in archive.namelist():
            if name == "content.xml":
                extents += _ods_extents(archive.read(name))
            elif name.lower().endswith(".xml"):
                extents.append(_xlsx_extent(archive.read(name)))
    if sum(rows * columns for rows, columns in extents) > MAX_SHEET_CELLS:
        rows, columns = max(extents, key=lambda extent: extent[0] * extent[1])
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, past the limit of {MAX_SHEET_CELLS:,} cells; "
            "delete any stray cells, or save it as CSV"
        )


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    """The last row and column of an xlsx sheet that hold anything."""
    last_row = 0
    columns = set()
    for cell in _FILLED_XLSX_CELL.finditer(sheet):
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    numbers = (sum((letter - 64) * 26**place for place, letter in enumerate(each.upper()[::-1])) for each in columns)
    return last_row, max(numbers, default=0)


def _ods_extents(content: bytes) -> list[tuple[int, int]]:
    """For each sheet of an ods file, the last row and column that hold anything, with repeats counted."""
    extents = [(0, 0)]
    row = column = 0
    for tag in _ODS_TAG.finditer(content):
        repeated = _REPEATED.search(tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            extents.append((0, 0))
            row = 0
        elif tag[1] == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"office:" in tag[2] or b"formula" in tag[2] or not tag[2].endswith(b"/"):
                extents[-1] = row, max(extents[-1][1], column)
    return extents
