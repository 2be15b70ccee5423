"""What has been said at run time, over and above the settings. It survives a restart."""

from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel

from ddrf_policies import Resources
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

    def dated(self, now: float) -> Self:
        """The same, with a start for each freeze and pin. A store of format 1 does not say when they began."""
        pins = {name: pin.model_copy(update={"since": pin.since or now}) for name, pin in self.pins.items()}
        return self.model_copy(
            update={"pins": pins, "frozen_at": None if self.frozen is None else self.frozen_at or now}
        )
