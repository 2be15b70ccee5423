"""A policy's answer for a site, as arrays. Budgets and their reasons are made from it for whoever asks."""

from typing import NamedTuple

from ddrf_policies.sites.claims import Grant, exceeded, left_over
from ddrf_policies.sites.model import Budget, Resources
from ddrf_policies.sites.reasons import Reasons
from ddrf_policies.sites.request import Request
from ddrf_policies.sites.table import SitePolicy


class Division(NamedTuple):
    """A request, and what a policy granted for it.

    `left` is what the grant leaves. `fallback` says why `ddrf-fill` answered in place of the policy that was asked.
    """

    policy: SitePolicy
    request: Request
    grant: Grant
    left: Resources
    fallback: str | None = None

    @property
    def congested(self) -> tuple[str, ...]:
        """The resources of which the admitted eNBs want more than there is."""
        running = self.request.claims.only(self.grant.admitted)
        return exceeded(left_over(self.request.capacity, running.demand, running.cpu(running.demand), running.carriers))

    def budgets(self) -> list[Budget]:
        """Each eNB's budget and the reason for it, in the order of the columns."""
        claims = self.request.claims
        reasons = Reasons(self.request, self.grant, self.left, self.policy)
        cpus = self.grant.cpu.round(9).tolist()
        cpu_demands = claims.cpu(claims.demand).round(9).tolist()
        columns = zip(
            self.request.enbs.ids, reasons.facts, self.grant.admitted.tolist(), cpus, cpu_demands, strict=True
        )
        budgets = []
        for column, (name, facts, admitted, cpu, cpu_demand) in enumerate(columns):
            demand = Resources(facts.rb_demand, cpu_demand, facts.ue_demand)
            if not admitted:
                budgets.append(Budget(name, "suspended", facts.rb, cpu, facts.ue, demand, reasons.suspended(column)))
            elif facts.rb >= demand.rb and facts.ue >= demand.ue and cpu >= demand.cpu:
                budgets.append(Budget(name, "full", facts.rb, cpu, facts.ue, demand, reasons.full(column)))
            else:
                reason = reasons.capped(column, cpu_demand)
                budgets.append(Budget(name, "capped", facts.rb, cpu, facts.ue, demand, reason))
        return budgets
