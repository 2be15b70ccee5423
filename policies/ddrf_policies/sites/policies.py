"""The table of site policies, and the one way from a request to checked budgets."""

from functools import partial

import numpy as np

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.baselines import NoSolutionError, by_program, static
from ddrf_policies.sites.checks import request_of
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.model import Allocation, Site
from ddrf_policies.sites.reasons import budgets_of
from ddrf_policies.sites.request import Division, Grant, Request, SitePolicy, left_over

DEFAULT_POLICY = "ddrf-fill"

_UNWEIGHTED_PROGRAMS = ("d-util", "mood", "utilitarian")


TABLE = {
    policy.name: policy
    for policy in (
        SitePolicy("ddrf-fill", ddrf_fill),
        SitePolicy("pf-fill", pf_fill),
        SitePolicy("static", static, takes_headroom=False, heeds_weights=False),
        *(
            SitePolicy(name, partial(by_program, name), is_quick=False, heeds_weights=name not in _UNWEIGHTED_PROGRAMS)
            for name in POLICIES
        ),
    )
}
SITE_POLICIES = tuple(TABLE)


def site_policy(name: str) -> SitePolicy:
    """The entry of a policy that a user has named."""
    if name not in TABLE:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(TABLE)}")
    return TABLE[name]


def allocate(site: Site, policy: str = DEFAULT_POLICY) -> Allocation:
    """Divide a site into whole-unit budgets that stay within its capacity."""
    entry = site_policy(policy)
    division = divide(request_of(site), entry)
    by_id = {budget.id: budget for budget in budgets_of(division)}
    budgets = [by_id[enb.id] for enb in site.enbs]
    return Allocation(division.policy.name, division.congested, budgets, division.grant.lost, division.fallback)


def divide(request: Request, policy: SitePolicy) -> Division:
    """Put a request to a policy, and check that its answer fits. The default stands in for one that has no answer."""
    capacity = request.capacity
    if not request.ids:
        nothing = Grant(request.claims.demand, request.claims.idle, np.ones(0, dtype=bool))
        return Division(policy, request, nothing, capacity)
    try:
        grant = policy.grant(request)
    except NoSolutionError as error:
        return divide(request, site_policy(DEFAULT_POLICY))._replace(fallback=str(error))
    left = left_over(capacity, grant.units, grant.cpu, request.carriers)
    if left.rb < 0 or left.ue < 0 or not left.cpu >= -1e-7 - 1e-12 * capacity.cpu:
        raise RuntimeError(f"{policy.name} exceeded the site's capacity, leaving {left}")
    return Division(policy, request, grant, left)
