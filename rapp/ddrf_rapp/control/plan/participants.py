"""The eNBs that take part in a division: their demands joined with their terms from the settings."""

from collections.abc import Container, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import (
    MAX_AMOUNT,
    RB,
    UE,
    Amounts,
    Carriers,
    EnbColumns,
    Floats,
    Indices,
    Mask,
    Request,
    Scenarios,
    is_limited,
)
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Demands


class Participants(NamedTuple):
    """The eNBs that a policy is to divide a site among."""

    enbs: EnbColumns
    demands: Demands  # in the same columns

    def only(self, chosen: Mask) -> "Participants":
        """These eNBs alone."""
        return self.ordered(chosen.nonzero()[0])

    def ordered(self, columns: Indices) -> "Participants":
        """These columns, in this order."""
        if columns.tolist() == list(range(len(self.enbs.ids))):
            return self
        return Participants(self.enbs.only(columns), self.demands.only(columns))

    def admitted(self, room: Room, cost: Floats) -> Mask:
        """Those who would be let run in this room, at these costs."""
        enbs = self.within(room).enbs._replace(cost=cost)
        return Request(room.site, enbs, Scenarios.certain(enbs.load)).admitted

    def within(self, room: Room) -> "Participants":
        """The same eNBs, on carriers that have what this room leaves of them."""
        if is_limited(room.site.rb) and not room.slices.prbs:
            return self
        cells = [room.slices.cell_of.get(name) for name in self.enbs.ids]
        own = self.demands.prbs
        if not is_limited(room.site.rb):  # one that has yet to say how large its cell is gets no more than it asks for
            own = np.where(own < MAX_AMOUNT, own, np.ceil(self.enbs.load[RB]))
        sizes = [room.slices.prbs[cell] if cell else prbs for cell, prbs in zip(cells, own.tolist(), strict=True)]
        return self._replace(enbs=self.enbs._replace(carriers=Carriers.of(cells, np.array(sizes, dtype=float))))


class Terms:
    """Joins demands with the eNBs' settings. A site's members seldom change, so their terms are kept as arrays."""

    def __init__(self, settings: LoopSettings) -> None:
        self._settings = settings
        self._ids: Sequence[str] = []
        self._table = np.empty((6, 0))

    def join(self, demands: Demands, yielding: Mapping[str, Resources], running: Container[str]) -> Participants:
        """Every eNB with its terms. A yielding one asks for its budget, whatever its demand, and may have no more."""
        minimum, maximum, (weight, priority) = self._of(demands.ids).copy()
        maximum[RB] = np.minimum(maximum[RB], demands.prbs)
        # A DU takes its cap as a whole percentage of its cell, so less than one percent would be nothing.
        minimum[RB] = np.maximum(minimum[RB], np.where(demands.prbs < MAX_AMOUNT, demands.prbs // 100, 0))
        load = demands.load.copy()
        for name, budget in yielding.items():
            column = demands.ids.index(name)
            load[:, column] = maximum[:, column] = budget.rb, budget.ue
        # Never below its minimum, or an idle eNB could not show that it is busy again.
        load = np.maximum(load, minimum)
        if yielding:
            asking = np.array([name in yielding for name in demands.ids])
            loads = np.where(asking, load[:, None], demands.scenarios.load)
            demands = demands._replace(scenarios=demands.scenarios._replace(load=loads))
        is_running = np.array([name in running for name in demands.ids], dtype=float)
        enbs = EnbColumns(demands.ids, load, minimum, maximum, demands.cost, weight, priority, is_running)
        return Participants(enbs, demands)

    def congested(self, demands: Demands, room: Room) -> tuple[str, ...]:
        """The resources of which the eNBs want more than the site has. What lies beyond a maximum does not count."""
        wanted = Amounts(*demands.wanted)
        units = wanted.units
        most = self._of(demands.ids)[1]
        beyond = np.maximum(units - np.array((np.minimum(most[RB], demands.prbs), most[UE])), 0)
        rbs, ues = (units - beyond) * demands.known
        cpu = (wanted.cpu - (beyond * demands.cost[1:]).sum(axis=0)) @ demands.known
        short = Resources(rbs.sum() > room.site.rb, cpu > room.site.cpu + 1e-6, ues.sum() > room.site.ue)
        if room.slices.prbs:
            left = room.after(zip(demands.ids, Amounts(rbs, 0 * rbs, ues).each(), strict=True)).slices.prbs
            short = short._replace(rb=short.rb or min(left.values()) < 0)
        return tuple(compress(Resources._fields, short))

    def _of(self, ids: Sequence[str]) -> Floats:
        """The minimums, the maximums, and the weights with the priorities."""
        if ids != self._ids:
            rows = [(*each.minimum, *each.maximum, each.weight, each.priority) for each in map(self._settings.of, ids)]
            self._ids = ids
            self._table = np.array(rows, dtype=float).reshape(-1, 6).T
        return self._table.reshape(3, 2, len(ids))
