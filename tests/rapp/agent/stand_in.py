"""A DU that replays recorded frames, cut to the ratio in force.

It follows OCUDU 9b0cfa6: `remote_server.cpp` for the socket, `du_high_remote_commands.cpp` for the command's checks,
and `du_cell_manager.cpp` for what a ratio does. Its CPU law and its starvation are as measured on that DU.
"""

import json
import shutil
import time
from contextlib import suppress
from threading import Event, Lock, Thread

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from tests.rapp.agent.recording import SATURATED, recorded
from tests.rapp.agent.setup import Setup
from tests.support.processes import free_port

FRAME_SECONDS = 0.05
_ERRORS_WHEN_HEALTHY = 7
_ERRORS_WHEN_STARVED = 1166


class StandInDu:
    """A `real_time` one ignores its quota. A `crowded` one misses slots, as one does that shares a full core."""

    caps_its_traffic = True

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"ws://127.0.0.1:{self.port}"
        self.cgroup = folder / "cgroup"
        self.setup = Setup()
        self.commands = []
        self.refusal = None
        self.real_time = False
        self.crowded = False
        self._server = None
        self._lock = Lock()

    def start(self, setup=None):
        self.setup = setup or self.setup
        self.min_ratio, self.max_ratio = self.setup.min_ratio, 100
        self._caps = []
        self._sockets = set()
        self._subscribers = set()
        self._stopped = Event()
        self._periods = self._throttled = 0
        self._make_cgroup()
        self._server = serve(self._session, "127.0.0.1", self.port)
        self._threads = [Thread(target=run, daemon=True) for run in (self._server.serve_forever, self._play)]
        for thread in self._threads:
            thread.start()
        return self

    def kill(self):
        if self._server:
            self._stopped.set()
            self._server.shutdown()
            self.drop_sockets()
            for thread in self._threads:
                thread.join()
            shutil.rmtree(self.cgroup)
            self._server = None

    def drop_sockets(self):
        for socket in list(self._sockets):
            socket.close()

    def _make_cgroup(self):
        draft = self.cgroup.with_name("draft")
        draft.mkdir()
        (draft / "cpu.max").write_text("max 100000\n")
        (draft / "cpu.stat").write_text("usage_usec 0\nnr_periods 0\nnr_throttled 0\n")
        draft.rename(self.cgroup)

    def _session(self, socket):
        self._sockets.add(socket)
        with suppress(ConnectionClosed):
            for message in socket:
                command = json.loads(message)
                with self._lock:
                    error = self._execute(command, socket)
                    socket.send(json.dumps({"cmd": command["cmd"]} | ({"error": error} if error else {})))
        self._sockets.discard(socket)
        self._subscribers.discard(socket)

    def _execute(self, command, socket):
        if command["cmd"] == "metrics_subscribe":
            if "json" in self.setup.off:
                return "Unknown command type: metrics_subscribe"
            return self._subscribers.add(socket)
        policies = command["policies"]
        self.commands.append(policies)
        low, high = policies.get("min_prb_policy_ratio", 0), policies.get("max_prb_policy_ratio", 100)
        if policies["resourceType"] != "PRB":
            return recorded("RRC resource type", "error")["error"]
        if high > 100:
            return recorded("out of range", "error")["error"]
        declared = {"plmn": "00101", "sst": 1} | ({"sd": self.setup.sd} if self.setup.sd else {})
        known = self.setup.declares_slice and policies["rRMPolicyMemberList"] == [declared]
        if known and not self.refusal and self._prbs(low) <= self._prbs(high):  # or else it only logs a warning
            self._caps.append(self._prbs(self.max_ratio))
            self.min_ratio, self.max_ratio = low, high
        return self.refusal

    def _prbs(self, ratio):
        return int(1.0 * ratio / 100 * self.setup.prbs)

    def _play(self):
        while not self._stopped.is_set():
            time.sleep(FRAME_SECONDS)
            with self._lock:
                # A frame is the mean over its period, under every cap that was in force during it.
                caps = [*self._caps, self._prbs(self.max_ratio)]
                self._caps = []
                for frame in self._frames(sum(caps) / len(caps)):
                    for socket in list(self._subscribers):
                        with suppress(ConnectionClosed):
                            socket.send(json.dumps(frame, indent=2))

    def need(self, cap):
        """The CPU that its load costs under a cap."""
        setup = self.setup
        return 52.5 + 0.854 * setup.ues + (0.135 * cap + 0.029 * setup.mcs) * bool(setup.traffic and setup.ues)

    def _frames(self, cap):
        setup = self.setup
        need = self.need(cap)
        quota = self._run_in_cgroup(need)
        errors = _ERRORS_WHEN_STARVED if quota < need or self.crowded else _ERRORS_WHEN_HEALTHY
        yield recorded(SATURATED, "du")
        if "sched" not in setup.off:
            yield {"cells": [self._cell(setup.prbs if index else cap, errors) for index in range(setup.cells)]}
        if "app_usage" not in setup.off:
            usage = recorded(SATURATED, "app_resource_usage")
            usage["app_resource_usage"]["cpu_usage_percent"] = min(need, quota)
            yield usage
        yield recorded(SATURATED, "buffer_pool")

    def _run_in_cgroup(self, need):
        quota, period = ((self.cgroup / "cpu.max").read_text() or "max 1").split()  # it may be half written
        if quota == "max" or self.real_time:
            return float("inf")
        self._periods += 5
        self._throttled += 5 * (100 * int(quota) / int(period) < need)
        (self.cgroup / "next").write_text(f"nr_periods {self._periods}\nnr_throttled {self._throttled}\n")
        (self.cgroup / "next").replace(self.cgroup / "cpu.stat")
        return 100 * int(quota) / int(period)

    def _cell(self, cap, errors):
        setup = self.setup
        note = "FDD 52 PRB" if setup.fdd else "uplink only, saturated" if setup.traffic == "ul" else SATURATED
        cell = recorded(note)["cells"][0]
        metrics = cell["cell_metrics"]
        listed = cell.pop("ue_list")
        part = cap / setup.prbs if setup.traffic and setup.ues else 0.0
        metrics["error_indication_count"] = errors
        metrics["pucch_tot_rb_usage_avg"] *= bool(setup.ues)
        for key in ("pdsch_prbs_used_per_tdd_slot_idx", "pusch_prbs_used_per_tdd_slot_idx")[: 0 if setup.fdd else 2]:
            metrics[key] = [round(min(used * setup.prbs / 51, part * setup.prbs)) for used in metrics[key]]
        ue = listed[0]
        for way in ("dl", "ul"):
            ue[f"{way}_brate"] *= part * len(listed) / max(setup.ues, 1)
            ue[f"{way}_mcs"] = setup.mcs if ue[f"{way}_brate"] else 0
        if not setup.traffic:
            ue["dl_bs"] = 0
        return cell | ({"ue_list": [ue] * setup.ues} if setup.ues and "sched_ue" not in setup.off else {})
