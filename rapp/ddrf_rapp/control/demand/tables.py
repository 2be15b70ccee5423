"""What the forecast remembers, as tables with a column for each eNB.

No column depends on another, so the tables of several sites can stand side by side and be worked on as one. A NumPy
call on a few dozen columns is nearly all overhead, and that is then paid once for all those sites.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise, starmap
from typing import Self

import numpy as np

from ddrf_policies.internal import Floats


class Tables:
    """The base of a memory whose every array attribute is such a table. NaN stands for what is not known yet."""

    def __init__(self) -> None:
        self.ids: Sequence[str] = []

    def align(self, ids: Sequence[str]) -> None:
        """Have a column for each of these eNBs, and forget the others."""
        if ids == self.ids:
            return
        column = {name: index for index, name in enumerate(self.ids)}
        taken = [column.get(name, len(self.ids)) for name in ids]
        for name, table in self._tables():
            blank = np.full((*table.shape[:-1], 1), np.nan, dtype=table.dtype)
            setattr(self, name, np.concatenate((table, blank), axis=-1).take(taken, axis=-1))
        self.ids = ids

    @classmethod
    @contextmanager
    def side_by_side(cls, parts: Sequence[Self]) -> Iterator[Self]:
        """One memory that has the columns of all these. When the block ends well, each has what became of its own."""
        if len(parts) == 1:
            yield parts[0]
            return
        whole = cls()
        for name, _ in whole._tables():
            setattr(whole, name, np.concatenate([getattr(part, name) for part in parts], axis=-1))
        yield whole
        spans = spans_of(part.ids for part in parts)
        for name, table in whole._tables():
            for part, span in zip(parts, spans, strict=True):
                setattr(part, name, table[..., span].copy())  # a view would keep all the others' columns alive

    def _tables(self) -> list[tuple[str, Floats]]:
        return [(name, table) for name, table in vars(self).items() if isinstance(table, np.ndarray)]


def spans_of(sites: Iterable[Sequence[str]]) -> list[slice]:
    """Where the columns of each of these sites' eNBs are, when they stand side by side."""
    return list(starmap(slice, pairwise(accumulate(map(len, sites), initial=0))))


def or_zero(table: Floats) -> Floats:
    """0 in place of what is not known. `np.nan_to_num` takes several times as long, since it also seeks infinities."""
    return np.where(np.isnan(table), 0.0, table)
