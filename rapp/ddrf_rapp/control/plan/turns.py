"""Equal eNBs take slow turns at a unit that cannot be split: whoever has missed most wins the ties for a while."""

from collections.abc import Sequence

import numpy as np

from ddrf_policies.internal import Indices
from ddrf_rapp.control.decision import Decided
from ddrf_rapp.control.values import Target

TURN_PERIODS = 20

_FADING = 0.98  # at each turn


class Turns:
    """Keeps count of what each eNB has gone without, and orders the eNBs by that."""

    def __init__(self) -> None:
        self._missed: dict[str, float] = {}  # the parts of its demand that each has gone without, summed over turns
        self._began: float | None = None

    def advance(self, decision: Decided | None, now: float, period: float) -> bool:
        """Start a new turn if it is time to. True if that changes who wins ties."""
        if self._began is None:
            self._began = now
        if now - self._began < (TURN_PERIODS - 0.5) * period or decision is None:
            return False
        before = self._missed
        self._began = now
        self._missed = {
            each.id: round(_FADING * before.get(each.id, 0.0) + _missed(each), 9) for each in decision.targets.values()
        }
        ids = sorted(self._missed)
        return sorted(ids, key=lambda name: -before.get(name, 0.0)) != [ids[column] for column in self.order(ids)]

    def order(self, ids: Sequence[str]) -> Indices:
        """The columns of these eNBs, from the one that wins a tie to the one that loses it."""
        return np.array([-self._missed.get(name, 0.0) for name in ids]).argsort(kind="stable")


def _missed(target: Target) -> float:
    """On both resources, or a tie on one would never turn while the other is the scarcer."""
    parts = ((target.amounts.rb, target.demand.rb), (target.amounts.ue, target.demand.ue))
    return sum(max(1 - given / wanted, 0.0) for given, wanted in parts if wanted)
