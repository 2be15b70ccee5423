"""Which cells of an xlsx workbook Excel shows as percentages. The fast reader of values does not tell."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import lru_cache
from pathlib import Path

from ddrf_policies import InputError

_STYLES = "xl/styles.xml"
_PERCENT_STYLE = re.compile(rb"""numFmtId=["'](9|10)["']|formatCode=("[^"]*|'[^']*)%""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def has_percent_formats(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _STYLES in archive.namelist() and bool(_PERCENT_STYLE.search(archive.read(_STYLES)))


def percent_cells(data: bytes, path: Path, sheet: str) -> Iterator[set[int]]:
    """For each row from the first, its columns that are percentages."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(workbook):
            if hasattr(cells := workbook[sheet], "reset_dimensions"):  # a chart has no cells
                cells.reset_dimensions()  # exports often state them wrongly
                for row in cells.iter_rows():
                    yield {column for column, cell in enumerate(row) if _is_percent(cell.number_format)}
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path}: the formats of its cells cannot be read ({error}); save it as CSV") from error


@lru_cache(maxsize=256)
def _is_percent(number_format: str | None) -> bool:
    return "%" in _LITERAL.sub("", number_format or "")
