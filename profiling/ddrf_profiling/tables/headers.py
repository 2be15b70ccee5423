"""What columns and counters are called, how a header row is found by those names, and which are histograms."""

import re
import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.tables.grids import Grid

# In all these names, case, spaces, punctuation and a (unit) do not count.
# Plain spellings of our own names. They are tried for every column before any vendor's name is.
PLAIN = {
    "enb": ("enbid", "id", "cell", "cellid", "cellname"),
    "rb": ("rbs", "prb", "prbs"),
    "ue": ("ues", "users"),
    "ue_id": ("rnti", "crnti", "uernti", "imsi", "supi", "ueindex", "userid", "ranuengapid", "amfuengapid"),
    "time": ("timestamp", "datetime"),
    "rb_dl": ("dlrb", "prbdl", "dlprb"),
    "rb_ul": ("ulrb", "prbul", "ulprb"),
    "mcs_dl": ("dlmcs",),
    "mcs_ul": ("ulmcs",),
    "cpu": ("cpuusage", "cpupercent", "cpupct"),
}

PRB_COUNTERS = (
    "RRU.PrbUsedDl",
    *("L.ChMeas.PRB.DL.Used.Avg", "N.PRB.DL.Used.Avg", "Average Number of Used PDSCH PRBs"),  # Huawei
    *("下行Physical Resource Block被使用的平均个数", "1526726740"),  # the same in Chinese, and by its number
)
PERCENT_OF_PRBS = (
    *("RRU.PrbTotDl", "PRB usage DL", "DL PRB usage", "PRB utilization DL", "PRB util DL", "DL PRB util"),
    *("PRB utilization", "PRB utilisation", "PRB usage", "DL PRB utilisation", "LTE_PrbUtil_DL_pct"),
    *("E-UTRAN Avg PRB usage per TTI DL", "Avg PRB usage per TTI DL", "Perc DL PRB Util", "LTE_5276b"),  # Nokia
    *("DL PRB Utilization", "DL_PRB_UTIL", "Downlink PRB Utilization"),  # Ericsson
    *("DL Resource Block Utilizing Rate", "Resource Block Utilizing Rate Downlink", "DL PRB Usage Rate"),  # Huawei
    *("DL PRB Utilization Rate", "Downlink PRB Utilization Rate", "下行PRB平均利用率", "下行PRB利用率"),  # ZTE
)

