"""A site's settings in the service: its loop, its source and sink, and its eNBs' cells."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.o1 import DN_CLASSES
from ddrf_rapp.control.room import Slices
from ddrf_rapp.control.settings import EnbSettings, LoopSettings
from ddrf_rapp.terms import TopicId

SourceName = Annotated[Literal["mqtt", "kafka", "files", "prometheus"], Field(description="Where reports come from.")]
SinkName = Annotated[Literal["mqtt", "a1", "o1"], Field(description="Where budgets go.")]


class CellEnbSettings(EnbSettings):
    """An eNB's settings, with its cell."""

    cell: Cell | None = None

    @property
    def prbs(self) -> int | None:
        """The size of its cell."""
        return self.cell.prbs if self.cell else None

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
    """All the settings of one site."""

    source: SourceName = "mqtt"
    sink: SinkName = "mqtt"
    day_file: Path | None = Field(
        None, description="From `ddrf profile day`: the usual day, until the site has seen more."
    )
    enbs: dict[TopicId, CellEnbSettings] = Field(default_factory=dict)  # type: ignore[assignment]

    @property
    def takes_pm(self) -> bool:
        """Whether its reports are made from PM counters, which know a cell only by its DN."""
        return self.source in ("kafka", "files")

    @model_validator(mode="after")
    def _mapped(self) -> Self:
        if self.sink == "mqtt" and not self.takes_pm:
            return self
        if not self.enbs:
            raise ValueError("with this source and sink, its eNBs must be listed, each with a cell")
        for name, enb in self.enbs.items():
            if enb.cell is None:
                raise ValueError(f"enbs.{name}.cell is missing")
            if not enb.cell.dn:
                raise ValueError(f"enbs.{name}.cell.dn is missing")
            if self.sink == "o1":
                _check_for_o1(name, enb.cell, enb.minimum[0])
        return self

    @cached_property
    def slices(self) -> Slices:
        """The eNBs that have the same `cell.dn` as another."""
        cells = {name: enb.cell for name, enb in self.enbs.items() if enb.cell and enb.cell.dn}
        counts = Counter(cell.tidy_dn for cell in cells.values())
        shared = {name: cell for name, cell in cells.items() if counts[cell.tidy_dn] > 1}
        return Slices(
            {name: cell.tidy_dn for name, cell in shared.items()}, {cell.tidy_dn: cell.prbs for cell in shared.values()}
        )

    def unenforced(self) -> list[str]:
        """A sentence for each thing that these settings ration, and that nothing will enforce."""
        sentences = []
        if self.sink == "o1" and self.capacity.ue is not None:
            sentences.append("capacity.ue rations UE slots, which O1 cannot limit; leave it out")
        limited = [name for name, enb in self.enbs.items() if enb.max and enb.max.ue is not None]
        if limited and self.capacity.ue is None:
            sentences.append(f"enbs.{limited[0]}.max.ue does nothing, since the capacity has no ue")
        if self.shared_cpu and not self.headroom:
            sentences.append("shared_cpu raises no cap while headroom is false")
        return sentences

    def check_pin(self, enb: str, rb: int, ue: int) -> None:
        """Raise `InputError` for a pin that the site's sink could not carry out."""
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
