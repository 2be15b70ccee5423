"""The values that pass between the loop's stages: what eNBs want, and what has been decided for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import (
    MAX_AMOUNT,
    Division,
    Floats,
    Indices,
    LoopFacts,
    Mask,
    Reasons,
    Reservation,
    ResourceArrays,
    Scenarios,
)
from ddrf_rapp.control.messages import BudgetMessage, State


class Demands(NamedTuple):
    """What a site's eNBs are likely to want next, and what that costs. There is a column for each, by id."""

    ids: Sequence[str]
    scenarios: Scenarios
    wanted: ResourceArrays  # the load in whole units with its CPU, as operators see it
    known: Mask  # it has reported; if not, it has no load and a cautious cost
    reporting: Mask  # it still does
    load: Floats  # the rows `RB` and `UE`
    shown_rb: Floats  # those RBs, without any guess at what a cap hides
    cost: Floats  # the rows of a `CpuCost`
    cost_deviation: Floats  # the standard deviation of those rows
    extra_cpu: Floats  # what it needs beyond `cost`, since it has used more than the model says or was starved
    steady: Mask  # its recent reports were all the same
    at_cap: Mask  # its budget hides its demand, or starves it
    prbs: Floats  # the size of its cell, or `UNLIMITED` if that is not known
    keeps_to_cpu: Mask  # it sheds load by itself to stay within its CPU budget

    @property
    def has_prbs(self) -> Mask:
        """The eNBs whose cell has a known size."""
        return self.prbs <= MAX_AMOUNT

    def by_enb(self) -> dict[str, Resources]:
        """What each eNB wants that has reported."""
        return dict(compress(zip(self.ids, self.wanted.each(), strict=True), self.known.tolist()))

    def columns(self, ids: Sequence[str]) -> Indices:
        """Where these eNBs are in the arrays."""
        column = {name: index for index, name in enumerate(self.ids)}
        return np.array([column[name] for name in ids], dtype=np.intp)

    def of(self, ids: Sequence[str]) -> "Demands":
        """The demands of these eNBs, in this order."""
        if ids == self.ids:
            return self
        columns = self.columns(ids)
        wanted = Resources(*(amounts[columns] for amounts in self.wanted))
        arrays: list[Any] = [np.asarray(part).take(columns, axis=-1) for part in self[3:]]
        return Demands(ids, self.scenarios.only(columns), wanted, *arrays)


class Target(NamedTuple):
    """Where an eNB's budget is heading, and why. One that is `released` is for an eNB that has left for good."""

    state: State
    amounts: Resources
    demand: Resources
    reason: str
    released: bool = False

    @classmethod
    def fixed(cls, amounts: Resources, reason: str) -> "Target":
        """A target that somebody other than the policy has chosen."""
        return cls("capped" if any(amounts) else "suspended", amounts, amounts, reason)

    @classmethod
    def unchanged(cls, sent: BudgetMessage) -> "Target":
        """The target of an eNB that keeps the budget that it has."""
        return cls(sent.state, sent.amounts, sent.amounts, sent.reason, bool(sent.released))

    @property
    def is_suspension(self) -> bool:
        """Whether the target tells its eNB to stop, as opposed to being empty because the eNB has left."""
        return self.state == "suspended" and not self.released


def amounts_of(targets: Mapping[str, Target]) -> dict[str, Resources]:
    """The amounts of each eNB's target."""
    return {name: target.amounts for name, target in targets.items()}


def why_waiting(target: Target) -> str:
    """The reason of an eNB that cannot have its target yet."""
    return f"Other eNBs have yet to make room. It then grows to {target.amounts.rb} RB and {target.amounts.ue} UE."


@dataclass(frozen=True)
class Decision:
    """One period's request, the policy's grant, and the targets that came of them.

    A target, with the sentence that explains it, is made only for whoever asks.
    """

    revision: int  # of the overrides and settings that it was made under
    time: float
    demands: Demands  # of all the site's eNBs
    congested: tuple[str, ...]  # the resources of which they want more than the site has
    division: Division  # the request and the grant
    planned: ResourceArrays  # the grant with headroom
    kept: dict[str, Resources]  # of the eNBs whose targets stay, since it was not worth moving them
    fixed: dict[str, Target]  # of the eNBs that were not up for division
    reservations: list[Reservation]  # those of them that took something from the others
    extra_cpu: Floats  # what each eNB was budgeted beyond the model
    uncut: ResourceArrays | None = None  # on shared cores: what would be planned if the CPU were ample
    is_beyond_caps: bool = False  # those cores are overloaded whatever caps are allowed
    trial_cpu: float | None = None  # the limit that we have set on them, since the DUs were late below their capacity

    @property
    def moves(self) -> bool:
        """Whether the decision changes any target."""
        return not self.kept or len(self.kept) < len(self.planned.rb)

    @property
    def fallback(self) -> str | None:
        """Why `ddrf-fill` answered in place of the site's policy, if it did."""
        return self.division.fallback

    @cached_property
    def targets(self) -> dict[str, Target]:
        """Each eNB's target, explained against the forecast of this decision."""
        return self.targets_but({})

    def targets_but(self, known: dict[str, Target]) -> dict[str, Target]:
        """Each eNB's target, with the `known` ones as they are, which saves explaining them."""
        columns = enumerate(zip(self.division.request.ids, self.planned.each(), strict=True))
        return {name: known.get(name) or self._target(at, name, each) for at, (name, each) in columns} | self.fixed

    def _target(self, column: int, name: str, planned: Resources) -> Target:
        amounts = self.kept.get(name, planned)
        state, reason = self._reasons.of(column, amounts, planned)
        return Target(state, amounts, self._reasons.demands[column], reason)

    @cached_property
    def _reasons(self) -> Reasons:
        wanted = self.demands.of(self.division.request.ids).wanted
        return Reasons(
            self.division,
            LoopFacts(wanted, self.extra_cpu, self.congested, self.reservations, self.uncut, self.trial_cpu),
        )


@dataclass(frozen=True)
class Calm:
    """The outcome of a period in which the load surely fits the shared cores, and every eNB keeps its whole cell."""

    revision: int
    time: float
    targets: dict[str, Target]
    congested: tuple[str, ...] = ()
    fallback: None = None
    fixed: dict[str, Target] = field(default_factory=dict)
    is_beyond_caps: bool = False


Decided = Decision | Calm
