"""The table of site policies, and the one way from a site to checked budgets."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.claims import Claims, Grant, claims_of
from ddrf_policies.sites.columns import EnbColumns, columns_of
from ddrf_policies.sites.division import Division, checked_division
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.model import Allocation, Resources, Site
from ddrf_policies.sites.own import OwnSitePolicy
from ddrf_policies.sites.programs import NoSolutionError, by_program
from ddrf_policies.sites.static import static

DEFAULT_POLICY = "ddrf-fill"
FILLINGS = ("ddrf-fill", "pf-fill")

_POLICIES: dict[str, Callable[[Claims, Resources], Grant]] = {
    "ddrf-fill": ddrf_fill,
    "pf-fill": pf_fill,
    "static": static,
    **{name: partial(by_program, name) for name in POLICIES},
}
SITE_POLICIES = tuple(_POLICIES)


def allocate(site: Site, policy: str = DEFAULT_POLICY) -> Allocation:
    """Divide a site into whole-unit budgets that stay within its capacity."""
    check_site_policy(policy)
    division = divide(columns_of(site), site.capacity, policy)
    by_id = dict(zip(division.enbs.ids, division.budgets(), strict=True))
    budgets = [by_id[enb.id] for enb in site.enbs]
    return Allocation(division.policy, division.congested, budgets, division.grant.lost, division.fallback)


def divide(enbs: EnbColumns, capacity: Resources, policy: str | OwnSitePolicy = DEFAULT_POLICY) -> Division:
    """The same, from arrays to arrays."""
    claims, name = claims_of(enbs), policy if isinstance(policy, str) else policy.name
    if not enbs.ids:
        return Division(
            name, capacity, enbs, claims, Grant(claims.demand, claims.idle, np.ones(0, dtype=bool)), capacity
        )
    try:
        grant = _POLICIES[policy](claims, capacity) if isinstance(policy, str) else policy.grant(enbs, capacity)
    except NoSolutionError as error:
        return divide(enbs, capacity)._replace(fallback=str(error))
    return checked_division(name, capacity, enbs, claims, grant)


def check_site_policy(name: str) -> str:
    if name not in SITE_POLICIES:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(SITE_POLICIES)}")
    return name
