"""OCUDU's `odu` in test mode: a dummy radio, test UEs and no core network, on loopback and in a cgroup of its own."""

import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import yaml

from tests.rapp.agent.setup import Setup, busiest_slot, send_ratio
from tests.support.processes import Process, free_port, is_listening, until

_TDD = {"dl_arfcn": 650000, "band": 78, "channel_bandwidth_MHz": 20, "common_scs": 30}
_FDD = {"dl_arfcn": 368500, "band": 3, "channel_bandwidth_MHz": 10, "common_scs": 15}
_CGROUPS = Path("/sys/fs/cgroup")


def odu_settings(setup, port, log):
    scheduling = {"min_prb_policy_ratio": setup.min_ratio}
    slices = [{"sst": 1, "sched_cfg": scheduling} | ({"sd": setup.sd} if setup.sd else {})]
    cell = (_FDD if setup.fdd else _TDD) | {"plmn": "00101", "tac": 7}
    cell |= {"channel_bandwidth_MHz": 100} if setup.wide else {}
    cell |= {"pdsch": {"max_ue_mcs": setup.mcs}, "pusch": {"max_ue_mcs": setup.mcs}}
    address = f"127.{port >> 8}.{port & 255}.2"  # its F1-U port is fixed, so each DU binds its own loopback address
    test_ue = {"rnti": 68, "cqi": 15, "ri": 1, "nof_ues": setup.ues}
    # Release 26.04 does not know sched_ue, and later ones have it on by default.
    layers = ("sched", "app_usage", *({"sched_ue"} & set(setup.off)))
    return {
        "f1ap": {"addrs": "127.0.0.1", "bind_addrs": address},
        "f1u": {"socket": [{"bind_addr": address}]},
        "ru_dummy": {"dl_processing_delay": 1},
        "cell_cfg": cell | ({"slicing": slices} if setup.declares_slice else {}),
        "cells": [{"pci": index + 1} for index in range(setup.cells)],
        "test_mode": {
            "test_ue": test_ue | {"pdsch_active": setup.traffic == "dl", "pusch_active": setup.traffic == "ul"}
        },
        "remote_control": {"enabled": True, "bind_addr": "127.0.0.1", "port": port},
        "metrics": {
            "enable_json": "json" not in setup.off,
            "layers": {f"enable_{layer}": layer not in setup.off for layer in layers},
        },
        "log": {"filename": str(log), "all_level": "error"},
    }


class RealDu:
    def __init__(self, folder):
        self.port, self.folder, self.setup, self._process = free_port(), folder, Setup(), None
        self.url = f"ws://127.0.0.1:{self.port}"
        root = _CGROUPS if (_CGROUPS / "cgroup.controllers").exists() else _CGROUPS / "cpu"
        self.cgroup = root / f"ddrf-test-{os.getpid()}-{self.port}"

    @property
    def caps_its_traffic(self):
        return _caps_test_traffic()

    @property
    def real_time_threads(self):
        threads = (int(task.name) for task in Path(f"/proc/{self._process.process.pid}/task").iterdir())
        return [thread for thread in threads if os.sched_getscheduler(thread) == os.SCHED_FIFO]

    def start(self, setup=None):
        self.setup = setup or self.setup
        config = self.folder / "du.yml"
        config.write_text(yaml.safe_dump(odu_settings(self.setup, self.port, self.folder / "du.log")))
        command = [os.environ["ODU"], "-c", config]
        if not self.setup.real_time:
            self._start_in_cgroup(command)
        else:
            self._process = Process(command, self.folder / "du.out").start()
        until(lambda: self._process.process.poll() is not None or is_listening(self.port), timeout=120)
        self._process.await_port(self.port)
        return self

    def pin(self, core):
        """Its other threads stay free, since real-time neighbours would never let them run."""
        for thread in self.real_time_threads:
            os.sched_setaffinity(thread, {core})

    def kill(self):
        if self._process:
            self._process.kill()
            self._process = None
        if self.cgroup.exists():
            self.cgroup.rmdir()

    def _start_in_cgroup(self, command):
        try:
            self.cgroup.mkdir()
        except OSError as error:
            pytest.skip(f"a cgroup cannot be made for the DU: {error}")
        # Without real-time priority, which no quota would bind.
        command = ["setpriv", "--bounding-set=-sys_nice", "prlimit", "--rtprio=0", *command]
        self._process = Process(command, self.folder / "du.out").start()
        (self.cgroup / "cgroup.procs").write_text(str(self._process.process.pid))


@cache
def _caps_test_traffic():
    """As released, test mode sends on a signalling bearer, which no slice caps."""
    with TemporaryDirectory() as folder:
        du = RealDu(Path(folder))
        try:
            du.start()
            until(lambda: busiest_slot(du) > 20)
            send_ratio(du, 21)
            return min(busiest_slot(du) for _ in range(4)) <= 11
        finally:
            du.kill()
