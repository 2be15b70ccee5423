"""Steps 3 to 5 of the filling: what is congested, who is weak, and the dominant share that a number of units is."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.cutoffs import cutoffs, within
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims
from ddrf_policies.sites.model import Resources

_CPU = 2


class Shared(NamedTuple):
    """A site's RBs, UEs and CPU, in that order, once idle CPU is set aside; and how much of each is asked for."""

    amounts: list[float]
    asked: list[float]
    congested: list[int]

    def or_fullest(self) -> "Shared":
        """Where nothing is congested yet, the resource that will be first."""
        parts = [asked / max(amount, CPU_TOLERANCE) for asked, amount in zip(self.asked, self.amounts, strict=True)]
        return self if self.congested else self._replace(congested=[parts.index(max(parts))])

    def dominant_share(self, units: Floats, unit_cpu: Floats) -> Floats:
        """The largest share of a congested resource. Both arrays have the rows `RB` and `UE`."""
        share = np.zeros(units.shape[1:])
        for row in self.congested:
            if self.amounts[row] > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
                amount = unit_cpu[RB] * units[RB] + unit_cpu[UE] * units[UE] if row == _CPU else units[row]
                np.maximum(share, amount / self.amounts[row], out=share)
        return share


def shared_of(claims: Claims, capacity: Resources) -> Shared:
    amounts = [capacity.rb, capacity.ue, capacity.cpu - float(claims.idle.sum())]
    asked = _with_cpu(claims, claims.demand).sum(axis=1).tolist()
    return Shared(amounts, asked, [row for row in (RB, UE, _CPU) if asked[row] > amounts[row] + CPU_TOLERANCE])


def weak(claims: Claims, shared: Shared) -> Mask:
    """The eNBs that are within the cutoff of every congested resource."""
    rows = shared.congested
    demand, floor = _with_cpu(claims, claims.demand)[rows], _with_cpu(claims, claims.minimum)[rows]
    levels = cutoffs(demand, floor, claims.weight, np.array(shared.amounts)[rows])
    return np.asarray(within(demand, floor, levels[:, None] * claims.weight).all(axis=0))


def _with_cpu(claims: Claims, units: Floats) -> Floats:
    return np.array((units[RB], units[UE], claims.load_cpu(units)))
