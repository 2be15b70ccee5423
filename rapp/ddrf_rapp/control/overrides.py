"""What has been said at run time, over and above the settings. It survives a restart."""

from datetime import UTC, datetime

from pydantic import BaseModel

from ddrf_policies import Budget, Resources
from ddrf_rapp.terms import Capacity


class Pin(BaseModel):
    amounts: Resources
    until: float

    def budget(self, name: str) -> Budget:
        until = datetime.fromtimestamp(self.until, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
        state = "capped" if any(self.amounts) else "suspended"
        return Budget(name, state, *self.amounts, self.amounts, f"Pinned by an operator until {until}.")  # type: ignore[arg-type]


class Overrides(BaseModel):
    """`capacity` and `observe_only` hold until the setting that they replaced is itself edited."""

    capacity: Resources | None = None
    capacity_replaced: Capacity | None = None
    observe_only: bool | None = None
    observe_only_replaced: bool | None = None
    frozen: bool = False
    pins: dict[str, Pin] = {}
