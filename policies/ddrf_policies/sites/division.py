"""A policy's answer for a site, as arrays. Budgets and their reasons are made from it for whoever asks."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Budget, Resources, State
from ddrf_policies.sites.reasons import Reasons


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
        claims, grant = self.claims, self.grant
        reasons, cpu, cpu_demand = (
            Reasons(claims, grant, self.capacity, self.policy),
            grant.cpu.round(9),
            claims.cpu(claims.demand).round(9),
        )
        is_full = (grant.units >= claims.demand).all(axis=0) & (cpu >= cpu_demand)
        rbs, ues, rb_demands, ue_demands = np.concatenate((grant.units, claims.demand)).astype(np.int64).tolist()
        demands = list(map(Resources, rb_demands, cpu_demand.tolist(), ue_demands))
        states: list[State] = []
        sentences = []
        for column, (admitted, full) in enumerate(zip(grant.admitted.tolist(), is_full.tolist(), strict=True)):
            if not admitted:
                states.append("suspended")
                sentences.append(reasons.suspended(column))
            elif full:
                states.append("full")
                sentences.append(reasons.full(column))
            else:
                states.append("capped")
                sentences.append(reasons.capped(column, demands[column].cpu))
        return list(map(Budget, self.enbs.ids, states, rbs, cpu.tolist(), ues, demands, sentences))
