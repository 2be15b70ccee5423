"""The plain values that pass between the controller's stages, and the targets that no policy decides."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, Amounts, Floats, Indices, Mask, Scenarios
from ddrf_profiling import CpuModel
from ddrf_rapp.control.messages import BudgetMessage, State

Models = Mapping[Path | None, CpuModel]


class Demands(NamedTuple):
    """What a site's eNBs are likely to want next, and what that costs. There is a column for each, by id."""

    ids: Sequence[str]
    scenarios: Scenarios
    known: Mask  # it has reported; if not, it has no load and a cautious cost
    reporting: Mask  # it still does
    load: Floats  # the rows `RB` and `UE`
    shown_rb: Floats  # those RBs, without any guess at what a cap hides
    cost: Floats  # the rows of a `CpuCost`
    wanted: Floats  # the load in whole units with its CPU, as operators see it, in the rows of `Resources`
    peak_cost: Floats  # the highest of each row of `cost` lately
    cost_margin: Floats  # what to add to those rows when budgeting against the scenarios; it may be negative
    cost_deviation: Floats  # on shared cores: the standard deviation of those rows
    ue_margin: Floats  # where nothing limits UEs: how many more than the likeliest it may well have
    steady: Mask  # its recent reports were all the same
    at_cap: Mask  # its budget hides its demand, or starves it
    prbs: Floats  # the size of its cell, or `MAX_AMOUNT` if that is not known
    extra_cpu: Floats  # what it needs beyond `cost`, since it has used more than the model says or was starved
    keeps_to_cpu: Mask  # it sheds load by itself to stay within its CPU budget

    def by_enb(self) -> dict[str, Resources]:
        """What each eNB wants that has reported."""
        return dict(compress(zip(self.ids, Amounts(*self.wanted).each(), strict=True), self.known.tolist()))

    def likeliest(self) -> "Demands":
        """The same with the likeliest load as the only scenario, for keeping: the others are most of its size."""
        return self._replace(scenarios=Scenarios.certain(self.load))

    def only(self, columns: Indices) -> "Demands":
        """These columns, in this order."""
        scenarios = Scenarios(*(part.take(columns, axis=-1) for part in self.scenarios))
        arrays: list[Any] = [np.asarray(part).take(columns, axis=-1) for part in self[2:]]
        return Demands([self.ids[column] for column in columns.tolist()], scenarios, *arrays)

    def beside(self, others: "Demands") -> "Demands":
        """These columns, and then those."""
        scenarios = Scenarios(
            *(np.concatenate(pair, axis=-1) for pair in zip(self.scenarios, others.scenarios, strict=True))
        )
        arrays: list[Any] = [np.concatenate(pair, axis=-1) for pair in zip(self[2:], others[2:], strict=True)]
        return Demands([*self.ids, *others.ids], scenarios, *arrays)


class Target(NamedTuple):
    """Where an eNB's budget is heading, and why. One that is `released` is for an eNB that has left for good."""

    id: str
    state: State
    amounts: Resources
    demand: Resources
    reason: str
    released: bool = False


class Held(NamedTuple):
    """The last budget sent to an eNB, and the most that it may be using. It is `overdue` with a cut."""

    budget: BudgetMessage
    amounts: Resources
    overdue: bool
    told_to_stop: bool


def fixed_target(name: str, amounts: Resources, reason: str) -> Target:
    """A target that somebody other than the policy has chosen."""
    return Target(name, "capped" if any(amounts) else "suspended", amounts, amounts, reason)


def unchanged_target(name: str, sent: BudgetMessage) -> Target:
    """The target of an eNB that keeps the budget that it has."""
    return Target(name, sent.state, sent.amounts, sent.amounts, sent.reason, bool(sent.released))


def silent_target(name: str, sent: BudgetMessage, may_be_lifted: bool) -> Target:
    """The target of an eNB that may be running unheard. Nothing shows that a cap still pays, so a leased one ends."""
    if may_be_lifted and sent.fallback and sent.fallback.rb > sent.rb:
        whole = sent.amounts._replace(rb=sent.fallback.rb)
        return Target(name, "full", whole, whole, "It is silent, so its cap is lifted.")
    return unchanged_target(name, sent)


def empty_target(name: str, to_be_recalled: bool) -> Target:
    """The target of an eNB that has stopped."""
    if to_be_recalled:
        return fixed_target(name, NOTHING, "Suspended: it has stopped, and is called back when there is room.")
    return fixed_target(name, NOTHING, "It has stopped, and what it held is released.")._replace(released=True)


def taken_by(targets: Mapping[str, Target]) -> list[tuple[str, Resources]]:
    """Each eNB's id with the amounts of its target."""
    return [(name, target.amounts) for name, target in targets.items()]


def why_waiting(target: Target) -> str:
    """The reason of an eNB that cannot have its target yet."""
    return f"Other eNBs have yet to make room. It then grows to {target.amounts.rb} RB and {target.amounts.ue} UE."


def is_suspension(budget: Target | BudgetMessage) -> bool:
    """Whether it tells an eNB to stop, as opposed to the empty budget of one that has left."""
    return budget.state == "suspended" and not budget.released


def names_a_member(budget: BudgetMessage) -> bool:
    """Whether the eNB of a budget that was found at the sink may be holding anything, or waits to be called back."""
    return not (budget.withdrawn or budget.released) and (
        any(budget.amounts) or budget.held is not None or is_suspension(budget)
    )
