"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.measures import jain_index
from ddrf_policies.problems.solve import DEFAULT_DEADLINE, check_policy
from ddrf_policies.sites.admission import admitted
from ddrf_policies.sites.allocate import DEFAULT_POLICY, FILLINGS, check_site_policy, divide
from ddrf_policies.sites.as_problem import as_problem
from ddrf_policies.sites.claims import CPU_TOLERANCE
from ddrf_policies.sites.columns import MAX_AMOUNT, MAX_ENBS, MAX_WEIGHT, MIN_WEIGHT, EnbColumns, columns_of
from ddrf_policies.sites.division import Division
from ddrf_policies.sites.headroom import with_headroom
from ddrf_policies.sites.model import NOTHING
from ddrf_policies.sites.own import OwnSitePolicy, SitePolicy
from ddrf_policies.sites.spread import Scenarios, can_spread, divide_by_spread, with_ceilings

__all__ = [
    "CPU_TOLERANCE",
    "DEFAULT_DEADLINE",
    "DEFAULT_POLICY",
    "FILLINGS",
    "MAX_AMOUNT",
    "MAX_ENBS",
    "MAX_WEIGHT",
    "MIN_WEIGHT",
    "NOTHING",
    "Division",
    "EnbColumns",
    "Floats",
    "Indices",
    "Mask",
    "OwnSitePolicy",
    "Scenarios",
    "SitePolicy",
    "admitted",
    "as_problem",
    "can_spread",
    "check_policy",
    "check_site_policy",
    "columns_of",
    "divide",
    "divide_by_spread",
    "jain_index",
    "with_ceilings",
    "with_headroom",
]
