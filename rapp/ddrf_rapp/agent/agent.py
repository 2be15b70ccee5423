"""The agent's loop: keep the newest budget in force, acknowledge it, and report."""

import json
import logging
from functools import partial
from threading import Event
from time import monotonic

from pydantic import ValidationError

from ddrf_rapp.adapters.mqtt.connection import Connection
from ddrf_rapp.adapters.mqtt.session import Outgoing
from ddrf_rapp.adapters.mqtt.topics import enb_topic
from ddrf_rapp.agent.commands import check_command
from ddrf_rapp.agent.errors import AgentError, Warnings
from ddrf_rapp.agent.limits import Limits
from ddrf_rapp.agent.reporting import Reporter
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, BudgetMessage
from ddrf_rapp.tasks import Tasks
from ddrf_readers.documents import explain

_TICK_SECONDS = 0.1
_REMINDER_SECONDS = 60.0

log = logging.getLogger(__name__)


class Agent:
    """It never says `offline`: that the agent has stopped says nothing about the eNB."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings, self._topic = settings, partial(enb_topic, settings.site, settings.enb)
        self._wake = Event()
        self._newest: BudgetMessage | None = None
        self._limits, self._warnings = Limits(settings), Warnings(_REMINDER_SECONDS)
        self._reporter = Reporter(settings, self._limits)
        self._connection = Connection(
            settings.mqtt, [[(self._topic("budget"), 1)]], self.receive, lambda _: self._wake.set()
        )

    def start(self, tasks: Tasks) -> None:
        tasks.start("mqtt", self._connection.run)
        tasks.start("agent", self._run, self._wake.set)

    def receive(self, topic: str, payload: bytes, _retained: bool) -> None:
        # Some brokers hand out retained messages that nobody subscribed to.
        if topic != self._topic("budget") or not 0 < len(payload) <= MAX_PAYLOAD_BYTES:
            return
        try:
            budget = BudgetMessage.model_validate_json(payload)
        except ValidationError as error:
            log.warning("ignored a budget: %s", explain(error))
            return
        if self._newest is None or budget.seq > self._newest.seq:
            self._newest = budget
            self._wake.set()

    def _run(self, stop: Event) -> None:
        period, announced = self._settings.period, None
        report_at = status_at = 0.0
        while not stop.is_set():
            self._wake.clear()
            self._limits.keep(self._newest)
            if self._connection.problem:
                announced = None
            else:
                if monotonic() >= report_at and self._report():
                    report_at = monotonic() + period
                if self._limits.applied != announced or monotonic() >= status_at:
                    announced, status_at = self._limits.applied, monotonic() + period
                    status = json.dumps({"applied": announced}).encode()
                    self._connection.publish(self._topic("status"), Outgoing(status, 1))
            self._wake.wait(_TICK_SECONDS)
        if self._limits.du:
            self._limits.du.close()

    def _report(self) -> bool:
        """Whether that is all for this period."""
        try:
            report = self._reporter.report()
        except AgentError as error:
            self._warnings.warn("report", f"no report: {error}")
            return bool(self._settings.report_command)
        if report is None:
            return False
        if report.starved:
            self._warnings.warn("starved", f"the eNB is starved of CPU: {report.starvation}")
        if report.breach and report.applied:
            self._warnings.warn("breach", f"a limit does not hold: {report.breach}")
        self._connection.publish(self._topic("report"), Outgoing(report.model_dump_json(exclude_none=True).encode()))
        return True


def check_agent(settings: AgentSettings) -> None:
    """Look for the programs, secrets and certificates that the settings name. Nothing is contacted."""
    check_command("command", settings.command)
    check_command("report_command", settings.report_command)
    Connection(settings.mqtt, [], lambda *_: None)
