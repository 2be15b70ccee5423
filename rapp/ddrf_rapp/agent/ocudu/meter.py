"""The mean of the frames since the last reading, in the fields of a report."""

from collections import deque
from statistics import fmean
from time import monotonic

from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.ocudu.frames import CellLoad, Frame, cell_load
from ddrf_rapp.agent.settings import OcuduSettings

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
