"""How a DU is set up for a scenario, and a view of it that does not go through the agent."""

import json
from contextlib import closing
from typing import NamedTuple

from websockets.sync.client import connect


class Setup(NamedTuple):
    """`traffic` saturates that direction. `off` names metrics: json, sched, sched_ue or app_usage.

    Only a real DU can be `wide`, with 100 MHz, or `real_time`, in which case it has no cgroup of its own.
    """

    ues: int = 2
    mcs: int = 27
    traffic: str | None = "dl"
    cells: int = 1
    fdd: bool = False
    declares_slice: bool = True
    sd: int | None = None
    min_ratio: int = 0
    off: tuple[str, ...] = ()
    wide: bool = False
    real_time: bool = False

    @property
    def prbs(self):
        if self.wide:
            return 273
        return 52 if self.fdd else 51


def send_ratio(du, percent):
    """As somebody else's tool would."""
    policies = {"resourceType": "PRB", "rRMPolicyMemberList": [{"plmn": "00101", "sst": 1}]}
    with connect(du.url, proxy=None) as socket:
        socket.send(
            json.dumps({"cmd": "rrm_policy_ratio_set", "policies": policies | {"max_prb_policy_ratio": percent}})
        )
        assert "error" not in json.loads(socket.recv(10))


def cell_frames(du):
    """The metrics of the first cell, frame by frame from now on."""
    with connect(du.url, proxy=None) as socket:
        socket.send(json.dumps({"cmd": "metrics_subscribe"}))
        while True:
            if cells := json.loads(socket.recv(10)).get("cells"):
                yield cells[0]


def busiest_slot(du):
    """The PRBs of the first cell's busiest downlink slot, in its next frame."""
    with closing(cell_frames(du)) as frames:
        return max(next(frames)["cell_metrics"]["pdsch_prbs_used_per_tdd_slot_idx"])


def quota(du):
    """In percent of one core, or None without one."""
    v2 = du.cgroup / "cpu.max"
    text = v2.read_text() if v2.exists() else (du.cgroup / "cpu.cfs_quota_us").read_text()
    return int(text.split()[0]) / 1000 if text[:1].isdigit() else None
