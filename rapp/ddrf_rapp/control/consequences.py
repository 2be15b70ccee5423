"""What a change would do to a site's eNBs, worked out without making it."""

from ddrf_policies import Resources, allocate
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.overrides import Overrides

_STARVED = 0.5  # of the RBs or UEs that it would have had


def outlook(controller: Controller, now: Now, overrides: Overrides) -> dict[str, Resources]:
    """Each eNB's share of its present demand, by the default policy and without headroom."""
    site, fixed = controller.divisible(now, overrides)
    shares = {budget.id: budget.amounts for budget in allocate(site).budgets}
    return shares | {name: target.amounts for name, target in fixed.items()}


def harm(before: dict[str, Resources], after: dict[str, Resources], but: str | None = None) -> dict[str, str]:
    """For each eNB that is suspended or starved by going from one outlook to the other, a phrase that says so."""
    harmed = {}
    for name in sorted(before.keys() & after.keys() - {but}):
        old = before[name]
        new = after[name]
        if any(old) and not any(new):
            harmed[name] = f"suspends {name}"
        elif new.rb < _STARVED * old.rb:
            harmed[name] = f"starves {name}, which falls from {old.rb} RB to {new.rb}"
        elif new.ue < _STARVED * old.ue:
            harmed[name] = f"starves {name}, which falls from {old.ue} UE to {new.ue}"
    return harmed
