"""The budgets that hand eNBs back. Like an eNB before its first budget, such an eNB is taken to hold nothing."""

from dataclasses import replace

from ddrf_policies import Resources
from ddrf_rapp.control.messages import BudgetMessage, CapacityMessage
from ddrf_rapp.control.settings import MAX_MEMBERS

_REASON = "Its limits are withdrawn, and it may use all that it has."


class Withdrawals:
    """Keeps each withdrawal, to be sent again until a budget replaces it.

    `limits` are those that are not yet known to have gone.
    """

    def __init__(self) -> None:
        self.budgets: dict[str, BudgetMessage] = {}
        self.limits: dict[str, Resources] = {}

    def add(self, name: str, budget: BudgetMessage) -> None:
        """Keep an eNB's withdrawal. The oldest is dropped when there are too many."""
        self.end(name)
        self.budgets[name] = budget
        if budget.held:
            self.limits[name] = budget.held.amounts
        if len(self.budgets) > 2 * MAX_MEMBERS:
            self.end(next(iter(self.budgets)))

    def confirm(self, name: str, seq: int) -> bool:
        """Note that the budget `seq` has arrived, and return whether that lifted a limit."""
        return name in self.limits and seq >= self.budgets[name].seq and self.limits.pop(name) is not None

    def end(self, name: str) -> None:
        """Drop an eNB's withdrawal, since it has a budget again."""
        self.budgets.pop(name, None)
        self.limits.pop(name, None)

    def dump(self) -> dict[str, BudgetMessage]:
        """The withdrawals as they are stored, where `held` marks one that is not confirmed."""
        return {n: b if n in self.limits else replace(b, held=None) for n, b in self.budgets.items()}


def withdrawal(seq: int, time: float, everything: Resources, limit: Resources) -> BudgetMessage:
    """The budget that lifts an eNB's `limit`."""
    held = CapacityMessage(rb=limit.rb, cpu=limit.cpu, ue=limit.ue)
    rb, cpu, ue = everything
    return BudgetMessage(
        seq=seq, time=time, state="full", rb=rb, cpu=cpu, ue=ue, reason=_REASON, held=held, withdrawn=True
    )
