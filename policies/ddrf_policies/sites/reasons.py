"""The sentences that tell an operator why each eNB has its budget, and which of its terms decided."""

from collections.abc import Iterable
from functools import cached_property
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.model import RB, UE, Budget, Resources, is_limited
from ddrf_policies.sites.request import Division, Grant, Request, SitePolicy, left_over

_NAMES = ("RBs", "CPU", "UE slots")


class Facts(NamedTuple):
    """What an eNB gets, and what it claimed. eNBs with the same facts get the same reason."""

    rb: int
    ue: int
    rb_demand: int
    ue_demand: int
    min_rb: int
    min_ue: int
    rb_load: int
    ue_load: int
    weight: float
    prbs: int | None  # of its carrier, if that is not the whole site's
    carrier_is_full: bool

    @property
    def claim(self) -> tuple[object, ...]:
        """All but what it gets."""
        return self[2:]

    @property
    def is_cut_at_maximum(self) -> bool:
        """Whether it would have asked for more without its `max`."""
        return self.rb_demand < self.rb_load or self.ue_demand < self.ue_load


class Reasons:
    """Explains one grant, eNB by eNB. Each method takes an eNB's column."""

    def __init__(self, request: Request, grant: Grant, left: Resources, policy: SitePolicy) -> None:
        claims = request.claims
        self._claims = claims
        self._capacity = request.capacity
        self._grant = grant
        self._left = left
        self._policy = policy.name
        units = np.concatenate((grant.units, claims.demand, claims.minimum, claims.load)).astype(np.int64).tolist()
        weights = claims.weight.tolist()
        cells: tuple[Iterable[object], ...] = (repeat(None), repeat(False))
        if carriers := claims.carriers:
            cells = (carriers.rbs.astype(np.int64).tolist(), (carriers.left(grant.units[RB]) < 1).tolist())
        self.facts = list(map(Facts._make, zip(*units, weights, *cells, strict=False)))
        self._weights_differ = policy.heeds_weights and min(weights, default=0) != max(weights, default=0)
        self._all_admitted = bool(grant.admitted.all())
        self._out_of_cpu: list[list[bool]] = (claims.unit_cpu > left.cpu).tolist()  # for an RB, and for a UE
        self._capped: dict[tuple[object, ...], str] = {}  # a large site says the same few sentences many times

    def full(self, enb: int) -> str:
        """The reason of an eNB whose demand is met."""
        facts = self.facts[enb]
        if facts.is_cut_at_maximum:
            return f"Its demand is met up to its {_maximum(facts)}.{self._priority(enb)}"
        return "Its demand is met in full." + self._priority(enb)

    def capped(self, enb: int, cpu_demand: float) -> str:
        """The reason of an eNB that runs, and gets less than its demand."""
        case = (self.facts[enb], self._out_of_cpu[RB][enb], self._out_of_cpu[UE][enb])
        if (reason := self._capped.get(case)) is None:
            reason = self._capped[case] = self._short_of_units(*case)
        if not reason:
            return f"Its share under {self._policy} has less than the {cpu_demand:.1f} CPU that its demand needs."
        return reason + self._priority(enb)

    def suspended(self, enb: int) -> str:
        """The reason of an eNB that was not admitted."""
        claims = self._claims
        least = Resources(self.facts[enb].min_rb, self._least_cpu[enb], self.facts[enb].min_ue)
        lacking = [name for name, need, left in zip(_NAMES, least, self._after_minimums, strict=True) if need > left]
        if claims.carriers and least.rb > self._carriers_after_minimums[enb]:
            return f"Suspended: its cell lacks the RBs for its minimum of {least.rb} RB."
        if not lacking:
            idle = claims.idle[enb]
            return f"Suspended: its share under {self._policy} is below the {idle:.1f} CPU that it needs when idle."
        reason = f"Suspended: the site lacks the {' and '.join(lacking)} for its minimum "
        reason += f"of {least.rb} RB, {least.ue} UE and {least.cpu:.1f} CPU."
        could_never_fit = any(need > total for need, total in zip(least, self._capacity, strict=True))
        if could_never_fit or not self._grant.admitted.any():
            return reason
        if claims.priority[enb] < self._highest_running_priority:
            return f"{reason} Its priority is {claims.priority[enb]:g}, and those of a higher one came first."
        if not claims.running[enb] and self._any_was_running:
            return f"{reason} At the same priority, those that were running already came first."
        return f"{reason} At the same priority, the cheaper minimum comes first, and then the earlier id."

    def _short_of_units(self, facts: Facts, no_cpu_for_rb: bool, no_cpu_for_ue: bool) -> str:
        gets: list[str] = []
        causes: list[str] = []
        if facts.rb < facts.rb_demand:
            gets.append(f"{facts.rb} of {facts.rb_demand} RBs")
            causes.append(_cause("RBs", 0 if facts.carrier_is_full else self._left.rb, no_cpu_for_rb))
        if facts.ue < facts.ue_demand:
            gets.append(f"{facts.ue} of {facts.ue_demand} UEs")
            causes.append(_cause("UE slots", self._left.ue, no_cpu_for_ue))
        if not gets:
            return ""
        lacking = " and ".join(dict.fromkeys(causes)) if all(causes) else ""
        reason = f"Gets {' and '.join(gets)}: {self._why_no_more(facts, lacking)}."
        held_by_ues = facts.ue < facts.ue_load and facts.rb * facts.ue_load >= facts.ue * facts.rb_load
        if facts.rb < facts.rb_demand and held_by_ues:
            reason += f" With {facts.ue} of its {facts.ue_load} UEs it could use no more RBs."
        if facts.is_cut_at_maximum:
            reason += f" Its demand is cut at its {_maximum(facts)}."
        if (facts.ue, facts.rb) < self._best_among_equals[facts.claim]:
            reason += " An eNB with the same claim has more, since a unit cannot be split."
        return reason

    def _why_no_more(self, facts: Facts, lacking: str) -> str:
        at_weight = f" at weight {facts.weight:g}" if self._weights_differ else ""
        if not lacking:
            return f"this is its share under {self._policy}{at_weight}"
        whose = "its cell" if facts.carrier_is_full and lacking == "RBs" else "the site"
        run_out = f"{whose} has run out of {lacking}"
        if facts.rb <= facts.min_rb and facts.ue <= facts.min_ue:
            return f"{run_out}, and this is its minimum"
        if facts.rb == facts.min_rb > 1:
            return f"{run_out}, and its minimum is {facts.rb} RB"
        if facts.ue_demand > facts.ue == facts.min_ue > 1:
            return f"{run_out}, and its minimum is {facts.ue} UE"
        return f"{run_out}, and this is its share{at_weight}{self._held_by_minimums}"

    def _priority(self, enb: int) -> str:
        if self._all_admitted or (priority := self._claims.priority[enb]) <= self._lowest_suspended_priority:
            return ""
        return f" Its priority of {priority:g} keeps it running while others are suspended."

    @cached_property
    def _held_by_minimums(self) -> str:
        """The minimums that lie above their eNBs' shares, and so lower everybody else's."""
        minimum = self._claims.minimum
        if minimum.max() <= 1:
            return ""
        held = (minimum * ((self._grant.units == minimum) & (minimum > 1))).sum(axis=1).tolist()
        held[UE] *= is_limited(self._capacity.ue)  # or else every UE counts as a minimum
        parts = [f"{held[row]:.0f} {name}" for row, name in ((RB, "RB"), (UE, "UE")) if held[row]]
        return f" of what is left after other eNBs' minimums of {' and '.join(parts)}" if parts else ""

    @cached_property
    def _best_among_equals(self) -> dict[tuple[object, ...], tuple[int, int]]:
        """For each claim, the most UEs, and then RBs, that an eNB with that claim gets."""
        return {facts.claim: (facts.ue, facts.rb) for facts in sorted(set(self.facts), key=attrgetter("ue", "rb"))}

    @cached_property
    def _least_cpu(self) -> list[float]:
        return self._claims.cpu(self._claims.minimum).tolist()  # type: ignore[no-any-return]

    @cached_property
    def _after_minimums(self) -> Resources:
        admitted = self._grant.admitted
        return left_over(self._capacity, self._claims.minimum * admitted, np.array(self._least_cpu) * admitted)

    @cached_property
    def _carriers_after_minimums(self) -> Floats:
        assert self._claims.carriers
        return self._claims.carriers.left(self._claims.minimum[RB] * self._grant.admitted)

    @cached_property
    def _lowest_suspended_priority(self) -> float:
        return float(self._claims.priority[~self._grant.admitted].min(initial=np.inf))

    @cached_property
    def _highest_running_priority(self) -> float:
        return float(self._claims.priority[self._grant.admitted].max(initial=-np.inf))

    @cached_property
    def _any_was_running(self) -> bool:
        return bool(self._claims.running[self._grant.admitted].any())


