"""The one way from a request to checked budgets."""

import numpy as np

from ddrf_policies.sites.claims import Grant, left_over
from ddrf_policies.sites.division import Division
from ddrf_policies.sites.model import Allocation, Site
from ddrf_policies.sites.programs import NoSolutionError
from ddrf_policies.sites.request import Request, request_of
from ddrf_policies.sites.table import DEFAULT_POLICY, SitePolicy, site_policy


def allocate(site: Site, policy: str = DEFAULT_POLICY) -> Allocation:
    """Divide a site into whole-unit budgets that stay within its capacity."""
    entry = site_policy(policy)
    division = divide(request_of(site), entry)
    by_id = {budget.id: budget for budget in division.budgets()}
    budgets = [by_id[enb.id] for enb in site.enbs]
    return Allocation(division.policy.name, division.congested, budgets, division.grant.lost, division.fallback)


def divide(request: Request, policy: SitePolicy) -> Division:
    """Put a request to a policy, and check that its answer fits. The default stands in for one that has no answer."""
    capacity = request.capacity
    if not request.enbs.ids:
        nothing = Grant(request.claims.demand, request.claims.idle, np.ones(0, dtype=bool))
        return Division(policy, request, nothing, capacity)
    try:
        grant = policy.grant(request)
    except NoSolutionError as error:
        return divide(request, site_policy(DEFAULT_POLICY))._replace(fallback=str(error))
    left = left_over(capacity, grant.units, grant.cpu, request.enbs.carriers)
    if left.rb < 0 or left.ue < 0 or not left.cpu >= -1e-7 - 1e-12 * capacity.cpu:
        raise RuntimeError(f"{policy.name} exceeded the site's capacity, leaving {left}")
    return Division(policy, request, grant, left)
