"""Steps 3 to 5 of the filling: what is congested, who is weak, and the dominant share that some units are."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.fairness import cutoffs, within
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Amounts, Claims
from ddrf_policies.sites.model import Resources

_FEW_ENBS = 40  # up to here, comparing every pair is quicker than finding the cutoffs


class Shared(NamedTuple):
    """What a site has to share once idle CPU is set aside, what each eNB demands of that, and what is short."""

    capacity: Resources
    demand: Amounts
    congested: list[str]
    crowded: Mask | None  # the eNBs whose carriers are congested, if any is

    @property
    def is_short(self) -> bool:
        """Whether anything is congested."""
        return bool(self.congested) or self.crowded is not None

    def or_fullest(self) -> "Shared":
        """The same, but where nothing is congested yet, with the resource that will be first."""
        if self.is_short:
            return self
        fullness = np.array(self.demand).sum(axis=1) / np.maximum(self.capacity, 1e-9)
        return self._replace(congested=[Resources._fields[fullness.argmax()]])

    def dominant_share(self, rb: Floats, ue: Floats, claims: Claims, owner: Indices) -> Floats:
        """The largest share of a congested resource that so many RBs and UEs are, for the eNBs in `owner`."""
        share = np.zeros(rb.shape)
        if claims.carriers and self.crowded is not None:
            share = rb * (self.crowded / np.maximum(claims.carriers.rbs, 1))[owner]
        for name in self.congested:
            total = getattr(self.capacity, name)
            if total > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
                amount = rb if name == "rb" else ue
                if name == "cpu":
                    amount = claims.unit_cpu[RB][owner] * rb + claims.unit_cpu[UE][owner] * ue
                np.maximum(share, amount / total, out=share)
        return share


def shared_of(claims: Claims, capacity: Resources) -> Shared:
    """Step 3: set idle CPU aside, and find the resources of which more is demanded than is left."""
    shared = Resources(capacity.rb, capacity.cpu - float(claims.idle.sum()), capacity.ue)
    demand = _above_idle(claims, claims.demand)
    asked = zip(Resources._fields, np.array(demand).sum(axis=1).tolist(), shared, strict=True)
    congested = [name for name, total, there in asked if total > there + CPU_TOLERANCE]
    crowded = claims.carriers.left(demand.rb) < 0 if claims.carriers else None
    return Shared(shared, demand, congested, crowded if crowded is not None and crowded.any() else None)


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
    is_weak = np.asarray(served.all(axis=0))
    if claims.carriers and shared.crowded is not None:
        for number in np.unique(claims.carriers.number[shared.crowded]):
            on = claims.carriers.number == number
            wanted = claims.demand[RB, on]
            least = claims.minimum[RB, on]
            (cutoff,) = cutoffs(wanted[None], least[None], weight[on], claims.carriers.rbs[on][:1])
            is_weak[on] &= within(wanted, least, cutoff * weight[on])
    return is_weak


def _above_idle(claims: Claims, units: Floats) -> Amounts:
    return Amounts(units[RB], claims.load_cpu(units), units[UE])
