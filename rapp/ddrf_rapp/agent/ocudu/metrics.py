"""The DU's metrics frames, and the load that they show."""

from collections import deque
from statistics import fmean
from time import monotonic
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from ddrf_rapp.adapters.mcs import BITS_PER_ELEMENT
from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.control.messages import is_backlogged

# What control and reference signals leave of a PRB's 168 resource elements, as measured on a DU with default settings.
_DATA_ELEMENTS = {"dl": 116, "ul": 132}


def prbs_for(bit_rate: float, mcs: float, direction: Literal["dl", "ul"], table: str, scs: int) -> float:
    """The mean PRBs in a slot that carry `bit_rate` on one layer."""
    efficiencies = BITS_PER_ELEMENT[table]
    bits_per_prb = efficiencies[min(round(mcs), len(efficiencies) - 1)] * _DATA_ELEMENTS[direction]
    slots_per_second = 1000 * scs / 15
    return bit_rate / (bits_per_prb * slots_per_second)


Reading = Annotated[float, Field(ge=0, le=1e15)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False)


class _Ue(_Part):
    dl_mcs: Reading
    dl_brate: Reading
    dl_ri: Reading = 1
    dl_nof_ok: Reading = 0
    dl_nof_nok: Reading = 0
    dl_bs: Reading | None = None
    ul_mcs: Reading = 0
    ul_brate: Reading = 0
    ul_ri: Reading = 1
    ul_nof_ok: Reading = 0
    ul_nof_nok: Reading = 0
    bsr: Reading = 0


class _CellMetrics(_Part):
    pdsch_prbs_used_per_tdd_slot_idx: list[Reading] | None = None
    pusch_prbs_used_per_tdd_slot_idx: list[Reading] = []
    pucch_tot_rb_usage_avg: Reading = 0
    error_indication_count: Reading = 0
    latency_histogram: list[Reading] = []  # it counts every slot of the frame once


class _Cell(_Part):
    cell_metrics: _CellMetrics
    ue_list: list[_Ue] = []  # absent with no UEs, and also with their metrics switched off


class _AppUsage(_Part):
    cpu_usage_percent: Reading


class Frame(_Part):
    """Anything that the DU sends: a reply, which has `cmd` or `error`, or one layer's metrics."""

    cmd: str | None = None
    error: str | None = None
    cells: list[_Cell] = []
    app_resource_usage: _AppUsage | None = None


class Link(NamedTuple):
    """The downlink or the uplink. `mcs` is None if nothing was sent."""

    rb: float
    mcs: float | None


class CellLoad(NamedTuple):
    """One frame, over all of the DU's cells. `ue` is None where there is traffic but no UE is listed."""

    cells: int
    down: Link
    up: Link
    estimated: bool
    ue: int | None
    backlog: float | None  # bytes
    missed: float | None  # the part of the slots that came too late

    @property
    def rb(self) -> float:
        return max(self.down.rb, self.up.rb)

    @property
    def backlogged(self) -> bool:
        return self.backlog is not None and is_backlogged(self.backlog, self.rb)


def cell_load(frame: Frame, ocudu: OcuduSettings) -> CellLoad:
    cells, ues = [cell.cell_metrics for cell in frame.cells], [ue for cell in frame.cells for ue in cell.ue_list]
    down, up = _link(frame.cells, "dl", ocudu), _link(frame.cells, "ul", ocudu)
    in_use = down.rb or up.rb or any(cell.pucch_tot_rb_usage_avg for cell in cells)
    unlisted = in_use and not ues
    slots = sum(sum(cell.latency_histogram) for cell in cells)
    return CellLoad(
        cells=len(cells),
        down=down,
        up=up,
        estimated=any(cell.pdsch_prbs_used_per_tdd_slot_idx is None for cell in cells),
        ue=None if unlisted else len(ues),
        backlog=None if unlisted or any(ue.dl_bs is None for ue in ues) else sum((u.dl_bs or 0) + u.bsr for u in ues),
        missed=min(sum(cell.error_indication_count for cell in cells) / slots, 1.0) if slots else None,
    )


def _link(cells: list[_Cell], direction: Literal["dl", "ul"], ocudu: OcuduSettings) -> Link:
    rb, mcs = 0.0, []
    for cell in cells:
        metrics, estimate = cell.cell_metrics, 0.0
        for ue in cell.ue_list:
            rate, index, layers, ok, failed = (
                getattr(ue, f"{direction}_{name}") for name in ("brate", "mcs", "ri", "nof_ok", "nof_nok")
            )
            if rate:  # an idle UE shows MCS 0
                mcs.append(index)
                # The rate counts only the blocks that got through, and the others took PRBs too.
                sent = rate * (ok + failed) / ok if ok else rate
                estimate += prbs_for(sent / max(layers, 1), index, direction, ocudu.mcs_table, ocudu.scs)
        if (down := metrics.pdsch_prbs_used_per_tdd_slot_idx) is None:
            rb += min(estimate, ocudu.prbs)
        else:
            # The ratio holds for each slot, and the other direction's slots are zeros in these lists.
            slots = down if direction == "dl" else metrics.pusch_prbs_used_per_tdd_slot_idx
            rb += fmean([used for used in slots if used] or [0.0])
    return Link(rb, min(fmean(mcs), 31.0) if mcs else None)


