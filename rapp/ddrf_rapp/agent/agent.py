"""The agent's loop: keep the newest budget in force, acknowledge it, and report.

The loop reconciles several times a second, and not only when a budget arrives, since a DU may restart or have its
limits changed at any time.
"""

import json
from contextlib import ExitStack
from functools import partial
from threading import Event
from time import monotonic

from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import enb_topic
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.budget import BudgetInbox
from ddrf_rapp.agent.commands import check_command
from ddrf_rapp.agent.limits import Limits
from ddrf_rapp.agent.ocudu.du import sole_agent
from ddrf_rapp.agent.reporter import Reporter
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.tasks import Tasks

log = reminding_logger(__name__)

_TICK_SECONDS = 0.1


class Agent:
    """Enforces one eNB's budgets, and reports its load.

    It never says `offline`: that the agent has stopped says nothing about the eNB.
    """

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._topic = partial(enb_topic, settings.site, settings.enb)
        self._wake = Event()
        self._claims = ExitStack()
        self._inbox = BudgetInbox(self._topic("budget"))
        self._limits = Limits(settings)
        self._reporter = Reporter(settings, self._limits)
        self._connection = Connection(
            settings.mqtt, [[(self._topic("budget"), 1)]], self._receive, lambda _: self._wake.set()
        )

    def start(self, tasks: Tasks) -> None:
        """Start the connection to the broker, and the loop. Raises `InputError` if the DU has another agent."""
        ocudu = self._settings.ocudu
        if ocudu:
            self._claims.enter_context(sole_agent(ocudu.url))
        if ocudu and not self._settings.report_command:
            log.info(
                "OCUDU cannot measure a slice, so the reports are of its whole cell; all of the cell's traffic must "
                "be in the slice with %s",
                ocudu.slice_id,
            )
        tasks.start("mqtt", self._connection.run)
        tasks.start("agent", self._run, self._wake.set)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._inbox.receive(topic, payload, retained):
            self._wake.set()

    def _run(self, stop: Event) -> None:
        period = self._settings.period
        announced = None  # the seq that was last acknowledged on this connection
        report_at = status_at = 0.0
        while not stop.is_set():
            self._wake.clear()
            self._limits.keep(self._inbox.terms())
            if self._connection.problem:
                announced = None
            else:
                if monotonic() >= report_at and self._report():
                    report_at = monotonic() + period
                if self._limits.applied != announced or monotonic() >= status_at:
                    announced = self._limits.applied
                    status_at = monotonic() + period
                    status = json.dumps({"applied": announced}).encode()
                    self._connection.publish(self._topic("status"), Outgoing(status, qos=1))
            self._wake.wait(_TICK_SECONDS)
        fallback = self._inbox.fallback()
        if fallback:
            self._limits.end_lease(fallback)
        if self._limits.du:
            self._limits.du.close()
        self._claims.close()

    def _report(self) -> bool:
        """Publish a report if there is one. Return False to be called again at the next tick, and not next period."""
        try:
            report = self._reporter.report()
        except AgentError as error:
            log.warning("no report: %s", error, extra={"subject": "report"})
            return bool(self._settings.report_command)
        if report is None:
            return False
        if report.starved:
            log.warning("the eNB is starved of CPU: %s", report.starvation, extra={"subject": "starved"})
        if report.breach and report.applied:
            log.warning("a limit does not hold: %s", report.breach, extra={"subject": "breach"})
        self._connection.publish(self._topic("report"), Outgoing(report.json()))
        return True


def check_agent(settings: AgentSettings) -> None:
    """Look for the programs, secrets and certificates that the settings name. Nothing is contacted."""
    check_command("command", settings.command)
    check_command("report_command", settings.report_command)
    Connection(settings.mqtt, [], lambda *_: None)  # it reads the password and the certificates
