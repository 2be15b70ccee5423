"""The plain values that pass between the controller's stages, and the budgets that no policy decides."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import NOTHING, Floats, Mask
from ddrf_profiling import CpuModel
from ddrf_rapp.control.messages import BudgetMessage

Models = Mapping[Path | None, CpuModel]

RELEASED = "It has stopped, and what it held is released."


class Demands(NamedTuple):
    """What a site's eNBs are likely to want next: one column each, by id."""

    ids: Sequence[str]
    known: Mask  # it has reported; if not, it has no load and a cautious cost
    load: Floats  # the rows rb and ue
    cost: Floats  # the rows of a `CpuCost`
    connected: Floats  # the UEs last reported, of which `load` counts those that send
    steady: Mask  # its recent reports were all the same
    prbs: Floats  # the size of its cell, or `MAX_AMOUNT` if it has not said
    surcharge: Floats  # the part by which its CPU must exceed `cost`, since it was starved

    def only(self, chosen: Mask) -> "Demands":
        arrays: list[Any] = [np.asarray(part)[..., chosen] for part in self[1:]]
        return Demands(list(compress(self.ids, chosen)), *arrays)


class Held(NamedTuple):
    """The last budget sent to an eNB, and the most that it may be using. It is `overdue` with a cut."""

    budget: BudgetMessage
    amounts: Resources
    overdue: bool


def fixed_budget(name: str, amounts: Resources, reason: str) -> Budget:
    return Budget(name, "capped" if any(amounts) else "suspended", *amounts, amounts, reason)


def unchanged_budget(name: str, sent: BudgetMessage) -> Budget:
    return Budget(name, sent.state, *sent.amounts, sent.amounts, sent.reason)


def released_budget(name: str) -> Budget:
    return fixed_budget(name, NOTHING, RELEASED)
