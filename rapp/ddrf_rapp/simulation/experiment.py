"""What a simulation runs: a trace, the eNBs that carry it, and what the rApp knows of them beforehand."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import is_limited
from ddrf_profiling import CpuModel
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.settings import LoopSettings, Models
from ddrf_rapp.control.week import Week
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.internal import Carrier, Message, SimulatedSite, SliceLaw


class Experiment(NamedTuple):
    """A trace on simulated eNBs. `law` is their true CPU, and `model` what the rApp believes of it.

    `settings` come from a real site, and `models` are the CPU models that the settings give to single eNBs.
    `cell_prbs` is the size of each cell for which the settings give none. `own_laws` replace `law` for single eNBs.
    """

    trace: Trace
    model: CpuModel
    law: CpuLaw | None = None
    use_only: bool = False
    rigid: bool = False
    delay: int = 0
    day: Week | None = None
    settings: LoopSettings | None = None
    models: Models | None = None
    cell_prbs: int | None = None
    shared_cpu: bool = False
    risk: float | None = None
    own_laws: Mapping[str, CpuLaw] = {}

    @property
    def cells(self) -> dict[str, Carrier]:
        """The cell of each eNB whose size is known."""
        cells = {}
        for name in self.trace.enbs:
            cell_id, prbs = name, self.cell_prbs
            if self.settings:
                cell_id = self.settings.slices.cell_of.get(name, name)
                prbs = self.settings.of(name).prbs or prbs
            if prbs:
                cells[name] = Carrier(cell_id, prbs)
        return cells

    def shares_only_cores(self, capacity: Resources) -> bool:
        """Whether this is an ordinary server: no two eNBs share RBs or UE slots, and no quota divides the cores."""
        has_slices = len(set(self.cells.values())) < len(self.cells)
        return self.shared_cpu and not (has_slices or is_limited(capacity.rb) or is_limited(capacity.ue))

    def check(self, capacity: Resources) -> None:
        """Raise `InputError` if the capacity leaves each cell its own RBs, and the size of a cell is unknown."""
        if is_limited(capacity.rb):
            return
        unknown = sorted(set(self.trace.enbs) - self.cells.keys())
        if unknown:
            raise InputError(
                f"the size of the cell of {unknown[0]!r} is unknown; give --cell-prbs, or --rb if all share their RBs"
            )

    def site(self, capacity: Resources) -> SimulatedSite:
        """The simulated eNBs of this experiment, before their first step."""
        site = SimulatedSite(
            self.trace,
            self.law,
            use_only=self.use_only,
            rigid=self.rigid,
            delay=self.delay,
            cells=self.cells,
            shared_cpu=capacity.cpu if self.shared_cpu else None,
        )
        for name in self.own_laws.keys() & site.enbs.keys():
            enb, law = site.enbs[name], self.own_laws[name]
            enb.law = replace(enb.law, cell=law) if isinstance(enb.law, SliceLaw) else law
        return site

    def law_of(self, enb: str) -> CpuLaw:
        """What an eNB's whole cell truly costs."""
        return self.own_laws.get(enb) or self.law or CpuLaw()


class Wire(Protocol):
    """Carries reports up to the controller and budgets down to the eNBs, and returns when all have arrived."""

    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]: ...
    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]: ...


class DirectWire:
    """A `Wire` that hands messages over within the process, with no broker."""

    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]:
        return {name: Report.from_fields(report) for name, report in reports.items()}

    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]:
        return {name: budget.fields() for name, budget in budgets.items()}
