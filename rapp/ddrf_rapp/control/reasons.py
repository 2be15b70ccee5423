"""Why an eNB has its target: the cause first, and in the very figures that an operator sees beside the reason."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import RB, Division, Floats, ResourceArrays, budgets_of, is_limited
from ddrf_rapp.control.messages import State

SLACK_CPU = 1.0  # a budget that lacks less than this is not worth moving, and does not count as capped

_NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}


class Reservation(NamedTuple):
    """An eNB whose amounts were not up for division, and why: it `is_` pinned, silent or the like."""

    id: str
    why: str
    amounts: Resources


class Reasons:
    """Explains the eNBs of one division, each by its column. `wanted` and `extra_cpu` have the same columns.

    On shared cores, `uncut` is what the eNBs would have if the CPU were ample.
    """

    def __init__(
        self,
        division: Division,
        wanted: ResourceArrays,
        extra_cpu: Floats,
        reservations: Sequence[Reservation],
        congested: Sequence[str],
        uncut: ResourceArrays | None,
    ) -> None:
        self._wanted = wanted.each()
        self._division = division
        self._claimed: list[list[float]] = division.request.claims.demand.T.tolist()  # RBs and UEs, within its maximum
        self._admitted: list[bool] = division.grant.admitted.tolist()
        self._extra_cpu: list[float] = extra_cpu.tolist()
        self._reservations = reservations
        self._congested = congested
        self._uncut = uncut
        self._limits_ues = is_limited(division.request.capacity.ue)
        self._causes: dict[tuple[str, ...], str] = {}  # by what is lacking, since most eNBs share theirs

    def of(self, column: int, amounts: Resources, planned: Resources) -> tuple[State, Resources, str]:
        """The state, demand and reason of an eNB that has these amounts, and would have the `planned` if it moved."""
        wanted = self._wanted[column]
        if not self._admitted[column]:
            return "suspended", wanted, self._suspensions[column]
        if not (lacking := self._lacking(column, amounts, wanted)):
            return "full", wanted, self._served(column, amounts, wanted)
        gets = f"Gets {_shortfall(lacking, amounts, wanted)}{self._terms(column, amounts)}."
        if self._uncut and "rb" in lacking and amounts.rb < self._uncut.rb[column]:
            held = self._held("rb", [each for each in self._reservations if each.why != "silent"])
            return "capped", wanted, f"More would overload the shared cores{held}. {gets}"
        if amounts != planned and not self._lacking(column, planned, wanted):
            return "capped", wanted, f"Its demand has risen too little to move budgets for. {gets}"
        return "capped", wanted, f"{self._cause(column, lacking)}. {gets}"

    def _lacking(self, column: int, amounts: Resources, wanted: Resources) -> tuple[str, ...]:
        rb, cpu, ue = amounts
        claimed_rb, claimed_ue = self._claimed[column]
        lacking: tuple[str, ...] = ("rb",) if rb < claimed_rb else ()
        if ue < claimed_ue and self._limits_ues:
            lacking += ("ue",)
        cpu_counts = not (lacking or self._uncut) and claimed_rb >= wanted.rb and claimed_ue >= wanted.ue
        return ("cpu",) if cpu_counts and cpu < wanted.cpu - SLACK_CPU else lacking

    def _served(self, column: int, amounts: Resources, wanted: Resources) -> str:
        rb, ue = self._claimed[column]
        if amounts.rb < wanted.rb:
            carriers = self._division.request.carriers
            limit = f"cell's {rb:.0f} PRBs" if carriers and rb == carriers.rbs[column] else f"maximum of {rb:.0f} RBs"
            return f"Its demand is met up to its {limit}."
        if ue < wanted.ue and amounts.ue < wanted.ue:
            return f"Its demand is met up to its maximum of {ue:.0f} UEs."
        if extra := self._extra_cpu[column]:
            return f"{met(amounts, wanted)} Its CPU is {extra:.0f} above the model, since it has needed more."
        return met(amounts, wanted)

    def _cause(self, column: int, lacking: tuple[str, ...]) -> str:
        if "rb" in lacking and self._is_in_a_full_cell[column]:
            return "Its cell is short of RBs" + self._held("rb", self._slices_beside(column))
        if lacking not in self._causes:
            self._causes[lacking] = self._cause_at_the_site(lacking)
        return self._causes[lacking]

    def _cause_at_the_site(self, lacking: tuple[str, ...]) -> str:
        division = self._division
        out = [name for name in lacking if name != "cpu" and getattr(division.left, name) < 1]
        if len(out) < len(lacking) and division.left.cpu < self._dearest_unit:
            out.insert(0, "cpu")
        if not (out and division.policy.takes_headroom):
            return f"This is its share under {division.policy.name}"
        held = self._held(out[0], self._reservations)
        if short := [name for name in out if name in self._congested]:
            return f"The site is short of {' and '.join(_NAMES[name] for name in short)}{held}"
        if held:
            return f"The site has no {_NAMES[out[0]]} left{held}"
        return f"The site has no {_NAMES[out[0]]} left, once it allows for loads above their forecasts"

    def _held(self, resource: str, reservations: Sequence[Reservation]) -> str:
        if not reservations:
            return ""
        most = max(reservations, key=lambda reservation: getattr(reservation.amounts, resource))
        others = f", beside {len(reservations) - 1} more" if len(reservations) > 1 else ""
        amount = f"{getattr(most.amounts, resource):.0f} {_NAMES[resource]}"
        return f", and {most.id} is {most.why} and holds {amount}{others}"

    def _terms(self, column: int, amounts: Resources) -> str:
        if extra := self._extra_cpu[column]:
            return f", with CPU {extra:.0f} above the model, since it has needed more"
        minimum, weights = self._minimums_and_weights
        if amounts.rb == minimum[column]:
            return ", which is its minimum"
        return f" at weight {weights[column]:g}" if weights else ""

    def _slices_beside(self, column: int) -> list[Reservation]:
        """The reservations on an eNB's cell. Theirs is not known here, so they count only where there is one cell."""
        carriers = self._division.request.carriers
        return list(self._reservations) if carriers and (carriers.number == carriers.number[column]).all() else []

    @cached_property
    def _minimums_and_weights(self) -> tuple[list[float], list[float]]:
        """Each eNB's least RBs, and its weight if those differ and count."""
        claims = self._division.request.claims
        weights = claims.weight.tolist()
        they_count = self._division.policy.heeds_weights and len(set(weights)) > 1
        return claims.minimum[RB].tolist(), weights if they_count else []

    @cached_property
    def _dearest_unit(self) -> float:
        return max(float(self._division.request.claims.unit_cpu.max()), SLACK_CPU)

    @cached_property
    def _is_in_a_full_cell(self) -> list[bool]:
        carriers = self._division.request.carriers
        if not carriers:
            return [False] * len(self._wanted)
        return list(carriers.left((self._uncut or self._division.grant.amounts).rb) < 1)

    @cached_property
    def _suspensions(self) -> list[str]:
        return [budget.reason for budget in budgets_of(self._division)]


def met(amounts: Resources, wanted: Resources) -> str:
    """The reason of an eNB that has all that it wants."""
    spare = f", with {amounts.rb - wanted.rb} RB to spare" if amounts.rb > wanted.rb else ""
    return f"Its demand is met{spare}."


def _shortfall(lacking: tuple[str, ...], amounts: Resources, wanted: Resources) -> str:
    if "cpu" in lacking:
        return f"{amounts.cpu:.0f} of {wanted.cpu:.0f} CPU"
    parts = [f"{amounts.rb} of {wanted.rb} RBs"] if "rb" in lacking else []
    if "ue" in lacking:
        parts.append(f"{amounts.ue} of {wanted.ue} UEs")
    return " and ".join(parts)
