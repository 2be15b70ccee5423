"""The table of site policies, and the one way from a site to checked budgets."""

from collections.abc import Callable
from functools import partial
from itertools import repeat
from typing import Any, TypeVar

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.claims import Claims, Grant, claims_of, exceeded, left_over
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.model import Allocation, Budget, Enb, Resources, Site
from ddrf_policies.sites.programs import NoSolutionError, by_program
from ddrf_policies.sites.reasons import why_capped, why_full, why_suspended
from ddrf_policies.sites.static import static

DEFAULT_POLICY = "ddrf-fill"

Record = TypeVar("Record", Resources, Budget)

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
    rb, ue = grant.units.astype(int).tolist()
    rb_demand, ue_demand = claims.demand.astype(int).tolist()
    cpu, cpu_demand = grant.cpu.round(9), claims.cpu(claims.demand).round(9)
    demands = _records(Resources, rb_demand, cpu_demand.tolist(), ue_demand)
    is_full = ((grant.units >= claims.demand).all(axis=0) & (cpu >= cpu_demand)).tolist()
    states = ["full" if full else "capped" for full in is_full]
    reasons = [
        why_full(enb, demand) if full else why_capped(enb, rbs, ues, demand, left, policy)
        for enb, full, rbs, ues, demand in zip(enbs, is_full, rb, ue, demands, strict=True)
    ]
    for index, reason in suspensions.items():
        states[index], reasons[index] = "suspended", reason
    ids = [enb.id for enb in enbs]
    return dict(zip(ids, _records(Budget, ids, states, rb, cpu.tolist(), ue, demands, reasons), strict=True))


def _records(kind: type[Record], *columns: list[Any]) -> list[Record]:
    """Named tuples from their columns, without the cost of a Python call for each."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


def _suspensions(enbs: list[Enb], claims: Claims, grant: Grant, capacity: Resources, policy: str) -> dict[int, str]:
    cpu = claims.cpu(claims.minimum)
    left = left_over(capacity, claims.minimum * grant.admitted, cpu * grant.admitted)
    return {
        index: why_suspended(enb, Resources(int(rb), need, int(ue)), left, policy)
        for index, (enb, rb, ue, need, admitted) in enumerate(
            zip(enbs, *claims.minimum, cpu, grant.admitted, strict=True)
        )
        if not admitted
    }
