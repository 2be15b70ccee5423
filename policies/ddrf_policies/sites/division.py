"""A policy's answer for a site, as arrays. Budgets and their reasons are made from it for whoever asks."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Budget, Resources
from ddrf_policies.sites.reasons import Reasons


class Division(NamedTuple):
    """`left` is what the grant leaves. `fallback` says why `ddrf-fill` answered in place of the policy."""

    policy: str
    capacity: Resources
    enbs: EnbColumns
    claims: Claims
    grant: Grant
    left: Resources
    fallback: str | None = None

    @property
    def amounts(self) -> Floats:
        """The rows rb, cpu and ue."""
        return np.array((self.grant.units[RB], self.grant.cpu.round(9), self.grant.units[UE]))

    @property
    def congested(self) -> tuple[str, ...]:
        claims, admitted = self.claims, self.grant.admitted
        running = claims if admitted.all() else claims.only(admitted)
        return exceeded(left_over(self.capacity, running.demand, running.cpu(running.demand)))

    def budgets(self) -> list[Budget]:
        """In the order of the columns."""
        claims, grant = self.claims, self.grant
        reasons, budgets = Reasons(claims, grant, self.capacity, self.left, self.policy), []
        cpus = np.array((grant.cpu, claims.cpu(claims.demand))).round(9).tolist()
        columns = zip(self.enbs.ids, reasons.rows, grant.admitted.tolist(), *cpus, strict=True)
        for column, (name, row, admitted, cpu, cpu_demand) in enumerate(columns):
            ue, rb, rb_demand, ue_demand = row[:4]
            demand = Resources(rb_demand, cpu_demand, ue_demand)
            if not admitted:
                budgets.append(Budget(name, "suspended", rb, cpu, ue, demand, reasons.suspended(column)))
            elif rb >= rb_demand and ue >= ue_demand and cpu >= cpu_demand:
                budgets.append(Budget(name, "full", rb, cpu, ue, demand, reasons.full(column)))
            else:
                budgets.append(Budget(name, "capped", rb, cpu, ue, demand, reasons.capped(column, cpu_demand)))
        return budgets


def checked_division(policy: str, capacity: Resources, enbs: EnbColumns, claims: Claims, grant: Grant) -> Division:
    left = left_over(capacity, grant.units, grant.cpu)
    if left.rb < 0 or left.ue < 0 or not left.cpu >= -1e-7 - 1e-12 * capacity.cpu:
        raise RuntimeError(f"{policy} exceeded the site's capacity, leaving {left}")
    return Division(policy, capacity, enbs, claims, grant, left)
