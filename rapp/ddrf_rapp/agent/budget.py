"""The budget that the agent is to enforce: the newest to arrive, or its fallback once its lease has run out.

A lease is timed by the agent's own steady clock, so a cap ends even if the rApp or the broker has gone.
"""

import logging
import time
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Self

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, BudgetMessage, State

log = logging.getLogger(__name__)

_ALL_LIMITS = ("rb", "cpu", "ue")


@dataclass(frozen=True)
class EnforcedTerms:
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

    def __str__(self) -> str:
        if self.withdrawn:
            return "the withdrawal of all limits"
        amounts = f"{self.rb} RB, {self.cpu:.1f} CPU and {self.ue} UE ({self.state})"
        if set(self.limits) >= set(_ALL_LIMITS):
            return amounts
        return f"{amounts}, with limits on {' and '.join(self.limits) or 'nothing'}"


class BudgetInbox:
    """Takes one eNB's budgets on the connection's thread, and tells the agent's loop what they ask for now."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._lock = Lock()
        self._budget: BudgetMessage | None = None
        self._fresh_at = 0.0
        self._warned = False

    def receive(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Keep a message if it is a newer budget for this eNB, and return whether it is."""
        # Some brokers hand out retained messages that nobody subscribed to.
        if topic != self._topic or not 0 < len(payload) <= MAX_PAYLOAD_BYTES:
            return False
        try:
            budget = BudgetMessage.from_json(payload)
        except ValidationError as error:
            log.warning("ignored a budget: %s", explain(error))
            return False
        if self._budget and budget.seq <= self._budget.seq:
            return False
        # A retained budget may have outlived its sender. Any other was just sent, whatever the two clocks say.
        age = max(time.time() - budget.time, 0.0) if retained else 0.0
        with self._lock:
            self._budget = budget
            self._fresh_at = time.monotonic() - age
            self._warned = False
        return True

    def fallback(self) -> EnforcedTerms | None:
        """The terms that are to be in force once the newest budget's lease has ended, if it has one."""
        budget = self._budget
        if budget is None or budget.fallback is None:
            return None
        reason = "Its cap was not renewed, and has ended."
        return replace(EnforcedTerms.of(budget), state="full", rb=budget.fallback.rb, reason=reason)

    def terms(self) -> EnforcedTerms | None:
        """The terms that are to be in force now, or None before the first budget."""
        with self._lock:
            budget = self._budget
            if budget is None:
                return None
            lease = budget.fallback
            if lease is None or budget.withdrawn or time.monotonic() - self._fresh_at < lease.after:
                return EnforcedTerms.of(budget)
            if not self._warned:
                self._warned = True
                log.warning(
                    "budget %d was not renewed within %g s, so the eNB may use %d RB until the next one comes",
                    budget.seq,
                    lease.after,
                    lease.rb,
                )
            return self.fallback()
