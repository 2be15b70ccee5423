"""Steps 3 to 5 of the filling: what is congested, who is weak, and the dominant share that some units are."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.cutoffs import cutoffs, within
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Amounts, Claims
from ddrf_policies.sites.model import Resources

_FEW_ENBS = 40  # up to here, comparing every pair is quicker than finding the cutoffs


class Shared(NamedTuple):
    """What a site has to share once idle CPU is set aside, what each eNB demands of that, and what is short."""

    capacity: Resources
    demand: Amounts
    congested: list[str]

    def or_fullest(self) -> "Shared":
        """The same, but where nothing is congested yet, with the resource that will be first."""
        if self.congested:
            return self
        fullness = np.sum(self.demand, axis=1) / np.maximum(self.capacity, 1e-9)
        return self._replace(congested=[Resources._fields[fullness.argmax()]])

    def dominant_share(self, rb: Floats, ue: Floats, per_rb: Floats, per_ue: Floats) -> Floats:
        """The largest share of a congested resource that so many RBs and UEs are."""
        share = np.zeros(rb.shape)
        for name in self.congested:
            total = getattr(self.capacity, name)
            if total > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
                amount = per_rb * rb + per_ue * ue if name == "cpu" else {"rb": rb, "ue": ue}[name]
                np.maximum(share, amount / total, out=share)
        return share


def shared_of(claims: Claims, capacity: Resources) -> Shared:
    """Step 3: set idle CPU aside, and find the resources of which more is demanded than is left."""
    shared = Resources(capacity.rb, capacity.cpu - float(claims.idle.sum()), capacity.ue)
    demand = _above_idle(claims, claims.demand)
    asked = zip(Resources._fields, np.array(demand).sum(axis=1).tolist(), shared, strict=True)
    return Shared(shared, demand, [name for name, total, there in asked if total > there + CPU_TOLERANCE])


def weak(claims: Claims, shared: Shared) -> Mask:
    """Step 4: the eNBs that are within the cutoff of every resource. One that is not congested cuts nobody off."""
    demand = np.array(shared.demand)
    floor = np.array(_above_idle(claims, claims.minimum))
    weight = claims.weight
    room = [total if name in shared.congested else np.inf for name, total in shared.capacity._asdict().items()]
    if len(weight) > _FEW_ENBS:
        served = within(demand, floor, cutoffs(demand, floor, weight, room)[:, None] * weight)
    else:
        # With no sorting: does the total still fit at the level at which each eNB has its demand?
        amounts = np.minimum(np.maximum((demand / weight)[:, :, None] * weight, floor[:, None]), demand[:, None])
        served = (np.add(room, CPU_TOLERANCE) >= amounts.sum(axis=2).T).T | (demand <= floor)
    return np.asarray(served.all(axis=0))


def _above_idle(claims: Claims, units: Floats) -> Amounts:
    return Amounts(units[RB], claims.load_cpu(units), units[UE])
