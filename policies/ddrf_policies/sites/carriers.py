"""The cells that a site's eNBs are on. Each has RBs of its own, which its slices share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask


class Carriers(NamedTuple):
    """Which carrier each eNB is on, with a column for each eNB.

    Where all eNBs draw on the site's RBs alone, those are its one carrier, and it needs none of these.
    """

    names: Sequence[str | None]  # None for a cell that no other eNB can be on
    number: Indices  # the same for the slices of one cell
    rbs: Floats  # what its carrier has to give

    @classmethod
    def of(cls, names: Sequence[str | None], rbs: Floats) -> "Carriers":
        """The carriers of eNBs that are on cells of these names and sizes."""
        first: dict[str | None, int] = {}
        numbers = [column if name is None else first.setdefault(name, column) for column, name in enumerate(names)]
        return cls(names, np.array(numbers, dtype=np.intp), rbs)

    def only(self, chosen: Mask | Indices) -> "Carriers":
        """The carriers of these eNBs alone."""
        columns = np.arange(len(self.names))[chosen].tolist()
        return Carriers([self.names[column] for column in columns], self.number[chosen], self.rbs[chosen])

    def total(self, values: Floats | Mask) -> Floats:
        """For each eNB, the sum of `values` over all eNBs on its carrier."""
        return np.bincount(self.number, values)[self.number].astype(float)

    def left(self, rbs: Floats) -> Floats:
        """For each eNB, what its carrier has left once all have these RBs; negative where it is exceeded."""
        return self.rbs - self.total(rbs)

    def idle_shares(self, idle: Floats, running: Mask) -> Floats:
        """What each eNB pays of its cell's idle CPU, which is the most that any of its running slices would need.

        Those that run pay equal parts. One that does not is shown with what it would add.
        """
        of_cell = np.zeros(self.number.max(initial=0) + 1)
        np.maximum.at(of_cell, self.number, idle * running)
        whole = of_cell[self.number]
        return np.where(running, whole / np.maximum(self.total(running), 1), np.maximum(idle - whole, 0))
