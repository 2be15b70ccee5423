"""What the forecast remembers, as tables with a column for each eNB."""

from collections.abc import Sequence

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

    def _tables(self) -> list[tuple[str, Floats]]:
        return [(name, table) for name, table in vars(self).items() if isinstance(table, np.ndarray)]


def or_zero(table: Floats) -> Floats:
    """0 in place of what is not known. `np.nan_to_num` takes several times as long, since it also seeks infinities."""
    return np.where(np.isnan(table), 0.0, table)
