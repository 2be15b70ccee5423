"""Histograms of the CQI or the MCS, which an export spreads over a column for each index."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

_BIN = re.compile(r"(?P<stem>.*(?:cqi|mcs).*?)[\W_]*(?:bin)?[\W_]*(?<!\d)(?P<index>\d\d?)\]? ?(?:\(.*\))?", re.I)
_LEAST_BINS = 8  # fewer numbered columns are of something else, such as the ranks of MIMO

# The indices that a whole histogram has. MCS 29 to 31 mark retransmissions, and count in no mean.
_WHOLE = {"cqi": (range(16), range(1, 16)), "mcs": (range(28), range(29), range(32))}
_HIGHEST = 28


class Histogram(NamedTuple):
    """Columns that count how often each index occurred. `stem` is their header without the index."""

    stem: str
    columns: dict[int, int]  # by index

    @property
    def is_whole(self) -> bool:
        """Whether it has a bin for every index, without which its mean says nothing."""
        kind = "mcs" if "mcs" in self.stem.lower() else "cqi"
        return any(self.columns.keys() == set(indices) for indices in _WHOLE[kind])

    @property
    def bins(self) -> dict[int, int]:
        """The columns that count in the mean, by index."""
        return {index: column for index, column in self.columns.items() if index <= _HIGHEST}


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
