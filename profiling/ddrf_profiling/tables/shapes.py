"""Tables with a row for each counter, or a column for each cell, laid out as the usual one row for each sample."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from ddrf_profiling.tables.body import data_rows
from ddrf_profiling.tables.grids import Grid, Rows
from ddrf_profiling.tables.headers import Header, hinting, match_headers, unit_of
from ddrf_profiling.tables.numbers import is_number

_TIMES = ("time", "date", "hour", "minute")
_LOADS = ("rb", "ue", "mcs")
_OTHER_MEASURES = re.compile(r"thr|thp|volume|traffic|rate|avail|bytes|bps|drop|succ|率|数", re.IGNORECASE)


def by_counter(path: Path, header: Header) -> Grid:
    """The counters become columns. Rows belong together if they agree in all that does not follow from the counter."""
    counter, value = header.matches["counter"][0], header.matches["value"][0]
    rows, known = list(data_rows(path, header, [])), {index for found in header.matches.values() for index in found}
    others = [index for index in range(len(header.cells)) if index not in (counter, value)]
    counters = list(dict.fromkeys(cells[counter].strip() for _, cells in rows))
    keys = [
        i for i in others if i in known or len(counters) < len({(c[counter], c[i]) for _, c in rows}) < len(rows) / 1.5
    ]
    unit = next((index for index in others if header.cells[index].strip().lower() in ("unit", "units")), None)
    titles = {
        c[counter].strip(): c[counter] + (f" ({c[unit]})" if unit is not None and c[unit] else "") for _, c in rows
    }
    samples: list[tuple[int, tuple[str, ...], dict[str, str]]] = []
    newest: dict[tuple[str, ...], dict[str, str]] = {}
    for number, cells in rows:
        key, name = tuple(cells[index] for index in keys), cells[counter].strip()
        if key not in newest or name in newest[key]:  # a repeat starts a sample of its own
            samples.append((number, key, {}))
            newest[key] = samples[-1][2]
        newest[key][name] = cells[value]

    def laid_out() -> Rows:
        yield header.row, [*(header.cells[index] for index in keys), *map(titles.__getitem__, counters)]
        yield from ((number, [*key, *(values.get(name, "") for name in counters)]) for number, key, values in samples)

    return header.grid._replace(rows=laid_out)


def by_cell(path: Path, header: Header, mapped: Mapping[str, str]) -> Grid | None:
    """None unless all the columns but the time are named after cells, alone or with a load as in `hill rb`."""
    times = [found[0] for name, found in header.matches.items() if name in _TIMES]
    rest = {index: cell.strip() for index, cell in enumerate(header.cells) if index not in times and cell.strip()}
    if not times or (header.matches.keys() | mapped.keys()) - set(_TIMES):
        return None
    first_rows = [row for _, row in islice(data_rows(path, header, []), 20)]
    rest = {index: text for index, text in rest.items() if any(is_number(row[index]) for row in first_rows)}
    parts = {index: _cell_and_load(text) for index, text in rest.items()}
    if len(rest) < 2 or any(_is_a_measure(cell) for cell, _ in parts.values()):
        return None
    cells: dict[str, dict[str, int]] = {}
    for index, (cell, load) in parts.items():
        cells.setdefault(cell, {})[load] = index
    if sum(map(len, cells.values())) < len(rest):
        return None
    loads = [load for load in _LOADS if any(load in columns for columns in cells.values())]
    in_percent = any(unit_of(rest[columns["rb"]]) == "%" for columns in cells.values() if "rb" in columns)

    def laid_out() -> Rows:
        titles = [f"{load} (%)" if load == "rb" and in_percent else load for load in loads]
        yield header.row, [*(header.cells[index] for index in times), "enb", *titles]
        for number, row in data_rows(path, header, []):
            for cell, columns in cells.items():
                values = (row[columns[load]] if load in columns else "" for load in loads)
                yield number, [*(row[index] for index in times), cell, *values]

    return header.grid._replace(rows=laid_out)


def _cell_and_load(text: str) -> tuple[str, str]:
    text = re.sub(r"\s*(\(%\)|\[%\]|%)", "", text[:200])
    for gap in re.finditer(r"[ _.:/|-]+", text):
        before, after = text[: gap.start()], text[gap.end() :]
        for cell, load in ((before, after), (after, before)):
            if cell and (found := match_headers([load], _LOADS, {})):
                return cell, next(iter(found))
    return text, "rb"


def _is_a_measure(text: str) -> bool:
    return bool(_OTHER_MEASURES.search(text)) or any(hinting(kind, [text]) for kind in (*_LOADS, "cpu"))
