"""Why an eNB has its budget: the cause first, and then the very figures that an operator sees beside the reason.

`allocate` explains a policy's grant. The control loop explains the targets that came of one, and adds what it knows.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.model import RB, RESOURCE_NAMES, UE, Budget, ResourceArrays, Resources, State, is_limited
from ddrf_policies.sites.request import Division, left_over

SLACK_CPU = 1.0  # in the loop, a budget that lacks less than this is not worth moving, and does not count as capped


class Reservation(NamedTuple):
    """Amounts that were not up for division, since their eNB is pinned, silent or the like, which `why` says."""

    id: str
    why: str
    amounts: Resources


class LoopFacts(NamedTuple):
    """What the control loop knows of a division, beyond its request. The arrays have the columns of that."""

    wanted: ResourceArrays  # the demands as operators see them
    extra_cpu: Floats  # what each eNB was budgeted beyond the model
    congested: Sequence[str]
    reservations: Sequence[Reservation]
    uncut: ResourceArrays | None = None  # on shared cores: what the eNBs would have if the CPU were ample
    trial_cpu: float | None = None  # and the limit that the loop has set on those cores, if lateness called for one


class _Claim(NamedTuple):
    """What an eNB has asked for, and on which terms. Equal claims with equal budgets have the same reason."""

    rb: int
    ue: int
    rb_load: int  # before it was cut at its maximum
    ue_load: int
    min_rb: int
    min_ue: int
    weight: float
    priority: float


def budgets_of(division: Division) -> list[Budget]:
    """Each eNB's grant with the reason for it, in the order of the columns."""
    reasons = Reasons(division)
    budgets = []
    for column, (name, amounts) in enumerate(zip(division.request.ids, division.grant.amounts.each(), strict=True)):
        state, reason = reasons.of(column, amounts, amounts)
        budgets.append(Budget(name, state, *amounts, reasons.demands[column], reason))
    return budgets


def demand_is_met(amounts: Resources, demand: Resources) -> str:
    """The reason of an eNB that has all that it wants."""
    spare = f", with {amounts.rb - demand.rb} RB to spare" if amounts.rb > demand.rb else ""
    return f"Its demand is met{spare}."


