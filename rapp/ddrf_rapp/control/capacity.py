"""What is free at a site: of its capacity, and of the PRBs of each cell that has slices."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING


class Slices(NamedTuple):
    """Which eNBs are slices of which cell, and the PRBs of those cells."""

    cell_of: Mapping[str, str]
    prbs: Mapping[str, int]

    def idle_share(self, name: str, is_running: Callable[[str], bool] = lambda _: True) -> float:
        """The part of its cell's idle CPU that an eNB pays. The running slices of a cell pay equal parts."""
        if name not in self.cell_of:
            return 1.0
        others = [enb for enb, cell in self.cell_of.items() if cell == self.cell_of[name] and enb != name]
        return 1 / (1 + sum(map(is_running, others)))


class FreeCapacity(NamedTuple):
    """What a site, and each of its sliced cells, has left. It is negative where something is overdrawn."""

    site: Resources
    slices: Slices

    def after(self, taken: Mapping[str, Resources]) -> "FreeCapacity":
        """What is left once each of the named eNBs has taken its amounts."""
        rb, cpu, ue = self.site
        for amounts in taken.values():
            rb -= amounts.rb
            cpu -= amounts.cpu
            ue -= amounts.ue
        prbs = dict(self.slices.prbs)
        for name, cell in self.slices.cell_of.items():
            prbs[cell] -= taken.get(name, NOTHING).rb
        return FreeCapacity(Resources(rb, cpu, ue), Slices(self.slices.cell_of, prbs))

    def open_to(self, name: str) -> Resources:
        """The most that one eNB could take."""
        if name not in self.slices.cell_of:
            return self.site
        return self.site._replace(rb=min(self.site.rb, self.slices.prbs[self.slices.cell_of[name]]))

    def raised_to(self, needs: Mapping[str, Resources]) -> "FreeCapacity":
        """This capacity, raised wherever it would not cover these needs. With no needs, that ends any overdraft."""
        cell_of = self.slices.cell_of
        overdraft = FreeCapacity(NOTHING, Slices(cell_of, dict.fromkeys(self.slices.prbs, 0))).after(needs)
        prbs = {cell: max(left, -overdraft.slices.prbs[cell]) for cell, left in self.slices.prbs.items()}
        return FreeCapacity(self.site.at_least(NOTHING - overdraft.site), Slices(cell_of, prbs))

    @property
    def is_overdrawn(self) -> bool:
        """Whether less than nothing is left of anything."""
        return not NOTHING.fits_in(self.site) or any(left < 0 for left in self.slices.prbs.values())
