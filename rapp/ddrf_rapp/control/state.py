"""All that a site must remember across a restart: who holds what, and what has been said at run time."""

from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import BaseModel, PlainSerializer

from ddrf_policies import Resources
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.settings import LoopSettings

# Amounts are stored by name, and not as a list.
Named = Annotated[Resources[int, float], PlainSerializer(lambda amounts: amounts._asdict())]


class Configured(BaseModel, frozen=True):
    """The settings that overrides can replace, as they were when the overrides last looked."""

    capacity: Named
    observe_only: bool


class Pin(BaseModel, frozen=True):
    """A budget that an operator has fixed `until` a time."""

    amounts: Named
    until: float
    since: float

    @property
    def reason(self) -> str:
        """The reason that the pinned eNB is given."""
        return f"Pinned by an operator until {datetime.fromtimestamp(self.until, UTC):%F %T} UTC."


class Overrides(BaseModel, frozen=True):
    """What operators and the capacity topic have said.

    `capacity` and `observe_only` hold until the setting that they replace is itself edited.
    """

    configured: Configured | None = None
    capacity: Named | None = None
    announced: Named | None = None  # kept after an edit, to know the broker's retained copy when it comes again
    announced_at: float | None = None  # the time in that message, if it had one
    heard_at: float | None = None  # when it came
    observe_only: bool | None = None
    frozen: dict[str, Named] | None = None
    frozen_at: float | None = None
    pins: dict[str, Pin] = {}
    released: list[str] = []
    maintenance: dict[str, float] = {}  # until when each of these eNBs is out for planned work

    def following(self, settings: LoopSettings) -> Self:
        """The overrides that still hold under these settings: one ends when the setting that it replaces is edited."""
        then = self.configured
        now = Configured(capacity=settings.capacity.amounts, observe_only=settings.observe_only)
        return self.model_copy(
            update={
                "configured": now,
                "capacity": self.capacity if then and then.capacity == now.capacity else None,
                "observe_only": self.observe_only if then and then.observe_only == now.observe_only else None,
            }
        )

    def after_announcement(
        self, capacity: Resources, stamp: float | None, retained: bool, in_force: Resources, now: float
    ) -> Self:
        """The overrides after a message with this capacity. A message that is not known to be current can only cut."""
        if stamp is not None and self.announced_at is not None:
            if stamp < self.announced_at:
                return self
            is_current = stamp > self.announced_at or (not retained and capacity != self.announced)
        elif stamp is not None:
            is_current = self.heard_at is None or stamp >= self.heard_at
        else:
            is_current = not retained or self.announced is None
        if is_current:
            known = {"announced": capacity, "announced_at": stamp, "heard_at": now}
            return self.model_copy(update={"capacity": capacity} | known)
        # The settings may have replaced this very message.
        return self if capacity == self.announced else self.at_most(capacity, in_force)

    def at_most(self, capacity: Resources, in_force: Resources) -> Self:
        """The overrides under which the site has no more of anything than this capacity."""
        return self if in_force.fits_in(capacity) else self.model_copy(update={"capacity": capacity.at_most(in_force)})

    def from_backup(self, settings: LoopSettings) -> Self:
        """The overrides of a backup, without all that would raise or free something, since much may have changed."""
        changes: dict[str, object] = {"released": [], "maintenance": {}, "frozen": None if self.frozen is None else {}}
        if self.capacity and not self.capacity.fits_in(settings.capacity.amounts):
            lower = self.capacity.at_most(settings.capacity.amounts)
            changes |= {"capacity": lower, "announced": None, "announced_at": None, "heard_at": None}
        return self.model_copy(update=changes)


class StoredCut(BaseModel, frozen=True):
    """An eNB may be using `before` until it has applied the budget `seq`."""

    seq: int
    before: Named


class StoredHolding(BaseModel, frozen=True):
    """An eNB's last budget, and its cuts that may not be in force. `acknowledges` is None until it has been heard."""

    budget: BudgetMessage
    acknowledges: bool | None = None
    cuts: list[StoredCut]


class Books(BaseModel, frozen=True):
    """Who holds what. The eNBs that have `returned` came back to an empty budget, and may have stopped on it.

    Those that are `down` for maintenance hold nothing until they report again.
    """

    seq: int
    holdings: dict[str, StoredHolding]
    withdrawn: dict[str, BudgetMessage]
    returned: list[str]
    down: list[str] = []


class SiteState(BaseModel, frozen=True):
    """A site's stored state. If it was `recovering`, its books may not be whole."""

    books: Books
    overrides: Overrides
    recovering: bool
    from_backup: bool = False

    def as_backup(self) -> Self:
        """This state without its budgets, which have changed since a backup, and must be read back from the sink."""
        books = Books(seq=self.books.seq, holdings={}, withdrawn={}, returned=[])
        return self.model_copy(update={"books": books, "from_backup": True})