def _cause(resource: str, left: float, no_cpu_for_it: bool) -> str:
    """What has run out, if anything has, so that an eNB cannot have one more of a resource."""
    if left < 1:
        return resource
    return "CPU" if no_cpu_for_it else ""


def _maximum(facts: Facts) -> str:
    if facts.rb_demand == facts.prbs and facts.ue_demand == facts.ue_load:
        return f"cell's {facts.prbs} PRBs"
    limits = []
    if facts.rb_demand < facts.rb_load:
        limits.append(f"{facts.rb_demand} RB")
    if facts.ue_demand < facts.ue_load:
        limits.append(f"{facts.ue_demand} UE")
    return f"configured maximum of {' and '.join(limits)}"


def budgets_of(division: Division) -> list[Budget]:
    """Each eNB's budget and the reason for it, in the order of the columns."""
    claims = division.request.claims
    reasons = Reasons(division.request, division.grant, division.left, division.policy)
    cpus = division.grant.cpu.round(9).tolist()
    cpu_demands = claims.cpu(claims.demand).round(9).tolist()
    columns = zip(division.request.ids, reasons.facts, division.grant.admitted.tolist(), cpus, cpu_demands, strict=True)
    budgets = []
    for column, (name, facts, admitted, cpu, cpu_demand) in enumerate(columns):
        demand = Resources(facts.rb_demand, cpu_demand, facts.ue_demand)
        if not admitted:
            budgets.append(Budget(name, "suspended", facts.rb, cpu, facts.ue, demand, reasons.suspended(column)))
        elif facts.rb >= demand.rb and facts.ue >= demand.ue and cpu >= demand.cpu:
            budgets.append(Budget(name, "full", facts.rb, cpu, facts.ue, demand, reasons.full(column)))
        else:
            reason = reasons.capped(column, cpu_demand)
            budgets.append(Budget(name, "capped", facts.rb, cpu, facts.ue, demand, reason))
    return budgets
