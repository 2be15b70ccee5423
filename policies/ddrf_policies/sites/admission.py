"""Step 2: who runs when not every minimum fits."""

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.sites.carriers import Carriers
from ddrf_policies.sites.claims import CPU_TOLERANCE, Claims, exceeded, left_over
from ddrf_policies.sites.model import Resources


def admit(claims: Claims, cell_idle: Floats, capacity: Resources) -> Mask:
    """Admit each eNB whose minimum still fits: by priority, running first, the cheaper first, then by id.

    `cell_idle` is the part of each one's idle CPU that the slices of a cell pay only once.
    """
    cpu = claims.cpu(claims.minimum)
    if not exceeded(left_over(capacity, claims.minimum, cpu, claims.carriers)):
        return np.ones(len(cpu), dtype=bool)
    carriers = claims.carriers or Carriers.of([None] * len(cpu), np.full(len(cpu), capacity.rb))
    rbs_left = dict(zip(carriers.number.tolist(), carriers.rbs.tolist(), strict=True))
    idle_paid = dict.fromkeys(rbs_left, 0.0)
    chosen = np.zeros(len(cpu), dtype=bool)
    left = capacity
    needs = list(zip(carriers.number.tolist(), *claims.minimum.tolist(), cpu.tolist(), cell_idle.tolist(), strict=True))
    for index in np.lexsort((cpu.round(9), -claims.running, -claims.priority)).tolist():
        carrier, rb, ue, alone, idle = needs[index]
        need = alone - min(idle, idle_paid[carrier])
        if rb <= min(left.rb, rbs_left[carrier]) and ue <= left.ue and need <= left.cpu + CPU_TOLERANCE:
            chosen[index] = True
            left = Resources(left.rb - rb, left.cpu - need, left.ue - ue)
            rbs_left[carrier] -= rb
            idle_paid[carrier] = max(idle, idle_paid[carrier])
    return chosen
