"""DDRF and its baselines. Pure: no I/O. See docs/python.md."""

from ddrf_policies.errors import InputError
from ddrf_policies.problems.model import Problem, Solution, Tenant
from ddrf_policies.problems.solve import POLICIES, solve
from ddrf_policies.sites.model import Allocation, Budget, CpuCost, Enb, Resources, Site
from ddrf_policies.sites.policies import SITE_POLICIES, allocate

__all__ = [
    "POLICIES",
    "SITE_POLICIES",
    "Allocation",
    "Budget",
    "CpuCost",
    "Enb",
    "InputError",
    "Problem",
    "Resources",
    "Site",
    "Solution",
    "Tenant",
    "allocate",
    "solve",
]
