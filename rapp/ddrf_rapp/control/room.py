"""What is free at a site: of its capacity, and of the PRBs of each cell that has slices."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import fits, larger, left_of


class Slices(NamedTuple):
    """Which eNBs are slices of which cell, and the PRBs of those cells."""

    cell_of: Mapping[str, str]
    prbs: Mapping[str, int]

    def paid_by_others(self, name: str, is_stopped: Callable[[str], bool] = lambda _: False) -> float:
        """The part of its cell's idle CPU that an eNB leaves to the other slices, of which some may have stopped."""
        if (cell := self.cell_of.get(name)) is None:
            return 0.0
        others = sum(each == cell and enb != name and not is_stopped(enb) for enb, each in self.cell_of.items())
        return others / (others + 1)


class Room(NamedTuple):
    """What a site, and each of its sliced cells, has left. It is negative where something is overdrawn."""

    site: Resources
    slices: Slices

    def after(self, taken: Iterable[tuple[str, Resources]]) -> "Room":
        """What is left once these eNBs, each named once, have taken these amounts."""
        amounts = dict(taken)
        site = left_of(self.site, amounts.values())
        if not self.slices.prbs:
            return Room(site, self.slices)
        prbs = dict(self.slices.prbs)
        for name, cell in self.slices.cell_of.items():
            prbs[cell] -= amounts.get(name, NOTHING).rb
        return Room(site, Slices(self.slices.cell_of, prbs))

    def open_to(self, name: str) -> Resources:
        """What one eNB could take."""
        if name not in self.slices.cell_of:
            return self.site
        return self.site._replace(rb=min(self.site.rb, self.slices.prbs[self.slices.cell_of[name]]))

    def at_least(self, needs: Iterable[tuple[str, Resources]] = ()) -> "Room":
        """The same, but with room for these eNBs' needs, and so with nothing overdrawn."""
        cell_of = self.slices.cell_of
        lacking = Room(NOTHING, Slices(cell_of, dict.fromkeys(self.slices.prbs, 0))).after(needs)
        prbs = {cell: max(left, -lacking.slices.prbs[cell]) for cell, left in self.slices.prbs.items()}
        return Room(larger(self.site, left_of(NOTHING, [lacking.site])), Slices(cell_of, prbs))

    @property
    def is_overdrawn(self) -> bool:
        """Whether less than nothing is left of anything."""
        return not fits(NOTHING, self.site) or any(left < 0 for left in self.slices.prbs.values())