_CAUTIOUS_MCS = 28.0  # until a UE has sent something
_FRAMES_WITHOUT_CPU = 3


class Meter:
    """One connection's metrics. A layer that sends nothing is named, and never read as zero."""

    def __init__(self, ocudu: OcuduSettings, patience: float) -> None:
        self._ocudu, self._patience = ocudu, patience
        self._loads: deque[CellLoad] = deque(maxlen=1000)
        self._cpus: deque[float] = deque(maxlen=1000)
        self._straddling: set[str] = set()  # the layers whose next frame began before the last change
        self._mcs = {"dl": _CAUTIOUS_MCS, "ul": _CAUTIOUS_MCS}
        self._heard_at, self._without_cpu = monotonic(), 0
        self._lists_ues: bool | None = None
        self._refusal: str | None = None

    @property
    def blindness(self) -> str | None:
        """Why the cell's PRBs cannot be seen."""
        if self._refusal:
            return f"OCUDU refused to send metrics ({self._refusal!r:.200}); set metrics.enable_json in the DU"
        if monotonic() - self._heard_at > self._patience:
            return (
                f"OCUDU has sent no cell metrics for {self._patience:g} s; set metrics.enable_json and "
                "metrics.layers.enable_sched in the DU, with a du_report_period that is shorter than timeout"
            )
        return None

    @property
    def lacks_cpu(self) -> bool:
        return self._without_cpu >= _FRAMES_WITHOUT_CPU and not self._cpus

    @property
    def has_load_and_cpu(self) -> bool:
        return bool(self._loads and self._cpus)

    def start_over(self) -> None:
        """Forget what was measured before a change, and the frames that are being measured across it."""
        self._loads.clear()
        self._cpus.clear()
        self._straddling = {"cells", "cpu"}

    def take(self, frame: Frame) -> CellLoad | None:
        """The frame's load, if it has one that counts."""
        if frame.error:
            self._refusal = frame.error
        if frame.app_resource_usage:
            self._without_cpu = 0
            if self._counts("cpu"):
                self._cpus.append(frame.app_resource_usage.cpu_usage_percent)
        if not frame.cells:
            return None
        self._heard_at, self._without_cpu, load = monotonic(), self._without_cpu + 1, cell_load(frame, self._ocudu)
        if load.ue:
            self._lists_ues = True
        elif load.ue is None and self._lists_ues:  # the last of them left during this frame
            load = load._replace(ue=0)
        elif load.ue is None:
            self._lists_ues = False
        if not self._counts("cells"):
            return None
        self._loads.append(load)
        return load

    def read(self) -> dict[str, float] | None:
        """None until a whole frame has come. Raises `AgentError` if none will."""
        if problem := self.blindness:
            raise AgentError(problem)
        if self._lists_ues is False:
            raise AgentError("the cell has traffic but lists no UEs; set metrics.layers.enable_sched_ue in the DU")
        if not self._loads:
            return None
        loads, reading = list(self._loads), {}
        for direction, links in (("dl", [load.down for load in loads]), ("ul", [load.up for load in loads])):
            if sending := [link.mcs for link in links if link.mcs is not None]:
                self._mcs[direction] = fmean(sending)
            reading[f"rb_{direction}"] = fmean(link.rb for link in links)
            reading[f"mcs_{direction}"] = self._mcs[direction]
        busier = "ul" if reading["rb_ul"] > reading["rb_dl"] else "dl"
        # A DU has no limit on UEs that can be set while it runs, so all of them are admitted.
        ue = loads[-1].ue or 0
        reading |= {"rb_used": reading[f"rb_{busier}"], "mcs": self._mcs[busier], "ue": ue, "ue_used": ue}
        optional = {
            "cpu_used": list(self._cpus),
            "backlog": [load.backlog for load in loads if load.backlog is not None],
            "missed_slots": [load.missed for load in loads if load.missed is not None],
        }
        self._loads.clear()
        self._cpus.clear()
        return reading | {name: fmean(values) for name, values in optional.items() if values}

    def _counts(self, layer: str) -> bool:
        straddles = layer in self._straddling
        self._straddling.discard(layer)
        return not straddles
