"""The agent's parts in the test's own process, so that a test drives each turn of the loop and can fake /proc."""

import json
import sys
import time

from ddrf_rapp.agent.budget import BudgetInbox
from ddrf_rapp.agent.limits import Limits
from ddrf_rapp.agent.reporter import Reporter
from ddrf_rapp.agent.settings import AgentSettings
from tests.support.processes import until

_TOPIC = "ddrf/v1/lab/enb/a/budget"


class Host:
    """An agent beside a stand-in DU. Its `command`, if it has one, notes the RBs and limits of each run."""

    def __init__(self, du, folder):
        self._du = du
        self._folder = folder
        self._runs = folder / "runs"
        self.limits = None

    def start(self, command=False, cgroup=None, **others):
        """Start the agent, or start it again with nothing but its files."""
        self.stop()
        script = f'echo "$DDRF_RB $DDRF_LIMITS" >> "{self._runs}"'
        given = {
            "period": 0.1,
            "state_dir": self._folder / "state",
            "command": ["sh", "-c", script] if command is True else command or [],
            "ocudu": {"url": self._du.url, "prbs": self._du.setup.prbs},
            "cgroup": {"folder": cgroup or self._du.cgroup, "idle_cpu": 10},
        }
        self.settings = AgentSettings(site="lab", enb="a", **given | others)
        self.limits = Limits(self.settings)
        self._inbox = BudgetInbox(_TOPIC)
        self._reporter = Reporter(self.settings, self.limits)

    def stop(self):
        if self.limits:
            self.limits.du.close()

    def send(self, seq, retained=False, **fields):
        budget = {"seq": seq, "time": time.time(), "state": "capped", "rb": 20, "cpu": 150, "ue": 2}
        assert self._inbox.receive(_TOPIC, json.dumps(budget | fields).encode(), retained)

    def turn(self):
        self.limits.keep(self._inbox.terms())

    def until(self, condition):
        return until(lambda: self.turn() or condition(), timeout=10)

    def apply(self, seq, **fields):
        self.send(seq, **fields)
        self.until(lambda: self.limits.applied == seq)

    def report(self, condition=lambda _: True):
        """The next report that meets the condition."""
        return self.until(lambda: (report := self._reporter.report()) and condition(report) and report)

    @property
    def runs(self):
        return self._runs.read_text().splitlines() if self._runs.exists() else []


FAILING = [sys.executable, "-S", "-c", "raise SystemExit(1)"]
