"""How far a workbook's sheets really reach. A sheet is read as a full grid, so one stray cell can cost gigabytes."""

import io
import re
import zipfile

from ddrf_policies import InputError

MAX_SHEET_CELLS = 20_000_000

_FILLED_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,9})(\d{1,18})["'][^<>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_REPEATED = re.compile(rb"""-repeated=["'](\d{1,18})""")


def check_extent(workbook: bytes) -> None:
    """Raise `InputError` if the sheets of an xlsx or ods file span too many cells. An xls file cannot."""
    if not workbook.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        extents = []
        for name in archive.namelist():
            if name == "content.xml":
                extents += _of_ods(archive.read(name))
            elif name.lower().endswith(".xml"):
                extents.append(_of_xlsx(archive.read(name)))
    if sum(rows * columns for rows, columns in extents) > MAX_SHEET_CELLS:
        rows, columns = max(extents, key=lambda extent: extent[0] * extent[1])
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, past the limit of {MAX_SHEET_CELLS:,} cells; "
            "delete any stray cells, or save it as CSV"
        )


def _of_xlsx(sheet: bytes) -> tuple[int, int]:
    last_row = 0
    columns = set()
    for cell in _FILLED_XLSX_CELL.finditer(sheet):
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    numbers = (sum((letter - 64) * 26**place for place, letter in enumerate(each.upper()[::-1])) for each in columns)
    return last_row, max(numbers, default=0)


def _of_ods(content: bytes) -> list[tuple[int, int]]:
    extents = [(0, 0)]
    row = column = 0
    for tag in _ODS_TAG.finditer(content):
        count = int(repeated[1]) if (repeated := _REPEATED.search(tag[2])) else 1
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
