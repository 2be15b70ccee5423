"""The DU's metrics frames, and the load that they show.

A TDD cell counts its PRBs for each slot. An FDD cell counts none, so its PRBs are estimated from its UEs' bit rates.
The models' fields have OCUDU's own names.
"""

from collections import deque
from statistics import fmean
from time import monotonic
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from ddrf_rapp.adapters.mcs import BITS_PER_ELEMENT
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.control.messages import is_backlogged

# What control and reference signals leave of a PRB's 168 resource elements, as measured on a DU with default settings.
_DATA_ELEMENTS = {"dl": 116, "ul": 132}

_CAUTIOUS_MCS = 28.0  # until a UE has sent something
_FRAMES_WITHOUT_CPU = 3

_Metric = Annotated[float, Field(ge=0, le=1e15)]


class _FramePart(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False)


class _UeMetrics(_FramePart):
    dl_mcs: _Metric
    dl_brate: _Metric
    dl_ri: _Metric = 1
    dl_nof_ok: _Metric = 0
    dl_nof_nok: _Metric = 0
    dl_bs: _Metric | None = None
    ul_mcs: _Metric = 0
    ul_brate: _Metric = 0
    ul_ri: _Metric = 1
    ul_nof_ok: _Metric = 0
    ul_nof_nok: _Metric = 0
    bsr: _Metric = 0


class _CellMetrics(_FramePart):
    pdsch_prbs_used_per_tdd_slot_idx: list[_Metric] | None = None
    pusch_prbs_used_per_tdd_slot_idx: list[_Metric] = []
    pucch_tot_rb_usage_avg: _Metric = 0
    error_indication_count: _Metric = 0
    latency_histogram: list[_Metric] = []  # it counts every slot of the frame once


class _FrameCell(_FramePart):
    cell_metrics: _CellMetrics
    ue_list: list[_UeMetrics] = []  # absent with no UEs, and also with their metrics switched off


class _AppUsage(_FramePart):
    cpu_usage_percent: _Metric


class Frame(_FramePart):
    """Anything that the DU sends: a reply, which has `cmd` or `error`, or one layer's metrics."""

    cmd: str | None = None
    error: str | None = None
    cells: list[_FrameCell] = []
    app_resource_usage: _AppUsage | None = None


class LinkLoad(NamedTuple):
    """The load of the downlink or the uplink. `mcs` is None if nothing was sent."""

    rb: float
    mcs: float | None


class CellLoad(NamedTuple):
    """One frame's load, over all of the DU's cells. `ue` is None where there is traffic but no UE is listed."""

    cells: int
    down: LinkLoad
    up: LinkLoad
    estimated: bool
    ue: int | None
    backlog: float | None  # bytes
    missed: float | None  # the part of the slots that came too late

    @property
    def rb(self) -> float:
        """The PRBs of the busier direction, since one ratio caps both."""
        return max(self.down.rb, self.up.rb)

    @property
    def backlogged(self) -> bool:
        """Whether so much data is waiting that the cell would use more PRBs if it could."""
        return self.backlog is not None and is_backlogged(self.backlog, self.rb)