# For each of our names, the headers that stand for it, the best first.
VENDORS = {
    "time": (
        *("Period start time", "Start Time", "Begin Time", "Result Time", "Collect Time"),
        *("DATETIME_ID", "Date and time"),
        *("开始时间", "时间"),
    ),
    "date": ("DATE_ID", "Day", "日期"),
    "hour": ("HOUR_ID",),
    "minute": ("MIN_ID",),
    "enb": (
        *("LNCEL name", "NRCEL name", "LNCEL", "LNCEL ID"),  # Nokia
        *("EUtranCellFDD", "EUtranCellTDD", "EUtranCell", "EUtranCell Id", "NRCellDU", "MOID"),  # Ericsson
        *("LocalCell Id", "Object Name", "小区"),  # Huawei
        *("E-UTRAN FDD Cell Name", "E-UTRAN TDD Cell Name", "E-UTRAN Cell Name", "E-UTRAN FDD Cell ID"),  # ZTE
        "小区名称",
        *("ECI", "ECGI", "NCI", "NR Cell Id", "NR Cell Identity", "DN"),
    ),
    "rb": (
        *PRB_COUNTERS,
        *PERCENT_OF_PRBS,
        *("DL PRB", "DL PRBs", "PRB DL", "RB DL", "DL PRB used", "PRB used DL", "PRBs used"),
    ),
    "prbs": ("RRU.PrbAvailDl", "L.ChMeas.PRB.DL.Avail", "N.PRB.DL.Avail.Avg", "DL available PRBs"),
    "ue": (
        *("RRC.ConnMean", "Avg RRC connected users", "Average RRC connected users", "RRC connected users"),
        *("Avg RRC users", "RRC users", "Connected users", "Avg connected users", "Connected UEs", "LTE_Avg_RRC_CU"),
        *("Avg RRC conn UE", "RRC Connected UEs Avg"),  # Nokia
        *("Avg RRC conn users", "Average number of RRC connected users"),  # Ericsson
        *("L.Traffic.User.Avg", "N.User.RRCConn.Avg", "Average User Number", "Avg users", "Average users"),  # Huawei
        *("Ave RRC Connected Ue", "Mean Number of RRC Connection User", "Average RRC Connection Number"),  # ZTE
        "小区内的平均用户数",
        *("RRC连接平均数", "DRB.MeanActiveUeDl", "Avg act UEs DL", "Mean UE DL", "Active users", "nof_ue"),
    ),
    "mcs": (
        *("DL MCS", "MCS DL", "Average MCS", "Avg MCS", "Average DL MCS", "Avg DL MCS", "PDSCH MCS"),
        *("CARR.PDSCHMCSDist", "L.ChMeas.PDSCH.MCS"),  # histograms
    ),
    "cqi": (
        *("Average CQI", "Avg CQI", "CQI Avg", "Mean CQI", "DL CQI", "Average DL CQI", "Avg DL CQI", "平均CQI"),
        *("CARR.WBCQIDist", "L.ChMeas.CQI.DL", "pmRadioUeRepCqiDistr"),  # histograms
    ),
    "reliability": ("可信度",),
    "suspect": ("suspectFlag",),
    # Ericsson's raw counters are sums, and each has another that counts what was summed over.
    "rb_sum": ("pmPrbUsedDlDtch",),
    "rb_count": ("pmPrbAvailDl",),
    "ue_sum": ("pmRrcConnLevSum",),
    "ue_count": ("pmRrcConnLevSamp",),
    # A table with a row for each counter.
    "counter": (
        *("KPI", "KPI name", "Counter name", "Metric", "Metric name"),
        *("Indicator", "Measurement", "Variable", "Name"),
    ),
    "value": ("KPI value", "Counter value", "Metric value"),
}

# The columns in which a source judges its own rows, and the words with which it disowns one.
UNRELIABLE = {"reliability": ("unreliable", "不可信"), "suspect": ("true", "yes", "1")}

# What else tells cells apart, from the widest to the narrowest.
PLACES = (
    *("Site", "Site name", "Site ID", "Node", "Node name", "Node ID", "NE name", "NE ID", "Network element", "DU ID"),
    *("MRBTS name", "MRBTS", "LNBTS name", "LNBTS", "NRBTS name", "ERBS", "ERBS Id", "MeContext", "BTS ID", "BTS name"),
    *("eNodeB Name", "eNodeB Function Name", "eNodeB ID", "eNodeB", "eNB name", "gNodeB Name", "gNodeB ID", "gNB ID"),
    *("Managed Element", "ManagedElement ID", "ENBFunction Name", "Sector", "Sector ID", "Carrier", "Band", "Layer"),
    "Base station",
)

# A header of RBs that has one of these words gives a part of the cell, whether or not it says so with a percent sign.
AS_A_RATE = re.compile(
    r"utili[sz]ation|(?<![a-z])(util|rate|ratio|percent(age)?|perc|pct)(?![a-z])|利用率|占用率", re.I
)

_FLOWS = r"bps|bit|byte|[kmg]b\b|thr(ou|p)|thp|volume|power|dbm?\b|delay|latency|\bms\b"
# What shows that a header is of something else, whatever its other words.
OTHER_MEASURES = {
    "rb": re.compile(rf"{_FLOWS}|cpu|memory|avail", re.I),
    "ue": re.compile(rf"{_FLOWS}|rate|ratio|%|succ|fail|drop|attempt|(?<![a-z])id(?![a-z])", re.I),
    "mcs": re.compile(_FLOWS, re.I),
    "cqi": re.compile(rf"{_FLOWS}|ratio|%", re.I),
}

# Parts of a header that make it a likely one, for a message. The weightiest come first.
HINTS = {
    "time": ("time", "date", "period", "hour"),
    "enb": ("cell", "object", "enb", "site", "name", "node"),
    "rb": ("prb", "resourceblock", "rb", "util", "load", "usage"),
    "ue": ("connected", "user", "rrc", "ue", "phone", "attached"),
    "mcs": ("mcs", "modulation"),
    "cqi": ("cqi",),
    "cpu": ("cpu", "processor", "core", "load"),
}

