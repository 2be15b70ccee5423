"""The agent's reports: an eNB's load, with what only its host can tell.

The load comes from the DU's metrics, or from the operator's command. The agent adds whether the eNB is starved of CPU,
and whether a limit fails to hold, so that the rApp can plan around either.
"""

import json
import secrets
import socket
import time
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.commands import run_command
from ddrf_rapp.agent.limits import Limits
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.control.messages import Report

STARVED_THROTTLING = 0.1  # of the kernel's periods
_ABOVE_QUOTA = 1.1  # times the quota; less may be an error of measurement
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
        load = self._load()
        if load is None:
            return None
        try:
            measured = Report.from_fields({"time": time.time(), **load, "applied": self._limits.applied})
            known = self._starvation(measured) | {"breach": self._breach(measured), "sender": self._sender}
            if self._settings.ocudu:
                known["prbs"] = self._settings.ocudu.usable_prbs
            # What the operator's command has reported stands.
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
        if du is None:
            return None
        du.raise_if_unreachable()
        return du.meter.read()

    def _starvation(self, report: Report) -> dict[str, Any]:
        """The fields of a report that say whether the eNB is starved of CPU.

        A DU also misses slots on a noisy host, so the kernel's counters decide wherever a quota can bind it.
        """
        limits = self._limits
        ocudu = self._settings.ocudu
        quota_binds = limits.limits_cpu and not limits.is_real_time
        throttled = limits.cgroup.throttled() if limits.cgroup and quota_binds else None
        if throttled is not None:
            return {"throttled": throttled, "starved": throttled >= STARVED_THROTTLING}
        if ocudu and report.missed_slots is not None:
            return {"starved": report.missed_slots > ocudu.max_missed}
        return {}

    def _breach(self, report: Report) -> str | None:
        """Why the PRB cap or the CPU limit does not hold, or None if both do."""
        limits = self._limits
        du = limits.du
        quota = limits.cpu_limit
        is_above = quota is not None and (report.cpu_used or 0.0) > _ABOVE_QUOTA * quota
        if quota != self._quota or not is_above:
            self._above_quota = 0
        if is_above:
            self._above_quota += 1
        self._quota = quota
        if du and du.cap.breach and not du.cap.holds:
            return du.cap.breach
        # The rApp plans around the use of an eNB in breach, so a failed quota is one only while it is exceeded.
        if self._above_quota < _REPORTS_ABOVE_QUOTA:
            return None
        if limits.cpu_failure:
            return f"it uses {report.cpu_used:.0f} CPU under a budget of {quota:.0f}, and {limits.cpu_failure}"
        return (
            f"it uses {report.cpu_used:.0f} CPU under a quota of {quota:.0f}. The likely cause is that it is not "
            "in the cgroup, or that its threads are real-time, which no quota binds"
        )
