"""What has been said at run time, over and above the settings. It survives a restart."""

from datetime import UTC, datetime

from pydantic import BaseModel

from ddrf_policies import Budget, Resources
from ddrf_rapp.control.settings import LoopSettings


class Pin(BaseModel):
    amounts: Resources
    until: float

    @property
    def reason(self) -> str:
        return f"Pinned by an operator until {datetime.fromtimestamp(self.until, UTC):%F %T} UTC."


class Overrides(BaseModel):
    """`capacity` and `observe_only` hold until the setting that they replace is itself edited."""

    configured: tuple[Resources, bool] | None = None
    capacity: Resources | None = None
    announced: Resources | None = None  # kept after an edit, to know the broker's retained copy when it comes again
    observe_only: bool | None = None
    frozen: dict[str, Resources] | None = None
    pins: dict[str, Pin] = {}
    released: list[str] = []

    def follow(self, settings: LoopSettings) -> None:
        capacity, observe_only = self.configured or (None, None)
        self.configured = settings.capacity.amounts, settings.observe_only
        if capacity != self.configured[0]:
            self.capacity = None
        if observe_only != self.configured[1]:
            self.observe_only = None


def fixed_budget(name: str, amounts: Resources, reason: str) -> Budget:
    return Budget(name, "capped" if any(amounts) else "suspended", *amounts, amounts, reason)
