"""`static`: the equal split that a site without a controller would be configured with."""

import math

import numpy as np

from ddrf_policies.sites.claims import Claims, Grant
from ddrf_policies.sites.model import Resources


def static(claims: Claims, capacity: Resources) -> Grant:
    """The same for everybody, up to its maximum, whatever its demand and whether or not the CPU covers it."""
    count = len(claims.idle)
    units = np.minimum([[capacity.rb // count], [capacity.ue // count]], claims.maximum)
    cpu = math.floor(capacity.cpu / count * 1e9) / 1e9
    return Grant(units, np.full(count, cpu), np.ones(count, dtype=bool))
