"""The table of site policies, and the one way from a site to checked budgets."""

from collections.abc import Callable
from functools import partial

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.claims import Claims, Grant, claims_of, exceeded, left_over
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.model import Allocation, Budget, Enb, Resources, Site, State
from ddrf_policies.sites.programs import NoSolutionError, by_program
from ddrf_policies.sites.reasons import why_capped, why_full, why_suspended
from ddrf_policies.sites.static import static

DEFAULT_POLICY = "ddrf-fill"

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
    claims, enbs = claims_of(site)
    if not enbs:
        return Allocation(policy, (), [])
    try:
        grant = _POLICIES[policy](claims, site.capacity)
    except NoSolutionError as error:
        return allocate(site)._replace(fallback=str(error))
    budgets = _budgets(enbs, claims, grant, site.capacity, policy)
    asked = left_over(site.capacity, claims.demand * grant.admitted, claims.cpu(claims.demand) * grant.admitted)
    return Allocation(policy, exceeded(asked), [budgets[enb.id] for enb in site.enbs], grant.lost)


def check_site_policy(name: str) -> str:
    if name not in SITE_POLICIES:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(SITE_POLICIES)}")
    return name


def _budgets(enbs: list[Enb], claims: Claims, grant: Grant, capacity: Resources, policy: str) -> dict[str, Budget]:
    left = left_over(capacity, grant.units, grant.cpu)
    if left.rb < 0 or left.ue < 0 or not left.cpu >= -1e-7 - 1e-12 * capacity.cpu:
        raise RuntimeError(f"{policy} exceeded the site's capacity, leaving {left}")
    suspensions = {} if grant.admitted.all() else _suspensions(enbs, claims, grant, capacity, policy)
    columns = zip(
        enbs,
        *grant.units.astype(int).tolist(),
        grant.cpu.round(9).tolist(),
        *claims.demand.astype(int).tolist(),
        claims.cpu(claims.demand).round(9).tolist(),
        strict=True,
    )
    budgets = {}
    state: State
    for enb, rb, ue, cpu, rb_demand, ue_demand, cpu_demand in columns:
        demand = Resources._make((rb_demand, cpu_demand, ue_demand))
        if enb.id in suspensions:
            state, reason = "suspended", suspensions[enb.id]
        elif rb >= rb_demand and ue >= ue_demand and cpu >= cpu_demand:
            state, reason = "full", why_full(enb, demand)
        else:
            state, reason = "capped", why_capped(enb, rb, ue, demand, left, policy)
        budgets[enb.id] = Budget._make((enb.id, state, rb, cpu, ue, demand, reason))
    return budgets


def _suspensions(enbs: list[Enb], claims: Claims, grant: Grant, capacity: Resources, policy: str) -> dict[str, str]:
    cpu = claims.cpu(claims.minimum)
    left = left_over(capacity, claims.minimum * grant.admitted, cpu * grant.admitted)
    return {
        enb.id: why_suspended(enb, Resources(int(rb), need, int(ue)), left, policy)
        for enb, rb, ue, need, admitted in zip(enbs, *claims.minimum, cpu, grant.admitted, strict=True)
        if not admitted
    }
