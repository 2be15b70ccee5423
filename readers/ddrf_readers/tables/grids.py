"""The ways in which a file might be a grid of cells: each separator of a text, or each sheet of a workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_readers.archives import unpacked
from ddrf_readers.tables.percentages import has_percent_formats, percent_cells
from ddrf_readers.text import MAX_FILE_BYTES, decode, read_bytes

MAX_ROWS = 10_000_000

Rows = Iterator[tuple[int, list[str]]]

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE = re.compile(r"[^\r\n]*(?:\r+\n|\r|\n)|[^\r\n]+")


class Grid(NamedTuple):
    """`rows()` starts afresh on each call, and yields row numbers as an editor shows them."""

    rows: Callable[[], Rows]
    separator: str | None = None
    sheet: str | None = None


def grids(path: Path, encoding: str | None) -> list[Grid]:
    data = read_bytes(path)
    try:
        files = unpacked(data, MAX_FILE_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if len(files) == 1 and (data := next(iter(files.values()))).startswith(_WORKBOOK_MARKS):
        return _sheets(data, path)
    texts = [decode(each, str(path), encoding) for each in files.values()]
    if len({each.partition("\n")[0] for each in texts}) > 1:
        names = ", ".join(repr(name[:60]) for name in list(files)[:5])
        raise InputError(f"{path}: holds files that begin differently ({names}); unpack it, and give one of them")
    text = "\n".join(texts)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    return [Grid(partial(_split, text, each, path), each) for each in (declared[1] if declared else ",;\t| ")]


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
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: cannot be split into cells: {error}") from error


def _sheets(data: bytes, path: Path) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        unpacked(data, MAX_FILE_BYTES)  # a workbook inside an archive has yet to be measured
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
        formats = partial(percent_cells, data, path) if has_percent_formats(data) else lambda _: iter(())
        return [
            Grid(partial(_cells, s.to_python(skip_empty_area=False), partial(formats, s.name)), sheet=s.name)
            for s in sheets
        ]
    except (CalamineError, zipfile.BadZipFile, InputError) as error:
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
