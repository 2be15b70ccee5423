"""The sentences that tell an operator why each eNB has its budget, and which of its terms decided."""

from functools import cached_property
from typing import Any

import numpy as np

from ddrf_policies.sites.claims import RB, UE, Claims, Grant, left_over
from ddrf_policies.sites.model import Resources

_NAMES = ("RBs", "CPU", "UE slots")
_WEIGHTED = ("ddrf-fill", "pf-fill", "ddrf", "drf", "drf-fill", "pf", "mmf")


class Reasons:
    """Each method takes an eNB's column."""

    def __init__(self, claims: Claims, grant: Grant, capacity: Resources, left: Resources, policy: str) -> None:
        self._claims, self._grant, self._capacity, self._policy = claims, grant, capacity, policy
        self._left = left
        units = (
            np.concatenate((grant.units[::-1], claims.demand, claims.minimum, claims.load)).astype(np.int64).tolist()
        )
        weights = claims.weight.tolist()
        # An eNB's UEs and RBs, and then its claim: demand, minimum, load and weight.
        self.rows: list[tuple[Any, ...]] = list(zip(*units, weights, strict=True))
        self._weights_differ = policy in _WEIGHTED and min(weights, default=0) != max(weights, default=0)
        self._all_admitted = bool(grant.admitted.all())
        self._out_of_cpu: list[list[bool]] = (claims.unit_cpu > self._left.cpu).tolist()  # for an RB, and for a UE
        self._capped: dict[tuple[object, ...], str] = {}  # a large site says the same few sentences many times

    def full(self, enb: int) -> str:
        _, _, rb_demand, ue_demand, _, _, rb_load, ue_load, _ = self.rows[enb]
        if rb_demand >= rb_load and ue_demand >= ue_load:
            reason = "Its demand is met in full."
        else:
            reason = f"Its demand is met up to its {_maximum(self.rows[enb])}."
        return reason if self._all_admitted else reason + self._priority(enb)

    def capped(self, enb: int, cpu_demand: float) -> str:
        facts = self.rows[enb], self._out_of_cpu[RB][enb], self._out_of_cpu[UE][enb]
        if (reason := self._capped.get(facts)) is None:
            reason = self._capped[facts] = self._short_of_units(*facts)
        if not reason:
            return f"Its share under {self._policy} has less than the {cpu_demand:.1f} CPU that its demand needs."
        return reason if self._all_admitted else reason + self._priority(enb)

    def suspended(self, enb: int) -> str:
        claims, admitted = self._claims, self._grant.admitted
        rb, ue = self.rows[enb][4:6]
        least = Resources(rb, self._least_cpu[enb], ue)
        lacking = [name for name, need, left in zip(_NAMES, least, self._after_minimums, strict=True) if need > left]
        if not lacking:
            idle = claims.idle[enb]
            return f"Suspended: its share under {self._policy} is below the {idle:.1f} CPU that it needs when idle."
        reason = f"Suspended: the site lacks the {' and '.join(lacking)} for its minimum "
        reason += f"of {rb} RB, {ue} UE and {least.cpu:.1f} CPU."
        if not admitted.any() or any(need > total for need, total in zip(least, self._capacity, strict=True)):
            return reason
        if claims.priority[enb] < self._priorities[1]:
            return f"{reason} Its priority is {claims.priority[enb]:g}, and those of a higher one came first."
        if not claims.running[enb] and self._any_was_running:
            return f"{reason} At the same priority, those that were running already came first."
        return f"{reason} At the same priority, the cheaper minimum comes first, and then the earlier id."

    def _short_of_units(self, row: tuple[Any, ...], no_cpu_for_rb: bool, no_cpu_for_ue: bool) -> str:
        ue, rb, rb_demand, ue_demand, min_rb, min_ue, rb_load, ue_load, weight = row
        rb_cause = "RBs" if self._left.rb < 1 else "CPU" if no_cpu_for_rb else ""
        ue_cause = "UE slots" if self._left.ue < 1 else "CPU" if no_cpu_for_ue else ""
        if rb >= rb_demand:
            if ue >= ue_demand:
                return ""
            gets, lacking = f"{ue} of {ue_demand} UEs", ue_cause
        elif ue >= ue_demand:
            gets, lacking = f"{rb} of {rb_demand} RBs", rb_cause
        else:
            gets = f"{rb} of {rb_demand} RBs and {ue} of {ue_demand} UEs"
            lacking = rb_cause and ue_cause and (rb_cause if rb_cause == ue_cause else f"{rb_cause} and {ue_cause}")
        at_weight = f" at weight {weight:g}" if self._weights_differ else ""
        if not lacking:
            why = f"this is its share under {self._policy}{at_weight}"
        elif rb <= min_rb and ue <= min_ue:
            why = f"the site has run out of {lacking}, and this is its minimum"
        elif rb == min_rb > 1 or ue_demand > ue == min_ue > 1:
            why = f"the site has run out of {lacking}, and its minimum is " + (
                f"{rb} RB" if rb == min_rb > 1 else f"{ue} UE"
            )
        else:
            why = f"the site has run out of {lacking}, and this is its share{at_weight}{self._held_by_minimums}"
        reason = f"Gets {gets}: {why}."
        if rb < rb_demand and ue < ue_load and rb * ue_load >= ue * rb_load:
            reason += f" With {ue} of its {ue_load} UEs it could use no more RBs."
        if rb_demand < rb_load or ue_demand < ue_load:
            reason += f" Its demand is cut at its {_maximum(row)}."
        if row < self._best_among_equals[row[2:]]:
            reason += " An eNB with the same claim has more, since a unit cannot be split."
        return reason

    def _priority(self, enb: int) -> str:
        if (priority := self._claims.priority[enb]) <= self._priorities[0]:
            return ""
        return f" Its priority of {priority:g} keeps it running while others are suspended."

    @cached_property
    def _held_by_minimums(self) -> str:
        """The minimums that lie above their eNBs' shares, and so lower everybody else's."""
        minimum = self._claims.minimum
        if minimum.max() <= 1:
            return ""
        held = (minimum * ((self._grant.units == minimum) & (minimum > 1))).sum(axis=1).tolist()
        parts = [f"{held[row]:.0f} {name}" for row, name in ((RB, "RB"), (UE, "UE")) if held[row]]
        return f" of what is left after other eNBs' minimums of {' and '.join(parts)}" if parts else ""

    @cached_property
    def _best_among_equals(self) -> dict[tuple[Any, ...], tuple[Any, ...]]:
        return {row[2:]: row for row in sorted(set(self.rows))}

    @cached_property
    def _least_cpu(self) -> list[float]:
        return self._claims.cpu(self._claims.minimum).tolist()  # type: ignore[no-any-return]

    @cached_property
    def _after_minimums(self) -> Resources:
        admitted = self._grant.admitted
        return left_over(self._capacity, self._claims.minimum * admitted, np.array(self._least_cpu) * admitted)

    @cached_property
    def _priorities(self) -> tuple[float, float]:
        """The lowest among the suspended eNBs, and the highest among the running ones."""
        priority, admitted = self._claims.priority, self._grant.admitted
        return priority[~admitted].min(initial=np.inf), priority[admitted].max(initial=-np.inf)

    @cached_property
    def _any_was_running(self) -> bool:
        return bool(self._claims.running[self._grant.admitted].any())


def _maximum(row: tuple[Any, ...]) -> str:
    _, _, rb_demand, ue_demand, _, _, rb_load, ue_load, _ = row
    limits = [f"{rb_demand} RB"] * (rb_demand < rb_load) + [f"{ue_demand} UE"] * (ue_demand < ue_load)
    return f"configured maximum of {' and '.join(limits)}"
