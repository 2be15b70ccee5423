"""Move a site from the budgets in force to the planned ones, so that holdings never exceed the capacity.

Cuts go first. Growth uses only what nobody holds.
"""

from collections.abc import Iterator, Mapping

from ddrf_policies import Budget, Resources
from ddrf_policies.sites.model import NOTHING
from ddrf_rapp.control.holding import Holding, fits, larger, minus, room, smaller


def next_budgets(
    targets: Mapping[str, Budget], holdings: Mapping[str, Holding], capacity: Resources, may_grow: bool
) -> Iterator[Budget]:
    """For each eNB that is not at its target: the target if there is room, and otherwise its cuts alone."""
    free = room(capacity, (holding.amounts for holding in holdings.values()))
    for target in sorted(_unreached(targets, holdings), key=lambda budget: _urgency(budget, holdings)):
        holding = holdings.get(target.id)
        current, held = (holding.sent, holding.amounts) if holding else (NOTHING, NOTHING)
        growth = larger(minus(target.amounts, held), NOTHING)
        if fits(target.amounts, current):
            yield target
        elif may_grow and fits(growth, free):  # never while any resource is overdrawn
            free = minus(free, growth)
            yield target
        elif not fits(current, target.amounts):
            rb, cpu, ue = smaller(current, target.amounts)
            yield Budget(target.id, "capped", rb, cpu, ue, target.demand, why_waiting(target))


def why_waiting(target: Budget) -> str:
    return f"Grows to {target.rb} RB and {target.ue} UE once other eNBs have made room."


def _unreached(targets: Mapping[str, Budget], holdings: Mapping[str, Holding]) -> Iterator[Budget]:
    for name, target in targets.items():
        holding = holdings.get(name)
        if not holding or holding.sent != target.amounts or holding.budget.state != target.state:
            yield target


def _urgency(target: Budget, holdings: Mapping[str, Holding]) -> tuple[bool, int, str]:
    """An eNB with nothing goes first, then the one that is furthest below its demand."""
    current = holdings[target.id].sent if target.id in holdings else NOTHING
    return current != NOTHING, current.rb - min(target.rb, target.demand.rb), target.id
