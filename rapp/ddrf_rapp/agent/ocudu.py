"""OCUDU (and srsRAN Project 25.10) over its remote control WebSocket: set the PRB ratio, and read metrics."""

import json
import logging
from collections import deque
from statistics import fmean
from threading import Event
from time import monotonic
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from ddrf_rapp.agent.host import AgentError
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.control.messages import BudgetMessage

log = logging.getLogger(__name__)

_SET_RATIO = "rrm_policy_ratio_set"
_PRBS = "pdsch_prbs_used_per_tdd_slot_idx"


def set_ratio(ocudu: OcuduSettings, budget: BudgetMessage, timeout: float) -> None:
    percent = ocudu.percent(budget.rb)
    if budget.state != "suspended" and not ocudu.prbs_at(percent):
        raise AgentError(f"{budget.rb} RBs are less than any percentage of {ocudu.prbs} PRBs; raise this eNB's min.rb")
    member = {"plmn": ocudu.plmn, "sst": ocudu.sst, **({"sd": int(ocudu.sd, 16)} if ocudu.sd else {})}
    policies = {
        "resourceType": "PRB",
        "rRMPolicyMemberList": [member],
        "min_prb_policy_ratio": 0,
        "max_prb_policy_ratio": percent,
    }
    deadline = monotonic() + timeout
    try:
        with connect(ocudu.url, open_timeout=timeout, close_timeout=1, proxy=None) as socket:
            socket.send(json.dumps({"cmd": _SET_RATIO, "policies": policies}))
            reply: Any = None
            while not isinstance(reply, dict) or reply.get("cmd", _SET_RATIO if "error" in reply else "") != _SET_RATIO:
                reply = json.loads(socket.recv(max(deadline - monotonic(), 0)))
    except (OSError, WebSocketException, ValueError) as error:
        raise AgentError(f"OCUDU at {ocudu.url} does not answer: {error}") from error
    if "error" in reply:
        raise AgentError(f"OCUDU refused the ratio: {reply['error']!r:.200}")


class OcuduMetrics:
    """Collects frames, and gives their mean since it was last asked. No frame, no report."""

    def __init__(self, ocudu: OcuduSettings) -> None:
        self._url = ocudu.url
        self._loads: deque[tuple[float, int]] = deque(maxlen=1000)
        self._cpus: deque[float] = deque(maxlen=1000)
        self._mcs = 28.0  # cautious, until a UE has sent something
        self._problem = ""

    def run(self, stop: Event) -> None:
        while not stop.is_set():
            try:
                self._listen(stop)
            except (OSError, WebSocketException) as error:
                self._complain(f"no metrics from OCUDU at {self._url}: {error}")
                stop.wait(1.0)

    def take(self, frame: str | bytes) -> None:
        try:
            metrics = json.loads(frame)
            if "error" in metrics:
                self._complain(f"OCUDU refused to send metrics: {metrics['error']!r:.200}")
            if "app_resource_usage" in metrics:
                self._cpus.append(float(metrics["app_resource_usage"]["cpu_usage_percent"]))
            if metrics.get("cells"):
                self._take_cells(metrics["cells"])
        except KeyError as error:
            self._complain(f"OCUDU's metrics lack {error}" + "; FDD cells do not have it" * (_PRBS in str(error)))
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            self._complain(f"OCUDU sent a frame that cannot be read: {error}")

    def report(self) -> dict[str, float] | None:
        loads = [self._loads.popleft() for _ in range(len(self._loads))]
        cpus = [self._cpus.popleft() for _ in range(len(self._cpus))]
        if not loads:
            return None
        rbs, ues = zip(*loads, strict=True)
        return {"rb_used": fmean(rbs), "ue": ues[-1], "mcs": self._mcs, **({"cpu_used": fmean(cpus)} if cpus else {})}

    def _take_cells(self, cells: list[Any]) -> None:
        # The ratio holds for each cell and each slot, and uplink slots are zeros in this list.
        rb = max(fmean([float(used) for used in cell["cell_metrics"][_PRBS] if used] or [0.0]) for cell in cells)
        ues = [ue for cell in cells for ue in cell.get("ue_list", ())]
        if sending := [float(ue["dl_mcs"]) for ue in ues if ue["dl_brate"]]:  # an idle UE shows MCS 0
            self._mcs = fmean(sending)
        self._loads.append((rb, len(ues)))

    def _listen(self, stop: Event) -> None:
        with connect(self._url, open_timeout=3, close_timeout=1, proxy=None) as socket:
            socket.send(json.dumps({"cmd": "metrics_subscribe"}))
            while not stop.is_set():
                try:
                    self.take(socket.recv(0.2))
                except TimeoutError:
                    continue

    def _complain(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            log.warning("%s", problem)
