"""The plain values that pass between the controller's stages, and the budgets that no policy decides."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import NOTHING, Floats, Indices, Mask, Scenarios
from ddrf_profiling import CpuModel
from ddrf_rapp.control.messages import BudgetMessage

Models = Mapping[Path | None, CpuModel]

_RELEASED = "It has stopped, and what it held is released."
_STOPPED = "Suspended: it has stopped, and is called back when there is room."


class Demands(NamedTuple):
    """What a site's eNBs are likely to want next: one column each, by id."""

    ids: Sequence[str]
    known: Mask  # it has reported; if not, it has no load and a cautious cost
    load: Floats  # the rows rb and ue
    cost: Floats  # the rows of a `CpuCost`
    peak_cost: Floats  # the highest of each of those rows lately
    cost_margin: Floats  # what to add to those rows when budgeting against the scenarios; it may be negative
    connected: Floats  # the UEs last reported, of which `load` counts those that send
    steady: Mask  # its recent reports were all the same
    at_cap: Mask  # its budget hides its demand, or starves it
    prbs: Floats  # the size of its cell, or `MAX_AMOUNT` if it has not said
    surcharge: Floats  # the part by which its CPU must exceed `cost`, since it was starved
    keeps_to_cpu: Mask  # it sheds load by itself to stay within its CPU budget
    scenario_loads: Floats
    scenario_weights: Floats

    @property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.scenario_loads, self.scenario_weights)

    def only(self, columns: Indices) -> "Demands":
        arrays: list[Any] = [np.asarray(part).take(columns, axis=-1) for part in self[1:]]
        return Demands([self.ids[column] for column in columns.tolist()], *arrays)


class Held(NamedTuple):
    """The last budget sent to an eNB, and the most that it may be using. It is `overdue` with a cut."""

    budget: BudgetMessage
    amounts: Resources
    overdue: bool


def fixed_budget(name: str, amounts: Resources, reason: str) -> Budget:
    return Budget(name, "capped" if any(amounts) else "suspended", *amounts, amounts, reason)


def unchanged_budget(name: str, sent: BudgetMessage) -> Budget:
    return Budget(name, sent.state, *sent.amounts, sent.amounts, sent.reason)


def empty_budget(name: str, to_be_recalled: bool) -> Budget:
    return fixed_budget(name, NOTHING, _STOPPED if to_be_recalled else _RELEASED)


def is_suspension(budget: Budget | BudgetMessage) -> bool:
    """Whether it tells an eNB to stop, as opposed to the empty budget of one that has left."""
    return budget.state == "suspended" and budget.reason != _RELEASED


def names_a_member(budget: BudgetMessage) -> bool:
    """Whether the eNB of a budget that was found at the sink may be holding anything, or waits to be called back."""
    return not budget.withdrawn and (any(budget.amounts) or budget.held is not None or is_suspension(budget))
