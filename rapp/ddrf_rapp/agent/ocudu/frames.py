"""The DU's metrics frames, and the load that one of them shows."""

from statistics import fmean
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from ddrf_rapp.agent.ocudu.rates import prbs_for
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.control.messages import is_backlogged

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
