"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from ddrf_policies.internal import writing_to

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")


def write_rows(file: TextIO, header: Sequence[str] | None, rows: Iterable[Iterable[object]]) -> None:
    """Write a table, or without a header some more of its rows."""
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table to a file in UTF-8, or raise `InputError`. None and NaN are blank cells."""
    with writing_to(path), path.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, header, rows)


def _inert(cell: object) -> object:
    """A cell as it is written. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.12g}"
    return cell
