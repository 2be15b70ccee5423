"""What a change would do to a site's eNBs, worked out without making it."""

import numpy as np

from ddrf_policies import Budget, Site, allocate
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.plan import Overrides

_STARVED = 0.5  # of the RBs or UEs that it would have had


def divisible(controller: Controller, now: Now, overrides: Overrides) -> tuple[Site, dict[str, Budget]]:
    """The eNBs that would be divided and what is left for them; and the budgets of the others."""
    standings, demands = controller.roster.standings(), controller.estimator.demands
    known = demands.only(np.flatnonzero([name in standings for name in demands.ids]))
    held = controller.ledger.held(now, controller.settings.patience)
    participants, fixed = controller.planner.candidates(known, standings, held, overrides)
    left = larger(room(overrides.capacity or controller.settings.capacity.amounts, fixed.values()), NOTHING)
    return Site(left, participants.enbs.enbs()), fixed


def outlook(controller: Controller, now: Now, overrides: Overrides) -> dict[str, Budget]:
    """Each eNB's share of its present demand, by the default policy and without headroom."""
    site, fixed = divisible(controller, now, overrides)
    return {budget.id: budget for budget in allocate(site).budgets} | fixed


def harm(before: dict[str, Budget], after: dict[str, Budget], but: str | None = None) -> dict[str, str]:
    """For each eNB that is suspended or starved by going from one outlook to the other, a phrase that says so."""
    harmed = {}
    for name in sorted(before.keys() & after.keys() - {but}):
        old, new = before[name], after[name]
        if any(old.amounts) and not any(new.amounts):
            harmed[name] = f"suspends {name}"
        elif new.rb < _STARVED * old.rb:
            harmed[name] = f"starves {name}, which falls from {old.rb} RB to {new.rb}"
        elif new.ue < _STARVED * old.ue:
            harmed[name] = f"starves {name}, which falls from {old.ue} UE to {new.ue}"
    return harmed