MAX_TITLE_ROWS = 100

_MOST_LISTED = 20
_VALUE = re.compile(r"[-+]?[\d.,]+ ?%?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?:\d\d.*")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]|(%)")

_BIN = re.compile(r"(?P<stem>.*(?:cqi|mcs).*?)[\W_]*(?:bin)?[\W_]*(?<!\d)(?P<index>\d\d?)\]? ?(?:\(.*\))?", re.I)
_LEAST_BINS = 8  # fewer numbered columns are of something else, such as the ranks of MIMO

# The indices that a whole histogram has. MCS 29 to 31 mark retransmissions, and count in no mean.
_WHOLE_HISTOGRAMS = {"cqi": (range(16), range(1, 16)), "mcs": (range(28), range(29), range(32))}
_HIGHEST_BIN = 28


class Header(NamedTuple):
    """A row of a grid that may be its header, and the names that were found in it."""

    grid: Grid
    row: int
    cells: list[str]
    matches: dict[str, list[int]]  # for each name that was found, its equally good columns


class Histogram(NamedTuple):
    """Columns that count how often each CQI or MCS index occurred. `stem` is their header without the index."""

    stem: str
    columns: dict[int, int]  # by index

    @property
    def is_whole(self) -> bool:
        """Whether it has a bin for every index, without which its mean says nothing."""
        kind = "mcs" if "mcs" in self.stem.lower() else "cqi"
        return any(self.columns.keys() == set(indices) for indices in _WHOLE_HISTOGRAMS[kind])

    @property
    def bins(self) -> dict[int, int]:
        """The columns that count in the mean, by index."""
        return {index: column for index, column in self.columns.items() if index <= _HIGHEST_BIN}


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
        widest = max(candidates, key=lambda header: _filled(header.cells), default=None)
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


def match_headers(cells: list[str], names: Sequence[str], mapped: Mapping[str, str]) -> dict[str, list[int]]:
    """For each of `names` that a row of headers has, its equally good columns.

    The user's `mapped` headers go first, then plain spellings, then vendors' names. No column is guessed twice.
    """
    literal = _indexed(cell.strip() for cell in cells)
    whole = _indexed(map(_plain, cells))
    bare = _indexed(map(_bare, cells))
    matches: dict[str, list[int]] = {}

    def first_free(spellings: Iterable[str]) -> list[int]:
        taken = {index for columns in matches.values() for index in columns}
        for spelling in spellings:
            for by_spelling in (whole, bare):
                free = [index for index in by_spelling.get(spelling, ()) if index not in taken]
                if free:
                    return free
        return []

    for name in (name for name in names if name in mapped):
        header = mapped[name]
        found = literal.get(header.strip()) or whole.get(_plain(header)) or bare.get(_plain(header))
        if found:
            matches[name] = found
    unmapped = [name for name in names if name not in mapped]
    by_plain_name = [(name, (_plain(name), *PLAIN.get(name, ()))) for name in unmapped]
    by_vendor = [(name, _VENDORS.get(name, ())) for name in unmapped]
    for name, spellings in by_plain_name + by_vendor:
        found = [] if name in matches else first_free(spellings)
        if found:
            matches[name] = found
    return matches


def is_among(header: str, known: Iterable[str]) -> bool:
    """Whether a header, with or without its unit, is a spelling of one of the `known` names."""
    return not {_plain(header), _bare(header)}.isdisjoint(map(_plain, known))


def is_a_cqi(header: str) -> bool:
    """Whether a header or a counter is of the CQI, which runs to 15 and must not be taken for the MCS."""
    return "cqi" in header.lower() and "mcs" not in header.lower()


def is_in_percent(header: str) -> bool:
    """Whether a header of RBs gives a part of the cell, and not a number of PRBs."""
    unit = unit_of(header)
    return unit == "%" or is_among(header, PERCENT_OF_PRBS) or (not unit and bool(AS_A_RATE.search(header)))


def unit_of(header: str) -> str:
    """A header's unit, which stands in brackets as in `CPU (%)`. Of several, a percent sign or else the first."""
    units = [(match[1] or match[2] or "").strip().lower() for match in _UNIT.finditer(header[:200])]
    return "%" if "%" in units else next(iter(units), "")