class Reasons:
    """Explains the eNBs of one division, each by its column. `demands` are the ones that the reasons speak of."""

    def __init__(self, division: Division, loop: LoopFacts | None = None) -> None:
        claims = division.request.claims
        self._division = division
        self._request = division.request
        self._is_in_the_loop = loop is not None
        self._slack_cpu = SLACK_CPU if loop else 0.0
        claimed = Resources(claims.demand[RB], claims.cpu(claims.demand).round(9), claims.demand[UE])
        self._loop = loop or LoopFacts(claimed, np.zeros(len(claims.idle)), division.congested, ())
        self.demands = self._loop.wanted.each()
        units = np.concatenate((claims.demand, claims.load, claims.minimum)).astype(np.int64).tolist()
        self._claims = list(map(_Claim, *units, claims.weight.tolist(), claims.priority.tolist()))
        self._granted: list[list[float]] = division.grant.units.T.tolist()
        self._admitted: list[bool] = division.grant.admitted.tolist()
        self._extra_cpu: list[float] = self._loop.extra_cpu.tolist()
        self._limits_ues = is_limited(self._request.capacity.ue)
        self._causes: dict[tuple[str, ...], str] = {}  # by what is lacking, since most eNBs share theirs

    def of(self, column: int, amounts: Resources, planned: Resources) -> tuple[State, str]:
        """The state and reason of an eNB that has these amounts, and would have the `planned` ones if it moved."""
        if not self._admitted[column]:
            return "suspended", self._why_suspended(column)
        lacking = self._lacking(column, amounts)
        if not lacking:
            return "full", self._why_full(column, amounts)
        is_short = bool({*lacking, "cpu"} & {*self._loop.congested}) or self._is_cut_for_cores(column, amounts)
        if amounts != planned and not (is_short or self._lacking(column, planned)):
            cause = "Its demand has risen too little to move budgets for"
        else:
            cause = self._cause(column, amounts, lacking)
        shortfall = _shortfall(lacking, amounts, self.demands[column])
        return "capped", f"{cause}. Gets {shortfall}{self._term(column, amounts)}."

    def _lacking(self, column: int, amounts: Resources) -> tuple[str, ...]:
        """The resources of which an eNB has less than it claims. CPU counts only if nothing else is lacking."""
        claim = self._claims[column]
        lacking: tuple[str, ...] = ("rb",) if amounts.rb < claim.rb else ()
        if amounts.ue < claim.ue and self._limits_ues:
            lacking += ("ue",)
        demand = self.demands[column]
        cpu_counts = not (lacking or self._loop.uncut) and claim.rb >= demand.rb and claim.ue >= demand.ue
        return ("cpu",) if cpu_counts and amounts.cpu < demand.cpu - self._slack_cpu else lacking

    def _why_full(self, column: int, amounts: Resources) -> str:
        claim = self._claims[column]
        maximum = self._maximum(column)
        if maximum and (amounts.rb < claim.rb_load or amounts.ue < claim.ue_load):
            reason = f"Its demand is met up to its {maximum}."
        else:
            reason = demand_is_met(amounts, self.demands[column])
        if self._extra_cpu[column]:
            return f"{reason} Its CPU is {self._extra_cpu[column]:.0f} above the model, since it has needed more."
        if claim.priority > self._lowest_suspended_priority:
            return f"{reason} Its priority of {claim.priority:g} keeps it running while others are suspended."
        return reason

    def _why_suspended(self, column: int) -> str:
        claims = self._request.claims
        admitted = self._division.grant.admitted
        least = self._minimums[column]
        left, cells_left = self._after_minimums
        if cells_left is not None and least.rb > cells_left[column]:
            return f"Suspended: its cell lacks the RBs for its minimum of {least.rb} RB."
        lacking = [word for name, word in RESOURCE_NAMES.items() if getattr(least, name) > getattr(left, name)]
        if not lacking:
            share = f"its share under {self._division.policy.name}"
            return f"Suspended: {share} is below the {claims.idle[column]:.1f} CPU that it needs when idle."
        reason = f"Suspended: the site lacks the {' and '.join(lacking)} for its minimum "
        reason += f"of {least.rb} RB, {least.ue} UE and {least.cpu:.1f} CPU."
        if not (least.fits_in(self._request.capacity) and admitted.any()):
            return reason
        highest_priority, any_was_running = self._of_the_admitted
        if claims.priority[column] < highest_priority:
            return f"{reason} Its priority is {claims.priority[column]:g}, and those of a higher one came first."
        if any_was_running and not claims.running[column]:
            return f"{reason} At the same priority, those that were running already came first."
        return f"{reason} At the same priority, the cheaper minimum comes first, and then the earlier id."

    # The cause of a cap

    def _cause(self, column: int, amounts: Resources, lacking: tuple[str, ...]) -> str:
        reservations = self._loop.reservations
        if "rb" in lacking and self._is_cut_for_cores(column, amounts):
            if self._loop.trial_cpu is not None:
                return f"The DUs were late, so our own caps keep them within {self._loop.trial_cpu:.0f} CPU for now"
            in_use = [each for each in reservations if each.why != "silent"]
            return f"More would overload the shared cores{_reserved('rb', in_use)}"
        carriers = self._request.carriers
        if "rb" in lacking and carriers and self._is_in_a_full_cell[column]:
            has_one_cell = (carriers.number == carriers.number[column]).all()  # or a reservation may be on another
            return "Its cell is short of RBs" + _reserved("rb", reservations if has_one_cell else ())
        if lacking not in self._causes:
            self._causes[lacking] = self._cause_at_the_site(lacking)
        return self._causes[lacking]

    def _cause_at_the_site(self, lacking: tuple[str, ...]) -> str:
        policy, request, _, left, _ = self._division
        used_up = [name for name in lacking if name != "cpu" and getattr(left, name) < 1]
        if len(used_up) < len(lacking) and left.cpu < max(float(request.claims.unit_cpu.max()), SLACK_CPU):
            used_up.insert(0, "cpu")
        if not used_up and self._is_in_the_loop and policy.is_quick:
            # The dead band holds the budget, but only a shortage keeps it that low.
            used_up = [name for name in self._loop.congested if name in (*lacking, "cpu")]
        if not (used_up and policy.takes_headroom):
            return f"This is its share under {policy.name}"
        reserved = _reserved(used_up[0], self._loop.reservations)
        short = [RESOURCE_NAMES[name] for name in used_up if name in self._loop.congested]
        if short:
            return f"The site is short of {' and '.join(short)}{reserved}"
        if request.is_uncertain and not reserved:
            return f"The site has no {RESOURCE_NAMES[used_up[0]]} left, once it allows for loads above their forecasts"
        return f"The site has no {RESOURCE_NAMES[used_up[0]]} left{reserved}"

    def _is_cut_for_cores(self, column: int, amounts: Resources) -> bool:
        return self._loop.uncut is not None and amounts.rb < self._loop.uncut.rb[column]

    # The term that decided

    def _term(self, column: int, amounts: Resources) -> str:
        """A clause on the one thing that most sets a capped eNB apart from the others."""
        claim = self._claims[column]
        weight = f" at weight {claim.weight:g}" if self._weights_count else ""
        if self._extra_cpu[column]:
            return f", with CPU {self._extra_cpu[column]:.0f} above the model, since it has needed more"
        if claim.priority > self._lowest_suspended_priority:
            return f", and its priority of {claim.priority:g} keeps it running while others are suspended"
        if claim.rb > amounts.rb == claim.min_rb or claim.ue > amounts.ue == claim.min_ue > 1:
            return ", which is its minimum"
        if claim.rb < claim.rb_load or claim.ue < claim.ue_load:
            return f"{weight}, and asks for no more than its {self._maximum(column)}"
        lacks_slots = self._limits_ues and amounts.ue < claim.ue
        if lacks_slots and amounts.rb < claim.rb and amounts.rb * claim.ue >= amounts.ue * claim.rb:
            return f"{weight}, and with those UEs it could use no more RBs"
        granted_rb, granted_ue = self._granted[column]
        if (granted_ue, granted_rb) < self._best_among_equals[claim] and not self._request.is_uncertain:
            return f"{weight}, and an eNB with the same claim has more, since a unit cannot be split"
        return weight + self._after_others_minimums

    def _maximum(self, column: int) -> str:
        """The limits that have cut an eNB's demand, if any."""
        claim = self._claims[column]
        limits = []
        if claim.rb < claim.rb_load:
            carriers = self._request.carriers
            if carriers and claim.rb == carriers.rbs[column] and claim.ue == claim.ue_load:
                return f"cell's {claim.rb} PRBs"
            limits.append(f"{claim.rb} RBs")
        if claim.ue < claim.ue_load:
            limits.append(f"{claim.ue} UEs")
        return f"maximum of {' and '.join(limits)}" if limits else ""

    # What holds for the whole division

    @cached_property
    def _weights_count(self) -> bool:
        return self._division.policy.heeds_weights and len({claim.weight for claim in self._claims}) > 1

    @cached_property
    def _after_others_minimums(self) -> str:
        """A clause on the minimums that lie above their eNBs' shares, and so lower everybody else's."""
        minimum = self._request.claims.minimum
        rbs, ues = np.where((self._division.grant.units == minimum) & (minimum > 1), minimum, 0).sum(axis=1).tolist()
        parts = [f"{rbs:.0f} RBs"] if rbs else []
        if ues and self._limits_ues:  # or else every UE counts as a minimum
            parts.append(f"{ues:.0f} UEs")
        return f", after other eNBs' minimums of {' and '.join(parts)}" if parts else ""

    @cached_property
    def _best_among_equals(self) -> dict[_Claim, tuple[float, float]]:
        """For each claim, the most UEs, and then RBs, that an eNB with that claim was granted."""
        granted = {(ue, rb, claim) for (rb, ue), claim in zip(self._granted, self._claims, strict=True)}
        return {claim: (ue, rb) for ue, rb, claim in sorted(granted)}

    @cached_property
    def _is_in_a_full_cell(self) -> list[bool]:
        carriers = self._request.carriers
        amounts = self._loop.uncut or self._division.grant.amounts
        return list(carriers.left(amounts.rb) < 1) if carriers else []

    @cached_property
    def _minimums(self) -> list[Resources]:
        claims = self._request.claims
        return Resources(claims.minimum[RB], claims.cpu(claims.minimum), claims.minimum[UE]).each()

    @cached_property
    def _after_minimums(self) -> tuple[Resources, Floats | None]:
        """What the admitted eNBs' minimums leave of the site, and of each eNB's carrier."""
        claims = self._request.claims
        admitted = self._division.grant.admitted
        minimum = claims.minimum * admitted
        left = left_over(self._request.capacity, minimum, claims.cpu(claims.minimum) * admitted)
        return left, claims.carriers.left(minimum[RB]) if claims.carriers else None

    @cached_property
    def _lowest_suspended_priority(self) -> float:
        return float(self._request.priority[~self._division.grant.admitted].min(initial=np.inf))

    @cached_property
    def _of_the_admitted(self) -> tuple[float, bool]:
        """The highest priority among the admitted eNBs, and whether any of them was running before."""
        admitted = self._division.grant.admitted
        return float(self._request.priority[admitted].max()), bool(self._request.running[admitted].any())


def _reserved(resource: str, reservations: Sequence[Reservation]) -> str:
    """A clause on the largest reservation of a resource."""
    if not reservations:
        return ""
    most = max(reservations, key=lambda each: getattr(each.amounts, resource))
    others = f", beside {len(reservations) - 1} more" if len(reservations) > 1 else ""
    held = f"{getattr(most.amounts, resource):.0f} {RESOURCE_NAMES[resource]}"
    return f", and {most.id} is {most.why} and holds {held}{others}"


def _shortfall(lacking: tuple[str, ...], amounts: Resources, demand: Resources) -> str:
    if "cpu" in lacking:
        return f"{amounts.cpu:.0f} of {demand.cpu:.0f} CPU"
    parts = [f"{amounts.rb} of {demand.rb} RBs"] if "rb" in lacking else []
    if "ue" in lacking:
        parts.append(f"{amounts.ue} of {demand.ue} UEs")
    return " and ".join(parts)
