"""Step 2: who runs when not every minimum fits."""

import numpy as np

from ddrf_policies.arrays import Mask
from ddrf_policies.sites.claims import CPU_TOLERANCE, Claims, claims_of, exceeded, left_over
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Resources


def admit(claims: Claims, capacity: Resources) -> Mask:
    """Admit each eNB whose minimum still fits: by priority, running first, the cheaper first, then by id."""
    cpu = claims.cpu(claims.minimum)
    if not exceeded(left_over(capacity, claims.minimum, cpu)):
        return np.ones(len(cpu), dtype=bool)
    chosen = np.zeros(len(cpu), dtype=bool)
    left = capacity
    needs = np.vstack((claims.minimum, cpu)).T.tolist()
    for index in np.lexsort((cpu.round(9), -claims.running, -claims.priority)).tolist():
        rb, ue, need = needs[index]
        if rb <= left.rb and ue <= left.ue and need <= left.cpu + CPU_TOLERANCE:
            chosen[index] = True
            left = Resources(left.rb - rb, left.cpu - need, left.ue - ue)
    return chosen


def admitted(enbs: EnbColumns, capacity: Resources) -> Mask:
    """Which of these eNBs a division of this capacity would let run."""
    return admit(claims_of(enbs), capacity)
