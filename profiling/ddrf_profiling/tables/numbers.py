"""Cells to numbers, whichever decimal mark and digit grouping they were saved with."""

import math
import re
from collections.abc import Iterable

BLANKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "\\n", "?", "*", "no data"}
    | {"nil", "/0", "nodata", "invalid"}  # vendors' marks for no value
    | {"#n/a", "#div/0!", "#div/0", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # spreadsheet errors
)

_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., ])\d{3}(\1\d{3})*(?=$|(?!\1)[.,])")


class AmbiguousError(ValueError):
    """It is a number, but it could be either of two."""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal: `2,5` and `1.234,5` prove the comma, `1,234` nothing."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            text = _tidy(cell)
            mark = text[max(text.rfind(","), text.rfind("."))]
            proves = text.count(mark) == 1 and not _EITHER.fullmatch(text)
            if mark not in marks and proves and _read(text, mark) is not None:
                marks.add(mark)
    return marks


def parse_number(cell: str, marks: set[str], separator: str | None) -> float:
    """NaN for a blank. `marks` are the decimal marks in evidence, which settle a cell such as `1,234`."""
    text = _tidy(cell)
    if text.lower() in BLANKS:
        return math.nan
    if _EITHER.fullmatch(text):
        mark = text[-4]
        usual = not marks and (mark == "." or separator == ";")
        if marks != {mark} and not usual:
            raise AmbiguousError(
                f"{cell.strip()!r} may be {text.replace(mark, '')} or {text.replace(mark, '.')}; "
                "save the file with one decimal mark and no thousands separators"
            )
        return float(text.replace(mark, "."))
    value = next((value for mark in ".," if (value := _read(text, mark)) is not None), math.inf)
    if math.isinf(value):
        raise ValueError(f"{cell.strip()[:40]!r} is not a finite number")
    return value


def is_number(cell: str) -> bool:
    try:
        parse_number(cell, {".", ","} & set(cell), None)
    except ValueError:
        return False
    return True


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip().removesuffix("%").rstrip()


def _read(text: str, mark: str) -> float | None:
    if (grouped := _GROUPED.match(text)) and grouped[1] != mark:
        text = text.replace(grouped[1], "")
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if len(text) < 400 and _PLAIN.fullmatch(text) else None
