"""The budget as the agent keeps it: the newest to arrive, its lease, and what survives a restart.

A DU's ratio cannot be read back, and a quota does not say who wrote it, so only a record can tell.
"""

import logging
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Lock
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, BudgetMessage, State
from ddrf_rapp.logs import reminding_logger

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


_lease_log = logging.getLogger(__name__)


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
            _lease_log.warning("ignored a budget: %s", explain(error))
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
                _lease_log.warning(
                    "budget %d was not renewed within %g s, so the eNB may use %d RB until the next one comes",
                    budget.seq,
                    fallback.after,
                    terms.rb,
                )
            return terms


log = reminding_logger(__name__)

Means = Literal["rb", "cpu", "command"]


class _Record(BaseModel):
    format: Literal[1]
    withdrawal: int | None = None  # its seq, if the last budget was one
    handed_back: frozenset[Means] = frozenset()
    quota: int | None = None


class Memory:
    """Remembers which limits are the operator's again, and which quota is the agent's own.

    Budgets are enforced even without the file. A restart may then repeat a withdrawal, or leave a quota.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        self._record = self._read()

    @property
    def quota(self) -> int | None:
        """The quota that the agent last set, in microseconds."""
        return self._record.quota

    def note_quota(self, microseconds: int | None) -> None:
        """Remember the quota that the agent has set, or None once it has none."""
        self._change(quota=microseconds)

    def take_up(self, terms: Terms) -> None:
        """Note what these terms take from the operator, before any of it is enforced."""
        record = self._record
        if not terms.withdrawn:
            self._change(withdrawal=None, handed_back=record.handed_back - {"command", *terms.limits})
        elif record.withdrawal is None:
            self._change(withdrawal=terms.withdrawal)
        elif record.withdrawal != terms.withdrawal:  # the budgets between the two may have gone unrecorded
            self._change(withdrawal=terms.withdrawal, handed_back=frozenset())

    def hand_back_once(self, means: Means, hand_back: Callable[[], object]) -> None:
        """Call `hand_back`, unless it has already succeeded since the agent last used this means."""
        if means not in self._record.handed_back:
            hand_back()
            self._change(handed_back=self._record.handed_back | {means})

    def _read(self) -> _Record:
        try:
            return _Record.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error.strerror
            log.warning("%s cannot be read, so the agent starts without it: %s", self._file, cause)
        return _Record(format=1)

    def _change(self, **fields: object) -> None:
        record = self._record.model_copy(update=fields)
        if record == self._record:
            return
        self._record = record
        draft = self._file.with_name(f".{self._file.name}.part")
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as stream:
                stream.write(record.model_dump_json())
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self._file)
        except OSError as error:
            log.warning(
                "%s cannot be written (%s), so a restart may repeat a withdrawal; "
                "set state_dir to a folder that the agent may write to",
                self._file,
                error.strerror,
            )
