"""The agent's loop: keep the newest budget in force, acknowledge it, and report."""

import json
import secrets
import socket
import time
from dataclasses import replace
from functools import partial
from threading import Event
from time import monotonic
from typing import Any

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import enb_topic
from ddrf_rapp.agent.budget import Inbox
from ddrf_rapp.agent.commands import check_command, run_command
from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.limits import Limits
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.control.messages import Report
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.tasks import Tasks

STARVED_THROTTLING = 0.1  # of the kernel's periods
_ABOVE_QUOTA = 1.1
_REPORTS_ABOVE_QUOTA = 3  # the first two may have frames from under a larger one


class Reporter:
    """Makes each report, with its verdicts on starvation and on limits that do not hold."""

    def __init__(self, settings: AgentSettings, limits: Limits) -> None:
        self._settings = settings
        self._limits = limits
        self._sender = f"{socket.gethostname()}/{secrets.token_hex(3)}"  # a cloned host has the same name
        self._above_quota = 0  # reports in a row
        self._quota: float | None = None

    def report(self) -> Report | None:
        """The load since the last report, or None if there is nothing to report yet."""
        if (load := self._load()) is None:
            return None
        try:
            measured = Report.from_fields({"time": time.time(), **load, "applied": self._limits.applied})
            known = self._starvation(measured) | {"breach": self._breach(measured), "sender": self._sender}
            if ocudu := self._settings.ocudu:
                known["prbs"] = ocudu.usable_prbs
            added: dict[str, Any] = {name: value for name, value in known.items() if name not in load}
            return replace(measured, **added)
        except ValidationError as error:
            raise AgentError(explain(error)) from error

    def _load(self) -> dict[str, Any] | None:
        du = self._limits.du
        command = self._settings.report_command
        if command:
            try:
                return {**json.loads(run_command(command, {}, self._settings.timeout))}
            except (ValueError, TypeError, RecursionError) as error:
                raise AgentError(f"{command[0]} did not print a JSON object") from error
        if du and du.unreachable:
            raise AgentError(du.unreachable)
        return du.meter.read() if du else None

    def _starvation(self, report: Report) -> dict[str, Any]:
        """A DU also misses slots on a noisy host, so the kernel's counters decide wherever a quota can bind it."""
        limits = self._limits
        ocudu = self._settings.ocudu
        quota_binds = limits.limits_cpu and not limits.is_real_time
        if limits.cgroup and quota_binds and (throttled := limits.cgroup.throttled()) is not None:
            return {"throttled": throttled, "starved": throttled >= STARVED_THROTTLING}
        if ocudu and report.missed_slots is not None:
            return {"starved": report.missed_slots > ocudu.max_missed}
        return {}

    def _breach(self, report: Report) -> str | None:
        limits = self._limits
        du = limits.du
        quota = limits.cpu_limit
        if quota != self._quota:
            self._above_quota = 0
        above = quota is not None and (report.cpu_used or 0.0) > _ABOVE_QUOTA * quota
        self._above_quota = self._above_quota + 1 if above else 0
        self._quota = quota
        if du and du.cap.breach and not du.cap.holds:
            return du.cap.breach
        # The rApp plans around the use of an eNB in breach, so a failed quota is one only while it is exceeded.
        if self._above_quota >= _REPORTS_ABOVE_QUOTA and limits.cpu_failure:
            return f"it uses {report.cpu_used:.0f} CPU under a budget of {quota:.0f}, and {limits.cpu_failure}"
        if self._above_quota >= _REPORTS_ABOVE_QUOTA:
            return (
                f"it uses {report.cpu_used:.0f} CPU under a quota of {quota:.0f}. The likely cause is that it is not "
                "in the cgroup, or that its threads are real-time, which no quota binds"
            )
        return None


_TICK_SECONDS = 0.1

log = reminding_logger(__name__)


class Agent:
    """Enforces one eNB's budgets, and reports its load.

    It never says `offline`: that the agent has stopped says nothing about the eNB.
    """

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._topic = partial(enb_topic, settings.site, settings.enb)
        self._wake = Event()
        self._inbox = Inbox(self._topic("budget"))
        self._limits = Limits(settings)
        self._reporter = Reporter(settings, self._limits)
        self._connection = Connection(
            settings.mqtt, [[(self._topic("budget"), 1)]], self._receive, lambda _: self._wake.set()
        )

    def start(self, tasks: Tasks) -> None:
        """Start the connection to the broker, and the loop."""
        tasks.start("mqtt", self._connection.run)
        tasks.start("agent", self._run, self._wake.set)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._inbox.receive(topic, payload, retained):
            self._wake.set()

    def _run(self, stop: Event) -> None:
        period = self._settings.period
        announced = None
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
                    self._connection.publish(self._topic("status"), Outgoing(status, 1))
            self._wake.wait(_TICK_SECONDS)
        if fallback := self._inbox.fallback():
            self._limits.end_lease(fallback)
        if self._limits.du:
            self._limits.du.close()

    def _report(self) -> bool:
        """Whether that is all for this period."""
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
    Connection(settings.mqtt, [], lambda *_: None)
