"""Measure a running DU's CPU law: step its PRB ratio under each load that the operator's command sets up."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from threading import Event
from time import monotonic
from typing import NamedTuple

from ddrf_profiling.tables import write_csv
from ddrf_rapp.agent.agent import STARVED_THROTTLING
from ddrf_rapp.agent.cgroup import Cgroup
from ddrf_rapp.agent.commands import run_command
from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.ocudu.du import Du
from ddrf_rapp.errors import RunError

log = logging.getLogger(__name__)

Reading = dict[str, float]

_TICK_SECONDS = 0.05


class SweepPlan(NamedTuple):
    """`command` is run with each of `loads` as its variables. It, and then the DU's return, may take `patience`."""

    ratios: Sequence[int]
    loads: Sequence[dict[str, int]]
    command: Sequence[str]
    seconds: float
    patience: float


class _InterruptedError(Exception):
    pass


class Sweep:
    """`samples` are on disk as soon as each is taken."""

    def __init__(self, du: Du, cgroup: Cgroup | None, plan: SweepPlan, stop: Event) -> None:
        self.samples: list[Reading] = []
        self._du, self._cgroup, self._plan, self._stop = du, cgroup, plan, stop
        self._changed_ratio = False

    def run(self, output: Path, on_step: Callable[[Reading], None]) -> None:
        """Raises `RunError` unless every step was taken. However it ends, the DU gets its own ratio back."""
        with closing(self._du):
            try:
                for reading in self._readings():
                    if reading.get("throttled", 0.0) >= STARVED_THROTTLING:
                        log.warning("left out a sample that measured the cgroup's quota, not the need; raise it")
                    else:
                        self.samples.append(reading)
                        _write(output, self.samples)
                    on_step(reading)
            except (AgentError, _InterruptedError) as error:
                cause = "it was interrupted" if self._stop.is_set() else error
                kept = f". {output} has the {len(self.samples)} samples that were taken" * bool(self.samples)
                raise RunError(f"the sweep stopped early: {cause}{kept}") from error
            finally:
                self._restore()

    def _readings(self) -> Iterator[Reading]:
        plan, warned = self._plan, False
        for run, load in enumerate(plan.loads, 1):
            if plan.command:
                run_command(plan.command, load, plan.patience)
            for percent in plan.ratios:
                # Only a command may have to start the DU, which takes a while.
                yield self._measure(percent, plan.patience * bool(plan.command or self._changed_ratio)) | {"run": run}
                if self._du.cap.breach and not warned:
                    warned = True
                    log.warning("the cap does not bind, so the RBs will not vary: %s", self._du.cap.breach)

    def _measure(self, percent: int, patience: float) -> Reading:
        du, deadline, since = self._du, monotonic() + patience, None
        while not self._stop.wait(_TICK_SECONDS):
            if du.poll():
                since = None
            try:
                self._limit(percent)
            except AgentError:
                if monotonic() >= deadline:
                    raise
                continue
            if problem := du.meter.blindness:
                raise AgentError(problem)
            if du.meter.lacks_cpu:
                raise AgentError("OCUDU does not send its CPU; set metrics.layers.enable_app_usage in the DU")
            if since is None:
                du.meter.start_over()
                since = monotonic()
                if self._cgroup:
                    self._cgroup.start_counting()
            elif monotonic() - since >= self._plan.seconds and du.meter.has_load_and_cpu:
                return (du.meter.read() or {}) | {"ratio": percent, "throttled": self._throttled()}
        raise _InterruptedError

    def _limit(self, percent: int) -> None:
        if self._du.unreachable:
            raise AgentError(self._du.unreachable)
        self._changed_ratio = True
        self._du.limit(percent)

    def _throttled(self) -> float:
        return (self._cgroup.throttled() or 0.0) if self._cgroup else 0.0

    def _restore(self) -> None:
        if not self._changed_ratio:
            return
        du = self._du
        try:
            du.reconnect()
            du.limit(du.settings.max_ratio)
        except AgentError as error:
            log.warning("its ratio was not put back, but a DU that restarts has its own again: %s", error)


def _write(output: Path, samples: list[Reading]) -> None:
    """Both directions are written only if both were loaded: a model would take an idle one to be free."""
    both = all(any(sample[name] >= 1 for sample in samples) for name in ("rb_dl", "rb_ul"))
    loads = {name: name for name in ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul")} if both else {"rb": "rb_used", "mcs": "mcs"}
    columns = {"run": "run", "ratio": "ratio", "ue": "ue", **loads, "cpu": "cpu_used"}
    draft = output.with_name(f".{output.name}.part")
    write_csv(draft, list(columns), ([round(sample[key], 2) for key in columns.values()] for sample in samples))
    draft.replace(output)
