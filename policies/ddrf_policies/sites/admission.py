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
    rb_left, cpu_left, ue_left = capacity
    needs = np.vstack((claims.minimum, cpu)).T.tolist()
    for index in np.lexsort((cpu.round(9), -claims.running, -claims.priority)).tolist():
        rb, ue, need = needs[index]
        if rb <= rb_left and ue <= ue_left and need <= cpu_left + CPU_TOLERANCE:
            chosen[index] = True
            rb_left, cpu_left, ue_left = rb_left - rb, cpu_left - need, ue_left - ue
    return chosen


def admitted(enbs: EnbColumns, capacity: Resources) -> Mask:
    return admit(claims_of(enbs), capacity)
