"""A site's settings in the service: its loop, its source and sink, and its eNBs' cells."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.o1.peer import DN_CLASSES
from ddrf_rapp.control.settings import EnbSettings, LoopSettings
from ddrf_rapp.terms import TopicId

SourceName = Annotated[Literal["mqtt", "kafka", "files"], Field(description="Where reports come from.")]
SinkName = Annotated[Literal["mqtt", "a1", "o1"], Field(description="Where budgets go.")]


class CellEnbSettings(EnbSettings):
    cell: Cell | None = None

    @model_validator(mode="before")
    @classmethod
    def _within_its_cell(cls, given: Any) -> Any:
        """More RBs than the cell has would be lost to the others."""
        if (
            isinstance(given, dict)
            and isinstance(cell := given.get("cell"), dict)
            and isinstance(cell.get("prbs"), int)
        ):
            maximum = given.get("max") or {}
            return given | {"max": {"rb": cell["prbs"]} | maximum} if isinstance(maximum, dict) else given
        return given


class SiteSettings(LoopSettings):
    source: SourceName = "mqtt"
    sink: SinkName = "mqtt"
    day_file: Path | None = Field(
        None, description="From `ddrf profile day`: the usual day, until the site has seen more."
    )
    enbs: dict[TopicId, CellEnbSettings] = Field(default_factory=dict)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _mapped(self) -> Self:
        if self.source == self.sink == "mqtt":
            return self
        if not self.enbs:
            raise ValueError("with this source and sink, its eNBs must be listed, each with a cell")
        for name, enb in self.enbs.items():
            if enb.cell is None:
                raise ValueError(f"enbs.{name}.cell is missing")
            if self.sink == "o1":
                _check_for_o1(name, enb.cell, enb.minimum[0])
        return self

    def check_pin(self, enb: str, rb: int, ue: int) -> None:
        cell = self.enbs[enb].cell if enb in self.enbs else None
        if self.sink == "o1" and cell and (rb or ue) and not cell.prbs_at(cell.percent(rb)):
            raise InputError(f"rb: {rb} RBs are less than any whole percentage of {cell.prbs} PRBs, which O1 needs")


def _check_for_o1(name: str, cell: Cell, minimum: int) -> None:
    if not cell.names.keys() >= set(DN_CLASSES):
        raise ValueError(f"enbs.{name}.cell.dn must name its {', '.join(DN_CLASSES)}")
    possible = next((rb for rb in map(cell.prbs_at, range(101)) if rb >= max(minimum, 1)), cell.prbs)
    if possible != minimum:
        raise ValueError(
            f"enbs.{name}: no whole percentage of {cell.prbs} PRBs is {minimum} RBs; set min.rb = {possible}"
        )
