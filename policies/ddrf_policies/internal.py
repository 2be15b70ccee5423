"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_policies.arrays import Floats, Indices, Mask, table_of
from ddrf_policies.fairness import jain_index
from ddrf_policies.problems.solve import DEFAULT_DEADLINE, check_policy
from ddrf_policies.sites.allocate import divide
from ddrf_policies.sites.as_problem import as_problem
from ddrf_policies.sites.carriers import Carriers
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Amounts
from ddrf_policies.sites.columns import MAX_ENBS, MAX_WEIGHT, MIN_WEIGHT, EnbColumns
from ddrf_policies.sites.division import Division
from ddrf_policies.sites.headroom import with_ceilings, with_headroom
from ddrf_policies.sites.model import MAX_AMOUNT, NOTHING, UNLIMITED, Scenario, as_stated, capacity_of, is_limited
from ddrf_policies.sites.own import PolicyFunction, own_site_policy
from ddrf_policies.sites.request import Request, Scenarios, request_of
from ddrf_policies.sites.table import DEFAULT_POLICY, SitePolicy, site_policy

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
    "UE",
    "UNLIMITED",
    "Amounts",
    "Carriers",
    "Division",
    "EnbColumns",
    "Floats",
    "Indices",
    "Mask",
    "PolicyFunction",
    "Request",
    "Scenario",
    "Scenarios",
    "SitePolicy",
    "as_problem",
    "as_stated",
    "capacity_of",
    "check_policy",
    "divide",
    "is_limited",
    "jain_index",
    "own_site_policy",
    "request_of",
    "site_policy",
    "table_of",
    "with_ceilings",
    "with_headroom",
]
