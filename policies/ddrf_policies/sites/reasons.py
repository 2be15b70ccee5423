"""The sentences that tell an operator why each eNB has its budget, and which of its terms decided."""

from functools import cached_property

import numpy as np

from ddrf_policies.sites.claims import RB, UE, Claims, Grant, left_over
from ddrf_policies.sites.model import Resources

_NAMES = ("RBs", "CPU", "UE slots")
_WEIGHTED = ("ddrf-fill", "pf-fill", "ddrf", "drf", "drf-fill", "pf", "mmf")


class Reasons:
    """Each method takes an eNB's column."""

    def __init__(self, claims: Claims, grant: Grant, capacity: Resources, policy: str) -> None:
        self._claims, self._grant, self._capacity, self._policy = claims, grant, capacity, policy
        self._left = left_over(capacity, grant.units, grant.cpu)
        columns = np.concatenate((grant.units, claims.demand, claims.minimum, claims.load))
        self._units: list[list[int]] = columns.astype(np.int64).T.tolist()
        self._unit_cpu: list[list[float]] = claims.unit_cpu.T.tolist()
        self._weights: list[float] = claims.weight.tolist()
        self._weights_differ = policy in _WEIGHTED and min(self._weights, default=0) != max(self._weights, default=0)
        self._all_admitted = bool(grant.admitted.all())

    def full(self, enb: int) -> str:
        _, _, rb_demand, ue_demand, _, _, rb_load, ue_load = self._units[enb]
        if rb_demand >= rb_load and ue_demand >= ue_load:
            return "Its demand is met in full." + self._priority(enb)
        return f"Its demand is met up to its {self._maximum(enb)}." + self._priority(enb)

    def capped(self, enb: int, cpu_demand: float) -> str:
        rb, ue, rb_demand, ue_demand, min_rb, min_ue, rb_load, ue_load = self._units[enb]
        (rb_left, cpu_left, ue_left), (per_rb, per_ue) = self._left, self._unit_cpu[enb]
        rb_cause = "RBs" if rb_left < 1 else "CPU" if cpu_left < per_rb else ""
        ue_cause = "UE slots" if ue_left < 1 else "CPU" if cpu_left < per_ue else ""
        if rb < rb_demand and ue < ue_demand:
            gets = f"{rb} of {rb_demand} RBs and {ue} of {ue_demand} UEs"
            lacking = rb_cause and ue_cause and (rb_cause if rb_cause == ue_cause else f"{rb_cause} and {ue_cause}")
        elif rb < rb_demand:
            gets, lacking = f"{rb} of {rb_demand} RBs", rb_cause
        elif ue < ue_demand:
            gets, lacking = f"{ue} of {ue_demand} UEs", ue_cause
        else:
            return f"Its share under {self._policy} has less than the {cpu_demand:.1f} CPU that its demand needs."
        if not lacking:
            reason = f"Gets {gets}: this is its share under {self._policy}{self._weight(enb)}."
        elif rb <= min_rb and ue <= min_ue:
            reason = f"Gets {gets}: the site has run out of {lacking}, and this is its minimum."
        elif rb == min_rb > 1 or ue_demand > ue == min_ue > 1:
            least = f"{rb} RB" if rb == min_rb > 1 else f"{ue} UE"
            reason = f"Gets {gets}: the site has run out of {lacking}, and its minimum is {least}."
        else:
            share = f"its share{self._weight(enb)}{self._held_by_minimums}"
            reason = f"Gets {gets}: the site has run out of {lacking}, and this is {share}."
        if rb < rb_demand and ue < ue_load and rb * ue_load >= ue * rb_load:
            reason += f" With {ue} of its {ue_load} UEs it could use no more RBs."
        if rb_demand < rb_load or ue_demand < ue_load:
            reason += f" Its demand is cut at its {self._maximum(enb)}."
        if (ue, rb) < self._most_among_equals[
            rb_load, ue_load, rb_demand, ue_demand, min_rb, min_ue, self._weights[enb]
        ]:
            reason += " An eNB with the same claim has more, since a unit cannot be split."
        return reason + self._priority(enb)

    def suspended(self, enb: int) -> str:
        claims, admitted = self._claims, self._grant.admitted
        rb, ue = self._units[enb][4:6]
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

    def _weight(self, enb: int) -> str:
        return f" at weight {self._weights[enb]:g}" if self._weights_differ else ""

    def _maximum(self, enb: int) -> str:
        _, _, rb_demand, ue_demand, _, _, rb_load, ue_load = self._units[enb]
        limits = [f"{rb_demand} RB"] * (rb_demand < rb_load) + [f"{ue_demand} UE"] * (ue_demand < ue_load)
        return f"configured maximum of {' and '.join(limits)}"

    def _priority(self, enb: int) -> str:
        if self._all_admitted or (priority := self._claims.priority[enb]) <= self._priorities[0]:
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
    def _most_among_equals(self) -> dict[tuple[float, ...], tuple[int, int]]:
        most: dict[tuple[float, ...], tuple[int, int]] = {}
        for (rb, ue, rb_demand, ue_demand, min_rb, min_ue, rb_load, ue_load), weight in zip(
            self._units, self._weights, strict=True
        ):
            claim = (rb_load, ue_load, rb_demand, ue_demand, min_rb, min_ue, weight)
            if claim not in most or most[claim] < (ue, rb):
                most[claim] = ue, rb
        return most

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