class Meter:
    """Averages one connection's frames into samples. A layer that sends nothing is named, and never read as zero."""

    def __init__(self, ocudu: OcuduSettings, timeout: float) -> None:
        self._ocudu = ocudu
        self._timeout = timeout
        self._loads: deque[CellLoad] = deque(maxlen=1000)
        self._cpus: deque[float] = deque(maxlen=1000)
        self._straddling: set[str] = set()  # the layers whose next frame began before the last change
        self._mcs = {"dl": _CAUTIOUS_MCS, "ul": _CAUTIOUS_MCS}
        self._heard_at = monotonic()
        self._without_cpu = 0  # frames of cell metrics since the last one of CPU
        self._lists_ues: bool | None = None
        self._refusal: str | None = None

    @property
    def outage(self) -> str | None:
        """Why the cell's metrics are not arriving, or None if they are."""
        if self._refusal:
            return f"OCUDU refused to send metrics ({self._refusal!r:.200}); set metrics.enable_json in the DU"
        if monotonic() - self._heard_at > self._timeout:
            return (
                f"OCUDU has sent no cell metrics for {self._timeout:g} s; set metrics.enable_json and "
                "metrics.layers.enable_sched in the DU, with a du_report_period that is shorter than timeout"
            )
        return None

    @property
    def lacks_cpu(self) -> bool:
        """Whether the DU sends cell metrics and no CPU usage."""
        return self._without_cpu >= _FRAMES_WITHOUT_CPU and not self._cpus

    @property
    def has_load_and_cpu(self) -> bool:
        """Whether the next sample would have both a load and the CPU that it took."""
        return bool(self._loads and self._cpus)

    def raise_for_outage(self) -> None:
        """Raise `AgentError` with the cause, if the cell's metrics are not arriving."""
        outage = self.outage
        if outage:
            raise AgentError(outage)

    def start_over(self) -> None:
        """Forget what was measured before a change, and the frames that are being measured across it."""
        self._loads.clear()
        self._cpus.clear()
        self._straddling = {"cells", "cpu"}

    def take(self, frame: Frame) -> CellLoad | None:
        """Add a frame to the next sample. Return its load, unless it has none or straddles a change."""
        if frame.error:
            self._refusal = frame.error
        if frame.app_resource_usage:
            self._without_cpu = 0
            if self._counts("cpu"):
                self._cpus.append(frame.app_resource_usage.cpu_usage_percent)
        if not frame.cells:
            return None
        self._heard_at = monotonic()
        self._without_cpu += 1
        load = cell_load(frame, self._ocudu)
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
        """The mean load since the last read, as the fields of a report.

        It is None until a whole frame has come. Raises `AgentError` if none will.
        """
        self.raise_for_outage()
        if self._lists_ues is False:
            raise AgentError("the cell has traffic but lists no UEs; set metrics.layers.enable_sched_ue in the DU")
        if not self._loads:
            return None
        loads = list(self._loads)
        sample = {}
        for direction, links in (("dl", [load.down for load in loads]), ("ul", [load.up for load in loads])):
            sending = [link.mcs for link in links if link.mcs is not None]
            if sending:
                self._mcs[direction] = fmean(sending)
            sample[f"rb_{direction}"] = fmean(link.rb for link in links)
            sample[f"mcs_{direction}"] = self._mcs[direction]
        busier = "ul" if sample["rb_ul"] > sample["rb_dl"] else "dl"
        # A DU has no limit on UEs that can be set while it runs, so all of them are admitted.
        ue = loads[-1].ue or 0
        sample |= {"rb_used": sample[f"rb_{busier}"], "mcs": self._mcs[busier], "ue": ue, "ue_used": ue}
        optional = {
            "cpu_used": list(self._cpus),
            "backlog": [load.backlog for load in loads if load.backlog is not None],
            "missed_slots": [load.missed for load in loads if load.missed is not None],
        }
        self._loads.clear()
        self._cpus.clear()
        return sample | {name: fmean(values) for name, values in optional.items() if values}

    def _counts(self, layer: str) -> bool:
        """Whether a layer's frame counts, which the first after `start_over` does not."""
        straddles = layer in self._straddling
        self._straddling.discard(layer)
        return not straddles


def cell_load(frame: Frame, ocudu: OcuduSettings) -> CellLoad:
    """The load that one frame of cell metrics shows."""
    cells = [cell.cell_metrics for cell in frame.cells]
    ues = [ue for cell in frame.cells for ue in cell.ue_list]
    down = _link_load(frame.cells, "dl", ocudu)
    up = _link_load(frame.cells, "ul", ocudu)
    in_use = down.rb or up.rb or any(cell.pucch_tot_rb_usage_avg for cell in cells)
    ues_are_unlisted = in_use and not ues
    knows_backlog = not ues_are_unlisted and all(ue.dl_bs is not None for ue in ues)
    slots = sum(sum(cell.latency_histogram) for cell in cells)
    late_slots = sum(cell.error_indication_count for cell in cells)
    return CellLoad(
        cells=len(cells),
        down=down,
        up=up,
        estimated=any(cell.pdsch_prbs_used_per_tdd_slot_idx is None for cell in cells),
        ue=None if ues_are_unlisted else len(ues),
        backlog=sum((ue.dl_bs or 0) + ue.bsr for ue in ues) if knows_backlog else None,
        missed=min(late_slots / slots, 1.0) if slots else None,
    )


def _link_load(cells: list[_FrameCell], direction: Literal["dl", "ul"], ocudu: OcuduSettings) -> LinkLoad:
    rb = 0.0
    mcs = []
    for cell in cells:
        metrics = cell.cell_metrics
        estimate = 0.0
        for ue in cell.ue_list:
            rate, index, layers, ok, failed = (
                getattr(ue, f"{direction}_{name}") for name in ("brate", "mcs", "ri", "nof_ok", "nof_nok")
            )
            if rate:  # an idle UE shows MCS 0
                mcs.append(index)
                # The rate counts only the blocks that got through, and the others took PRBs too.
                sent = rate * (ok + failed) / ok if ok else rate
                estimate += prbs_for(sent / max(layers, 1), index, direction, ocudu.mcs_table, ocudu.scs)
        down = metrics.pdsch_prbs_used_per_tdd_slot_idx
        if down is None:
            rb += min(estimate, ocudu.prbs)
        else:
            # The ratio holds for each slot, and the other direction's slots are zeros in these lists.
            slots = down if direction == "dl" else metrics.pusch_prbs_used_per_tdd_slot_idx
            rb += fmean([used for used in slots if used] or [0.0])
    return LinkLoad(rb, min(fmean(mcs), 31.0) if mcs else None)


def prbs_for(bit_rate: float, mcs: float, direction: Literal["dl", "ul"], table: str, scs: int) -> float:
    """The mean PRBs in a slot that carry `bit_rate` on one layer."""
    efficiencies = BITS_PER_ELEMENT[table]
    bits_per_prb = efficiencies[min(round(mcs), len(efficiencies) - 1)] * _DATA_ELEMENTS[direction]
    slots_per_second = 1000 * scs / 15
    return bit_rate / (bits_per_prb * slots_per_second)
