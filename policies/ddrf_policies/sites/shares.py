"""Steps 3 to 5 of the filling: what is congested, who is weak, and the dominant share that some units are."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.cutoffs import cutoffs, within
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims
from ddrf_policies.sites.model import Resources

_CPU = 2
_FEW_ENBS = 40  # up to here, comparing every pair is quicker than finding the cutoffs


class Shared(NamedTuple):
    """A site's RBs, UEs and CPU, in that order, once idle CPU is set aside; and what each eNB demands of them."""

    amounts: list[float]
    demand: Floats
    congested: list[int]

    def or_fullest(self) -> "Shared":
        """Where nothing is congested yet, the resource that will be first."""
        if self.congested:
            return self
        return self._replace(congested=[int((self.demand.sum(axis=1) / np.maximum(self.amounts, 1e-9)).argmax())])

    def dominant_share(self, rb: Floats, ue: Floats, per_rb: Floats, per_ue: Floats) -> Floats:
        """The largest share of a congested resource."""
        share = np.zeros(rb.shape)
        for row in self.congested:
            if self.amounts[row] > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
                amount = per_rb * rb + per_ue * ue if row == _CPU else (rb, ue)[row]
                np.maximum(share, amount / self.amounts[row], out=share)
        return share


def shared_of(claims: Claims, capacity: Resources) -> Shared:
    amounts, demand = (
        [capacity.rb, capacity.ue, capacity.cpu - float(claims.idle.sum())],
        _with_cpu(claims, claims.demand),
    )
    asked = demand.sum(axis=1).tolist()
    return Shared(amounts, demand, [row for row in (RB, UE, _CPU) if asked[row] > amounts[row] + CPU_TOLERANCE])


def weak(claims: Claims, shared: Shared) -> Mask:
    """The eNBs that are within the cutoff of every resource. One that is not congested cuts nobody off."""
    demand, floor, weight = shared.demand, _with_cpu(claims, claims.minimum), claims.weight
    room = [amount if row in shared.congested else np.inf for row, amount in enumerate(shared.amounts)]
    if len(weight) > _FEW_ENBS:
        served = within(demand, floor, cutoffs(demand, floor, weight, room)[:, None] * weight)
    else:
        # With no sorting: does the total still fit at the level at which each eNB has its demand?
        amounts = np.minimum(np.maximum((demand / weight)[:, :, None] * weight, floor[:, None]), demand[:, None])
        served = (np.add(room, CPU_TOLERANCE) >= amounts.sum(axis=2).T).T | (demand <= floor)
    return np.asarray(served.all(axis=0))


def _with_cpu(claims: Claims, units: Floats) -> Floats:
    return np.concatenate((units, claims.load_cpu(units)[None]))
