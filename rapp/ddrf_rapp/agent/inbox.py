"""The newest budget that has come, and its fallback once the rApp has been silent for too long."""

import logging
import time
from threading import Lock

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.agent.terms import Terms
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, BudgetMessage

log = logging.getLogger(__name__)


class Inbox:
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

    def fallback(self) -> Terms | None:
        """What is to be in force once the newest budget's lease has ended, if it has one."""
        budget = self._budget
        return Terms.of(budget).fallen_back(budget.fallback.rb) if budget and budget.fallback else None

    def terms(self) -> Terms | None:
        """What is to be in force now, or None before the first budget."""
        with self._lock:
            if (budget := self._budget) is None:
                return None
            terms = Terms.of(budget)
            fallback = budget.fallback
            if fallback is None or terms.withdrawn or time.monotonic() - self._fresh_at < fallback.after:
                return terms
            terms = terms.fallen_back(fallback.rb)
            if not self._warned:
                self._warned = True
                log.warning(
                    "budget %d was not renewed within %g s, so the eNB may use %d RB until the next one comes",
                    budget.seq,
                    fallback.after,
                    terms.rb,
                )
            return terms
