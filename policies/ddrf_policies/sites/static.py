"""`static`: the equal split that a site without a controller would be configured with."""

import math

import numpy as np

from ddrf_policies.sites.claims import RB, Grant
from ddrf_policies.sites.request import Request


def static(request: Request) -> Grant:
    """Give everybody the same, up to its maximum, whatever its demand and whether or not the CPU covers it."""
    capacity = request.capacity
    count = len(request.enbs.ids)
    units = np.minimum([[capacity.rb // count], [capacity.ue // count]], request.claims.maximum)
    if carriers := request.enbs.carriers:
        units[RB] = np.minimum(units[RB], carriers.rbs // carriers.total(np.ones(count)))
    cpu = math.floor(capacity.cpu / count * 1e9) / 1e9
    return Grant(units, np.full(count, cpu), np.ones(count, dtype=bool))
