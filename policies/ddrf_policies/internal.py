"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_policies.arrays import Floats, Indices, Mask, table_of
from ddrf_policies.errors import writing_to
from ddrf_policies.fairness import MAX_WEIGHT, MIN_WEIGHT, jain_index
from ddrf_policies.problems.solve import DEFAULT_DEADLINE, check_policy
from ddrf_policies.sites.baselines import as_problem
from ddrf_policies.sites.checks import MAX_ENBS, request_of
from ddrf_policies.sites.headroom import with_ceilings, with_headroom
from ddrf_policies.sites.model import (
    CPU_TOLERANCE,
    MAX_AMOUNT,
    NOTHING,
    RB,
    RESOURCE_NAMES,
    UE,
    UNLIMITED,
    ResourceArrays,
    Scenario,
    as_stated,
    capacity_of,
    is_limited,
)
from ddrf_policies.sites.policies import DEFAULT_POLICY, PolicyFunction, divide, own_site_policy, site_policy
from ddrf_policies.sites.reasons import SLACK_CPU, LoopFacts, Reasons, Reservation, demand_is_met
from ddrf_policies.sites.request import Carriers, Division, Request, Scenarios, SitePolicy

__all__ = [
    "CPU_TOLERANCE",
    "DEFAULT_DEADLINE",
    "DEFAULT_POLICY",
    "MAX_AMOUNT",
    "MAX_ENBS",
    "MAX_WEIGHT",
    "MIN_WEIGHT",
    "NOTHING",
    "RB",
    "RESOURCE_NAMES",
    "SLACK_CPU",
    "UE",
    "UNLIMITED",
    "Carriers",
    "Division",
    "Floats",
    "Indices",
    "LoopFacts",
    "Mask",
    "PolicyFunction",
    "Reasons",
    "Request",
    "Reservation",
    "ResourceArrays",
    "Scenario",
    "Scenarios",
    "SitePolicy",
    "as_problem",
    "as_stated",
    "capacity_of",
    "check_policy",
    "demand_is_met",
    "divide",
    "is_limited",
    "jain_index",
    "own_site_policy",
    "request_of",
    "site_policy",
    "table_of",
    "with_ceilings",
    "with_headroom",
    "writing_to",
]
