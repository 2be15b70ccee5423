"""What has been said at run time, over and above the settings. It survives a restart."""

from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel

from ddrf_policies import Resources
from ddrf_rapp.control.amounts import fits, smaller
from ddrf_rapp.control.settings import LoopSettings


class Pin(BaseModel, frozen=True):
    """A budget that an operator has fixed `until` a time."""

    amounts: Resources
    until: float
    since: float | None = None

    @property
    def reason(self) -> str:
        """What the eNB is told."""
        return f"Pinned by an operator until {datetime.fromtimestamp(self.until, UTC):%F %T} UTC."


class Overrides(BaseModel, frozen=True):
    """What operators and the capacity topic have said.

    `capacity` and `observe_only` hold until the setting that they replace is itself edited.
    """

    configured: tuple[Resources, bool] | None = None
    capacity: Resources | None = None
    announced: Resources | None = None  # kept after an edit, to know the broker's retained copy when it comes again
    announced_at: float | None = None  # the time in that message, if it had one
    heard_at: float | None = None  # when it came
    observe_only: bool | None = None
    frozen: dict[str, Resources] | None = None
    frozen_at: float | None = None
    pins: dict[str, Pin] = {}
    released: list[str] = []

    def following(self, settings: LoopSettings) -> Self:
        """The same, without the overrides whose settings have been edited."""
        capacity, observe_only = self.configured or (None, None)
        return self.model_copy(
            update={
                "configured": (settings.capacity.amounts, settings.observe_only),
                "capacity": self.capacity if capacity == settings.capacity.amounts else None,
                "observe_only": self.observe_only if observe_only == settings.observe_only else None,
            }
        )

    def after_announcement(
        self, capacity: Resources, stamp: float | None, retained: bool, in_force: Resources, now: float
    ) -> Self:
        """The same after a message with this capacity. One that is not known to be current can only cut."""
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
        """The same, with no more of anything than this capacity has."""
        return self if fits(in_force, capacity) else self.model_copy(update={"capacity": smaller(capacity, in_force)})

    def from_backup(self, settings: LoopSettings) -> Self:
        """The same, without all that would raise or free something: much may have changed since the backup."""
        changes: dict[str, object] = {"released": [], "frozen": None if self.frozen is None else {}}
        if self.capacity and not fits(self.capacity, settings.capacity.amounts):
            lower = smaller(self.capacity, settings.capacity.amounts)
            changes |= {"capacity": lower, "announced": None, "announced_at": None, "heard_at": None}
        return self.model_copy(update=changes)

    def dated(self, now: float) -> Self:
        """The same, with a start for each freeze and pin. A store of format 1 does not say when they began."""
        pins = {name: pin.model_copy(update={"since": pin.since or now}) for name, pin in self.pins.items()}
        return self.model_copy(
            update={"pins": pins, "frozen_at": None if self.frozen is None else self.frozen_at or now}
        )
