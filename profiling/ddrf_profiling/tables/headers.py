"""Find a table's header row, and in it the columns that we know."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.tables.grids import Grid
from ddrf_profiling.tables.names import HINTS, OTHER_MEASURES, PLAIN, VENDORS

MAX_TITLE_ROWS = 100

_MOST_LISTED = 20
_VALUE = re.compile(r"[-+]?[\d.,]+ ?%?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?:\d\d.*")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]|(%)")


class Header(NamedTuple):
    grid: Grid
    row: int
    cells: list[str]
    matches: dict[str, list[int]]  # for each name that was found, its equally good columns


def find_header(grids: list[Grid], names: Sequence[str], mapped: Mapping[str, str]) -> Header | None:
    """The first row that has the most of `names`, or failing any, the first of the widest rows.

    The shape of the rows has chosen a text's separator. Names only overrule that where rows are ragged.
    """
    rows = {grid: _candidates(grid, names, mapped) for grid in grids}
    if grids and grids[0].separator:
        chosen = max(grids, key=lambda grid: _evidence(grid, rows[grid]))
        rows = {chosen: rows[chosen]}
    candidates = [header for headers in rows.values() for header in headers]
    best = max(candidates, key=lambda header: len(header.matches), default=None)
    if best is None or not best.matches:
        widest = max(candidates, key=lambda header: sum(bool(cell.strip()) for cell in header.cells), default=None)
        if widest and _values_in(widest.cells) > len(widest.cells) / 2:
            raise InputError("has no row of headers; add one that names its columns, such as time,enb,rb,ue,mcs")
        return widest
    for other in candidates:
        if other.grid.sheet != best.grid.sheet and other.matches.keys() == best.matches.keys():
            raise InputError(
                f"the sheets {best.grid.sheet!r} and {other.grid.sheet!r} both have the columns; "
                "save the one to read as a file of its own"
            )
    return best


def _evidence(grid: Grid, headers: list[Header]) -> int:
    """How well names bear a separator out. Spaces split names into words that we know, so they need even rows too."""
    best = max(headers, key=lambda header: len(header.matches), default=None)
    if best is None or not best.matches:
        return 0
    if grid.separator != " ":
        return 3 if len(best.matches) > 1 else 1
    with suppress(InputError):
        below = islice((cells for row, cells in grid.rows() if row > best.row and cells), 5)
        return 2 if len(best.matches) > 1 and any(len(cells) == len(best.cells) for cells in below) else 0
    return 0


def _candidates(grid: Grid, names: Sequence[str], mapped: Mapping[str, str]) -> list[Header]:
    """The first rows, but for those of data: they have values, and stand under a full row that has none."""
    headers = []
    width = 0  # of the widest row of words so far
    with suppress(InputError):
        for row, cells in islice(grid.rows(), MAX_TITLE_ROWS):
            filled = sum(bool(cell.strip()) for cell in cells)
            matches = match_headers(cells[:1000], names, mapped)
            if not _values_in(cells):
                width = max(width, filled)
            elif filled <= width and len(matches) < 2:
                continue
            if filled:
                headers.append(Header(grid, row, cells, matches))
    return headers


def _values_in(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell.strip()[:80])) for cell in cells[:1000])


def unit_of(header: str) -> str:
    """What stands in brackets, as in `CPU (%)`. Of several, a percent sign or else the first."""
    units = [(match[1] or match[2] or "").strip().lower() for match in _UNIT.finditer(header[:200])]
    return "%" if "%" in units else next(iter(units), "")


def match_headers(cells: list[str], names: Sequence[str], mapped: Mapping[str, str]) -> dict[str, list[int]]:
    """For each of `names` that is there, its equally good columns."""
    whole, bare, literal = (_indexed(map(form, cells)) for form in (plain, _bare, str.strip))
    matches: dict[str, list[int]] = {}
    for name in (name for name in names if name in mapped):
        ways = (literal.get(mapped[name].strip()), whole.get(plain(mapped[name])), bare.get(plain(mapped[name])))
        if found := next(filter(None, ways), None):
            matches[name] = found
    for table in (PLAIN, _VENDORS):
        for name in (name for name in names if name not in mapped and name not in matches):
            taken = {index for found in matches.values() for index in found}
            spellings = table.get(name, ()) if table is _VENDORS else (plain(name), *table.get(name, ()))
            free = ([i for i in form.get(each, ()) if i not in taken] for each in spellings for form in (whole, bare))
            if found := next(filter(None, free), None):
                matches[name] = found
    return matches


def is_among(header: str, known: Iterable[str]) -> bool:
    return not {plain(header), _bare(header)}.isdisjoint(map(plain, known))


def likeliest(name: str, headers: Iterable[str]) -> list[str]:
    """Those that hint at `name` and measure nothing else, the best first: a mean before a peak, and down before up."""
    others = OTHER_MEASURES.get(name.partition("_")[0])
    return hinting(name, (header for header in headers if not (others and others.search(header[:200]))))


def hinting(name: str, headers: Iterable[str]) -> list[str]:
    """Those that have a word to do with `name`, in the order of `likeliest`."""
    hints, scores = HINTS.get(name.partition("_")[0], ()), {}
    for header in headers:
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).lower())
        # A hint as short as "ue" is also part of "value".
        found = [hint for hint in hints if (hint in "".join(words) if len(hint) > 2 else {hint, f"{hint}s"} & {*words})]
        if found:
            leaning = len({"dl", "downlink", "avg", "mean", "average"} & {*words}) - len(
                {"ul", "uplink", "max"} & {*words}
            )
            scores[header] = (hints.index(found[0]), -len(found), -leaning)
    return sorted(scores, key=scores.__getitem__)


def how_to_name(name: str, headers: Sequence[str], what: str = "headers", likely: Sequence[str] | None = None) -> str:
    """The end of a message about a column that is not there. `likely` replaces a guess from the headers alone."""
    likely = likeliest(name, headers) if likely is None else likely
    ordered = list(dict.fromkeys(filter(None, (*likely, *headers))))
    listed = ", ".join(repr(each[:60]) for each in ordered[:_MOST_LISTED])
    more = f" and {len(ordered) - _MOST_LISTED} more" * (len(ordered) > _MOST_LISTED)
    flag = f"as in --column {shlex.quote(f'{name}={likely[0][:200]}')}" if likely else f"with --column {name}=HEADER"
    return f"its {what} are {listed}{more}. Name the right one, {flag}"


def plain(header: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header[:200]).casefold()))


def _bare(header: str) -> str:
    return plain(_UNIT.sub("", header[:200]))


def _indexed(spellings: Iterable[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for index, spelling in enumerate(spellings):
        if spelling:
            columns.setdefault(spelling, []).append(index)
    return columns


_VENDORS = {name: tuple(map(plain, headers)) for name, headers in VENDORS.items()}
