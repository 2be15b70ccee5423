"""Find a table's header row, and in it the columns that we know."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.tables.grids import Grid

MAX_TITLE_ROWS = 100

_ALIASES = {
    "enb": ("enbid", "id", "cell", "cellid", "cellname"),
    "rb": ("rbs", "prb", "prbs"),
    "ue": ("ues", "users"),
    "time": ("timestamp", "datetime"),
    "rb_dl": ("dlrb", "prbdl", "dlprb"),
    "rb_ul": ("ulrb", "prbul", "ulprb"),
    "mcs_dl": ("dlmcs",),
    "mcs_ul": ("ulmcs",),
    "cpu": ("cpuusage", "cpupercent", "cpupct"),
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]|(%)")


class Header(NamedTuple):
    grid: Grid
    row: int
    cells: list[str]
    matches: dict[str, list[int]]  # for each name that was found, its equally good columns


def find_header(grids: list[Grid], names: Sequence[str], mapped: Mapping[str, str]) -> Header | None:
    """The first row that has the most of `names`, or failing any, the first of the widest rows."""
    candidates = []
    for grid in grids:
        # Under the wrong separator a file need not split at all.
        with suppress(InputError):
            for row, cells in islice(grid.rows(), MAX_TITLE_ROWS):
                if any(cell.strip() for cell in cells):
                    candidates.append(Header(grid, row, cells, _match(cells[:1000], names, mapped)))
    best = max(candidates, key=lambda header: len(header.matches), default=None)
    if best is None or not best.matches:
        return max(candidates, key=lambda h: len(h.cells) * (h.grid.separator != " "), default=None)
    for other in candidates:
        if other.grid.sheet != best.grid.sheet and other.matches.keys() == best.matches.keys():
            raise InputError(
                f"the sheets {best.grid.sheet!r} and {other.grid.sheet!r} both have the columns; "
                "save the one to read as a file of its own"
            )
    return best


def unit_of(header: str) -> str:
    """What stands in brackets, as in `CPU (%)`."""
    match = _UNIT.search(header)
    return (match[1] or match[2] or "").strip().lower() if match else ""


def _match(cells: list[str], names: Sequence[str], mapped: Mapping[str, str]) -> dict[str, list[int]]:
    whole = [_plain(cell) for cell in cells]
    bare = [_plain(_UNIT.sub("", cell[:200])) for cell in cells]
    literal = [cell.strip() for cell in cells]
    matches: dict[str, list[int]] = {}
    for name in sorted(names, key=lambda name: name not in mapped):
        target = mapped.get(name, name)
        ways = [(literal, target.strip())] if name in mapped else []
        ways += [(whole, _plain(target)), (bare, _plain(target))]
        taken = set()
        if name not in mapped:
            ways += [(form, alias) for alias in _ALIASES.get(name, ()) for form in (whole, bare)]
            taken = {index for found in matches.values() for index in found}
        for spellings, wanted in ways:
            found = [i for i, spelling in enumerate(spellings) if wanted and spelling == wanted and i not in taken]
            if found:
                matches[name] = found
                break
    return matches


def _plain(header: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header[:200]).casefold()))
