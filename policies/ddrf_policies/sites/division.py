"""A policy's answer for a site, as arrays. Budgets and their reasons are made from it for whoever asks."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Budget, Resources, State
from ddrf_policies.sites.reasons import why_capped, why_full, why_suspended


class Division(NamedTuple):
    """`fallback` says why `ddrf-fill` answered in place of the policy that was asked for."""

    policy: str
    capacity: Resources
    enbs: EnbColumns
    claims: Claims
    grant: Grant
    fallback: str | None = None

    @property
    def amounts(self) -> Floats:
        """The rows rb, cpu and ue."""
        return np.array((self.grant.units[RB], self.grant.cpu.round(9), self.grant.units[UE]))

    @property
    def congested(self) -> tuple[str, ...]:
        claims, admitted = self.claims, self.grant.admitted
        return exceeded(left_over(self.capacity, claims.demand * admitted, claims.cpu(claims.demand) * admitted))

    def budgets(self) -> list[Budget]:
        """In the order of the columns."""
        claims, grant, policy = self.claims, self.grant, self.policy
        left = left_over(self.capacity, grant.units, grant.cpu)
        rbs, ues = grant.units.astype(int).tolist()
        rb_demands, ue_demands = claims.demand.astype(int).tolist()
        cpu, cpu_demand = grant.cpu.round(9), claims.cpu(claims.demand).round(9)
        demands = list(map(Resources, rb_demands, cpu_demand.tolist(), ue_demands))
        is_full = ((grant.units >= claims.demand).all(axis=0) & (cpu >= cpu_demand)).tolist()
        states: list[State] = ["full" if full else "capped" for full in is_full]
        loads, minimums, costs = (part.T.tolist() for part in (self.enbs.load, self.enbs.minimum, claims.unit_cpu))
        reasons = [
            why_full(load, demand) if full else why_capped(rb, ue, demand, minimum, cost, left, policy)
            for full, rb, ue, demand, load, minimum, cost in zip(
                is_full, rbs, ues, demands, loads, minimums, costs, strict=True
            )
        ]
        for index, reason in self._suspensions().items():
            states[index], reasons[index] = "suspended", reason
        return list(map(Budget, self.enbs.ids, states, rbs, cpu.tolist(), ues, demands, reasons))

    def _suspensions(self) -> dict[int, str]:
        claims, admitted = self.claims, self.grant.admitted
        if admitted.all():
            return {}
        (rb, ue), cpu = claims.minimum, claims.cpu(claims.minimum)
        left = left_over(self.capacity, claims.minimum * admitted, cpu * admitted)
        return {
            i: why_suspended(Resources(int(rb[i]), cpu[i], int(ue[i])), claims.idle[i], left, self.policy)
            for i in np.flatnonzero(~admitted).tolist()
        }
