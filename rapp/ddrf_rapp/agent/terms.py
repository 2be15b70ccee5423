"""What a budget asks of the agent at one moment."""

from dataclasses import dataclass, field, replace
from typing import Self

from ddrf_rapp.control.messages import BudgetMessage, State

_ALL_LIMITS = ("rb", "cpu", "ue")


@dataclass(frozen=True)
class Terms:
    """The limits to keep in force. Two are equal if they ask for the same, as a budget and its renewal do."""

    state: State
    rb: int
    cpu: float
    ue: int
    limits: tuple[str, ...]
    withdrawal: int | None  # its seq, since no withdrawal is the renewal of another
    seq: int = field(compare=False)
    reason: str = field(compare=False)

    @classmethod
    def of(cls, budget: BudgetMessage) -> Self:
        """The terms of a budget for as long as it is fresh."""
        return cls(
            state=budget.state,
            rb=budget.rb,
            cpu=budget.cpu,
            ue=budget.ue,
            limits=_ALL_LIMITS if budget.limits is None else budget.limits,
            withdrawal=budget.seq if budget.withdrawn else None,
            seq=budget.seq,
            reason=budget.reason,
        )

    @property
    def withdrawn(self) -> bool:
        """Whether all limits are to be lifted."""
        return self.withdrawal is not None

    @property
    def stopping(self) -> bool:
        """Whether the eNB is to stop."""
        return self.state == "suspended"

    def fallen_back(self, rb: int) -> Self:
        """These terms once their lease has run out, with the fallback's RBs."""
        return replace(self, state="full", rb=rb, reason="Its cap was not renewed, and has ended.")

    def __str__(self) -> str:
        if self.withdrawn:
            return "the withdrawal of all limits"
        amounts = f"{self.rb} RB, {self.cpu:.1f} CPU and {self.ue} UE ({self.state})"
        if set(self.limits) >= set(_ALL_LIMITS):
            return amounts
        return f"{amounts}, with limits on {' and '.join(self.limits) or 'nothing'}"
