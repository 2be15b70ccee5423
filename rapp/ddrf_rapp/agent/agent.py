"""The agent's loop: take the newest budget, apply it, acknowledge it, and report."""

import json
import logging
import time
from collections.abc import Callable
from functools import partial
from threading import Event

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.topics import enb_topic
from ddrf_rapp.agent.host import AgentError, budget_variables, run_command, set_quota
from ddrf_rapp.agent.ocudu import OcuduMetrics, set_ratio
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, BudgetMessage, Report
from ddrf_rapp.tasks import Tasks

log = logging.getLogger(__name__)


class Agent:
    """It never says `offline`: that the agent has stopped says nothing about the eNB."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings, self._topic = settings, partial(enb_topic, settings.site, settings.enb)
        self._wake = Event()
        self._newest: BudgetMessage | None = None
        self._applied: BudgetMessage | None = None
        self._metrics = OcuduMetrics(settings.ocudu) if settings.ocudu and not settings.report_command else None
        self._connection = Connection(
            settings.mqtt, [[(self._topic("budget"), 1)]], self.receive, lambda _: self._wake.set()
        )

    def start(self, tasks: Tasks) -> None:
        tasks.start("mqtt", self._connection.run)
        if self._metrics:
            tasks.start("ocudu", self._metrics.run)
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
        report_at = 0.0
        while not stop.is_set():
            self._wake.clear()
            if (budget := self._newest) and budget is not self._applied:
                _attempt(f"budget {budget.seq} is not applied", partial(self._apply, budget))
            seq = self._applied.seq if self._applied else 0
            if time.monotonic() >= report_at and self._connection.problem is None:
                report_at = time.monotonic() + self._settings.period
                _attempt("no report", partial(self._report, seq))
            self._connection.publish(self._topic("status"), Outgoing(json.dumps({"applied": seq}).encode(), 1))
            self._wake.wait(remaining if (remaining := report_at - time.monotonic()) > 0 else self._settings.period)

    def _apply(self, budget: BudgetMessage) -> None:
        """CPU is raised before the load that needs it, and cut after."""
        settings, cgroup = self._settings, self._settings.cgroup
        if cgroup:
            set_quota(cgroup, budget.cpu, only_upwards=True)
        if settings.ocudu:
            set_ratio(settings.ocudu, budget, settings.timeout)
        if settings.command:
            run_command(settings.command, budget_variables(settings.site, settings.enb, budget), settings.timeout)
        if cgroup:
            set_quota(cgroup, budget.cpu)
        if budget.state == "suspended" and not settings.command:
            raise AgentError("it asks the eNB to stop, and only a command can do that")
        if budget.state != "suspended" and cgroup and budget.cpu < cgroup.idle_cpu:
            raise AgentError(f"its {budget.cpu:g} CPU is below idle_cpu, so the eNB keeps {cgroup.idle_cpu:g}")
        self._applied = budget
        log.info("applied %d RB, %.1f CPU and %d UE (%s)", budget.rb, budget.cpu, budget.ue, budget.state)

    def _report(self, seq: int) -> None:
        settings = self._settings
        try:
            if settings.report_command:
                load = json.loads(run_command(settings.report_command, {}, settings.timeout))
            elif (load := self._metrics.report() if self._metrics else None) is None:
                return
            report = Report.model_validate({"time": time.time(), **load, "applied": seq})
        except ValidationError as error:
            raise AgentError(explain(error)) from error
        except (ValueError, TypeError) as error:
            raise AgentError(f"{settings.report_command[0]} did not print a JSON object") from error
        self._connection.publish(self._topic("report"), Outgoing(report.model_dump_json(exclude_none=True).encode()))


def _attempt(failure: str, action: Callable[[], None]) -> None:
    try:
        action()
    except AgentError as error:
        log.warning("%s: %s", failure, error)
