"""The table of site policies. All that the control loop must know of a policy is in its entry."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ddrf_policies.errors import InputError
from ddrf_policies.problems.solve import POLICIES
from ddrf_policies.sites.claims import Grant
from ddrf_policies.sites.filling import ddrf_fill, pf_fill
from ddrf_policies.sites.programs import by_program
from ddrf_policies.sites.request import Request
from ddrf_policies.sites.static import static

DEFAULT_POLICY = "ddrf-fill"

_UNWEIGHTED_PROGRAMS = ("d-util", "mood", "utilitarian")


class SitePolicy(NamedTuple):
    """A way to divide a site: its function, and how the loop and the reasons are to treat it."""

    name: str
    grant: Callable[[Request], Grant]
    takes_headroom: bool = True  # what it leaves is handed out afterwards
    is_quick: bool = True  # it calls no solver, so it needs no thread of its own
    heeds_weights: bool = True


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
