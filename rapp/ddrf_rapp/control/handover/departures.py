"""The empty budgets of eNBs that have left. They stay at the sink for a while, and are then cleared."""

from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.settings import MAX_MEMBERS

_MOST_KEPT = 16  # at the sink: a broker drops retained messages from a long burst, and those of live eNBs among them


class Departures:
    """Knows which departed eNBs still have an empty budget at the sink, which would stop one that comes back."""

    def __init__(self) -> None:
        self._budgets: dict[str, tuple[BudgetMessage, float]] = {}  # each with when it was noted; the oldest first

    def add(self, name: str, budget: BudgetMessage, now: float) -> None:
        """Note an empty budget. One that is dropped here for want of room is found again at the next connection."""
        self._budgets.setdefault(name, (budget, now))
        if len(self._budgets) > 2 * MAX_MEMBERS:
            del self._budgets[next(iter(self._budgets))]

    def end(self, name: str) -> BudgetMessage | None:
        """Drop an eNB that is back, and return its empty budget if it has one."""
        return self._budgets.pop(name)[0] if name in self._budgets else None

    def take_old(self, before: float) -> list[str]:
        """Drop and return those that were noted by this time, or that are too many."""
        surplus = len(self._budgets) - _MOST_KEPT
        old = [name for at, (name, (_, since)) in enumerate(self._budgets.items()) if at < surplus or since <= before]
        for name in old:
            del self._budgets[name]
        return old