def likeliest(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that hint at `name` and measure nothing else, the best first."""
    others = OTHER_MEASURES.get(name.partition("_")[0])
    return hinting(name, (header for header in headers if not (others and others.search(header[:200]))))


def hinting(name: str, headers: Iterable[str]) -> list[str]:
    """The headers with a word to do with `name`, the best first: a mean before a peak, and down before up."""
    hints = HINTS.get(name.partition("_")[0], ())
    scores = {}
    for header in headers:
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).lower())
        # A hint as short as "ue" is also part of "value".
        found = [hint for hint in hints if (hint in "".join(words) if len(hint) > 2 else {hint, f"{hint}s"} & {*words})]
        if found:
            for_it = len({"dl", "downlink", "avg", "mean", "average"} & {*words})
            against_it = len({"ul", "uplink", "max"} & {*words})
            scores[header] = (hints.index(found[0]), -len(found), against_it - for_it)
    return sorted(scores, key=scores.__getitem__)


def how_to_name(name: str, headers: Sequence[str], what: str = "headers") -> str:
    """The end of a message about a column that is not there."""
    return how_to_name_all({name: likeliest(name, headers)}, headers, what)


def how_to_name_all(likely: Mapping[str, Sequence[str]], headers: Sequence[str], what: str = "headers") -> str:
    """The end of a message about columns that are not there, each of which has its `likely` headers."""
    ordered = list(dict.fromkeys(filter(None, chain(*likely.values(), headers))))
    listed = ", ".join(repr(each[:60]) for each in ordered[:_MOST_LISTED])
    more = f" and {len(ordered) - _MOST_LISTED} more" if len(ordered) > _MOST_LISTED else ""
    flags = [shlex.quote(f"{name}={found[0][:200] if found else 'HEADER'}") for name, found in likely.items()]
    ones = "ones" if len(likely) > 1 else "one"
    how = "as in" if any(likely.values()) else "with"
    return f"its {what} are {listed}{more}. Name the right {ones}, {how} --column {' --column '.join(flags)}"


def histograms_in(headers: Sequence[str]) -> list[Histogram]:
    """The runs of headers that differ only in a last number, and that are about the CQI or the MCS."""
    found: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for column, header in enumerate(headers[:1000]):
        match = _BIN.fullmatch(header[:80])
        if match:
            found[match["stem"]][int(match["index"])] = column
    return [Histogram(stem, columns) for stem, columns in found.items() if len(columns) >= _LEAST_BINS]


def folded(headers: Sequence[str], histograms: Sequence[Histogram]) -> list[str]:
    """The headers without those of bins. A whole histogram's stem stands in the place of its first one."""
    kept = list(headers)
    for histogram in histograms:
        for column in histogram.columns.values():
            kept[column] = ""
        if histogram.is_whole and histogram.stem not in headers:
            kept[min(histogram.columns.values())] = histogram.stem
    return kept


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
    """The first rows that may be the header. Rows of data are not: they have values, under a full row with none."""
    headers = []
    width = 0  # of the widest row of words so far
    with suppress(InputError):
        for row, cells in islice(grid.rows(), MAX_TITLE_ROWS):
            filled = _filled(cells)
            matches = match_headers(cells[:1000], names, mapped)
            if not _values_in(cells):
                width = max(width, filled)
            elif filled <= width and len(matches) < 2:
                continue
            if filled:
                headers.append(Header(grid, row, cells, matches))
    return headers


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _values_in(cells: list[str]) -> int:
    """How many cells look like a number, a date or a time."""
    return sum(1 for cell in cells[:1000] if _VALUE.fullmatch(cell.strip()[:80]))


def _plain(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header[:200]).casefold()))


def _bare(header: str) -> str:
    """A header's plain spelling without its unit."""
    return _plain(_UNIT.sub("", header[:200]))


def _indexed(spellings: Iterable[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for index, spelling in enumerate(spellings):
        if spelling:
            columns.setdefault(spelling, []).append(index)
    return columns


_VENDORS = {name: tuple(map(_plain, headers)) for name, headers in VENDORS.items()}
