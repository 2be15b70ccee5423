"""The table of site policies, the one way from a request to checked budgets, and a user's function as a policy."""

import math
import traceback
from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.baselines import NoSolutionError, by_program, static
from ddrf_policies.sites.checks import request_of
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.model import RB, UE, Allocation, Enb, Resources, Site, is_limited
from ddrf_policies.sites.reasons import budgets_of
from ddrf_policies.sites.request import Division, Grant, Request, SitePolicy, left_over

PolicyFunction = Callable[[Site], Mapping[str, Resources]]

DEFAULT_POLICY = "ddrf-fill"

_UNWEIGHTED_PROGRAMS = ("d-util", "mood", "utilitarian")
_UNITS = ("RB", "CPU", "UE")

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


def own_site_policy(function: PolicyFunction, members: Container[str]) -> SitePolicy:
    """The site policy that calls a user's function.

    Its answer may also name the eNBs in `members` that take no part in a division, and those are ignored.
    """
    name = f"{getattr(function, '__name__', 'policy')}()"
    return SitePolicy(name, _OwnPolicy(name, function, members).grant, heeds_weights=False)


class _OwnPolicy(NamedTuple):
    """A user's function whose answer is checked. A fault names the eNB."""

    name: str
    function: PolicyFunction
    members: Container[str]

    def grant(self, request: Request) -> Grant:
        """The function's answer in whole RBs and UEs. An eNB that gets nothing at all is suspended."""
        answer = self._answer(request.site())
        ids = request.ids
        amounts = Resources(*np.array([self._amounts(enb, answer) for enb in request.enbs()]).T)
        for unit, given, total in zip(_UNITS, amounts, request.capacity, strict=True):
            if given.sum() > total * (1 + 1e-9):
                last = int((given.cumsum() > total * (1 + 1e-9)).argmax())
                largest = int(given.argmax())
                raise InputError(
                    f"{self.name} gives out {given.sum():g} {unit}, and the site has {total:g}. It runs out at eNB "
                    f"{ids[last]!r}, and the most, {given[largest]:g}, goes to {ids[largest]!r}"
                )
        units = np.floor(amounts.units() + 1e-9)
        if not is_limited(request.capacity.ue):
            units[UE] = request.claims.load[UE] * amounts.running()
        carriers = request.carriers
        if carriers:
            # More than a whole cell means no cap, but its slices cannot all have that.
            units[RB] = np.minimum(units[RB], carriers.rbs)
            left = carriers.left(units[RB])
            if left.min() < 0:
                cell = carriers.names[int(left.argmin())]
                raise InputError(f"{self.name} gives the slices of cell {cell!r} {-left.min():g} RB more than it has")
        cpu = amounts.cpu * min(request.capacity.cpu / max(amounts.cpu.sum(), 1e-300), 1)
        return Grant(units, cpu, units.any(axis=0) | (cpu > 0))

    def _answer(self, site: Site) -> Mapping[str, Any]:
        try:
            answer = self.function(site)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name} raised {error!r} {_at_whom(error, site)}") from error
        if not isinstance(answer, Mapping):
            raise InputError(f"{self.name} must return a dict of Resources by eNB id, not a {type(answer).__name__}")
        for name in answer:
            if name not in self.members:
                raise InputError(f"{self.name} has a budget for {name!r}, which is no eNB of the site")
        return answer

    def _amounts(self, enb: Enb, answer: Mapping[str, Any]) -> tuple[float, float, float]:
        if enb.id not in answer:
            raise InputError(f"{self.name} has no budget for eNB {enb.id!r}; Resources(0, 0, 0) would suspend it")
        try:
            rb, cpu, ue = map(float, answer[enb.id])
        except (TypeError, ValueError, OverflowError):
            rb = cpu = ue = math.nan
        if not all(0 <= amount < math.inf for amount in (rb, cpu, ue)):
            given = f"{answer[enb.id]!r:.80}"
            raise InputError(f"{self.name} gives eNB {enb.id!r} {given}, which is not three amounts of 0 or more")
        for unit, amount, most in (("RB", rb, enb.max_rb), ("UE", ue, enb.max_ue)):
            if most is not None and amount >= most + 1:
                raise InputError(f"{self.name} gives eNB {enb.id!r} {amount:g} {unit}, above its maximum of {most}")
        return rb, cpu, ue


def _at_whom(error: BaseException, site: Site) -> str:
    """The eNB that the function had in hand, if it had one."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    held = [value for frame in frames for value in frame.f_locals.values() if isinstance(value, Enb)]
    if held:
        return f"at eNB {held[-1].id!r}"
    ids = ", ".join(repr(enb.id) for enb in site.enbs[:5])
    return f"on the eNBs {ids} and more" if len(site.enbs) > 5 else f"on the eNBs {ids}"
