"""Keep one budget in force with all the means that the settings give, and know whether it is.

The means are the DU's PRB ratio, the cgroup's CPU quota and the operator's command. Their order matters, since a DU
with less CPU than its load needs collapses: CPU is raised before the load that needs it, and cut only after.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Literal

from pydantic import BaseModel, ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.budget import EnforcedTerms
from ddrf_rapp.agent.cgroup import Cgroup
from ddrf_rapp.agent.commands import BudgetCommand
from ddrf_rapp.agent.ocudu.du import Du
from ddrf_rapp.agent.settings import AgentSettings, OcuduSettings
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

_RETRY_SECONDS = 1.0
_REAL_TIME_FAILURE = (
    "its CPU limit cannot hold, because the eNB's threads are real-time; "
    "set shared_cpu = true for the site, or remove [cgroup] from the agent's settings"
)

_Means = Literal["rb", "cpu", "command"]  # of enforcement: the DU's ratio, the cgroup's quota, the operator's program


class Limits:
    """Enforces a budget's terms. Each limit is tried by itself, so one that fails does not hold up the others.

    `applied` is the seq of the budget that is known to be in force, and 0 if none is. `cpu_failure` says why its CPU
    limit is known not to be.
    """

    def __init__(self, settings: AgentSettings) -> None:
        self.applied = 0
        self.cpu_failure: str | None = None
        self.du = Du(settings.ocudu, settings.timeout) if settings.ocudu else None
        self.cgroup = Cgroup(settings.cgroup) if settings.cgroup else None
        self._command = BudgetCommand(settings)
        self._ownership = _Ownership(settings.state_file)
        self._settings = settings
        self._terms: EnforcedTerms | None = None
        self._confirmed: EnforcedTerms | None = None
        self._retry_at = 0.0

    @property
    def limits_cpu(self) -> bool:
        """Whether the budget's CPU is a limit, which it is not on a site with shared cores."""
        return self._terms is None or "cpu" in self._terms.limits

    @property
    def cpu_limit(self) -> float | None:
        """The CPU that the eNB should stay within: its quota, or its budget's where no quota holds."""
        if self.cgroup is None or not self.limits_cpu:
            return None
        return self._terms.cpu if self._terms and self.cpu_failure else self.cgroup.quota

    @property
    def is_real_time(self) -> bool:
        """Whether the eNB is known to have real-time threads."""
        return self.cgroup is not None and self.cgroup.real_time.found

    def keep(self, newest: EnforcedTerms | None) -> None:
        """Reconcile the eNB's limits with the `newest` terms. The agent calls this several times a second."""
        du = self.du
        has_reconnected = du is not None and du.poll()
        has_new_cgroup = self.cgroup is not None and self.cgroup.was_remade()
        restarted = has_reconnected or has_new_cgroup
        if restarted:
            self._start_over()
        if self.cgroup:
            self.cgroup.real_time.look(at_once=restarted)
        # A budget waits for the first frame under the one before it, or a stream of them would never be acknowledged.
        awaits_frames = du and du.cap.awaits_frames and not du.meter.outage
        if newest and not awaits_frames:
            self._take_up(newest)
        terms = self._terms
        if terms is None or monotonic() < self._retry_at:
            return
        try:
            in_force = self._hand_back(terms) if terms.withdrawn else self._enforce(terms)
        except AgentError as error:
            log.warning("budget %d is not applied: %s", terms.seq, error)
            self._retry_at = monotonic() + min(self._settings.period, _RETRY_SECONDS)
            # An earlier budget is still claimed, unless the cause undoes that one too.
            undoes_any_budget = self.cpu_failure == _REAL_TIME_FAILURE or (du and (du.unreachable or du.cap.breach))
            if self.applied == terms.seq or undoes_any_budget:
                self.applied = 0
            return
        if in_force:
            if terms != self._confirmed or not self.applied:
                log.info("applied %s", terms)
            self.applied = terms.seq
            self._confirmed = terms

    def end_lease(self, terms: EnforcedTerms) -> None:
        """Put a fallback in force before the agent stops, since nobody could lift the cap afterwards."""
        self._take_up(terms)
        self.keep(None)

    def _take_up(self, terms: EnforcedTerms) -> None:
        if terms != self._terms:
            self._ownership.take_up(terms)
            self._retry_at = 0.0
            self.cpu_failure = None
        self._terms = terms  # a renewal is equal, but has a new seq

    def _start_over(self) -> None:
        """Have the budget put in force again, since the eNB may have restarted.

        The command is rerun only for a confirmed budget. Otherwise it may itself have caused the restart.
        """
        if self._terms and self._confirmed == self._terms:
            if self._terms.withdrawn:
                return
            log.info("the eNB may have restarted, so its budget is put back")
            self._command.forget()
        if self.cgroup:
            self.cgroup.start_counting()  # a DU that is starting takes all the CPU that it can get
        self.applied = 0
        self._confirmed = None
        self._retry_at = 0.0

    def _enforce(self, terms: EnforcedTerms) -> bool:
        """Apply each limit, and return whether the terms are known to be in force. Raises `AgentError`."""
        with suppress(AgentError):  # this is tried again below, where a failure counts
            self._keep_cpu(terms, load_is_cut=False)
        failures: list[str] = []
        with _noting(failures):
            self._send_cap(terms)
        with _noting(failures):
            self._run_command(terms)
        load_is_cut = False
        if not failures:
            with _noting(failures):
                load_is_cut = self._is_capped(terms)
        with _noting(failures):
            self._keep_cpu(terms, load_is_cut)
        _raise_any(failures)
        if load_is_cut:
            self._check_enforceable(terms)
        return load_is_cut

    def _hand_back(self, terms: EnforcedTerms) -> bool:
        """Carry out a withdrawal. Each limit is lifted only once, across restarts too, and is then the operator's."""
        failures: list[str] = []
        with _noting(failures):
            self._ownership.hand_back_once("command", partial(self._run_command, terms))
        if self.cgroup:
            with _noting(failures):
                self._ownership.hand_back_once("cpu", self.cgroup.lift_quota)
                self._ownership.note_quota(None)
        if self.du:
            with _noting(failures):
                self._ownership.hand_back_once("rb", self.du.hand_back)
        _raise_any(failures)
        return True

    def _send_cap(self, terms: EnforcedTerms) -> None:
        # An eNB that was stopped has no socket until the command has started it.
        if self.du is None or self.du.unreachable:
            return
        if "rb" in terms.limits:
            self.du.limit(_percent(self.du.settings, terms))
        else:
            self._ownership.hand_back_once("rb", self.du.hand_back)

    def _run_command(self, terms: EnforcedTerms) -> None:
        if self._command.apply(terms) and self.cgroup:
            # A restart that the command made is no reason to run it again.
            self.cgroup.was_remade()
            self.cgroup.real_time.look(at_once=True)

    def _is_capped(self, terms: EnforcedTerms) -> bool:
        """Whether the load is known to be within its PRB cap, so that its CPU may be cut. Raises `AgentError`."""
        du = self.du
        if du is None or terms.stopping:
            return True
        du.raise_if_unreachable()
        if "rb" not in terms.limits:
            return True
        if du.meter.outage and self._settings.report_command:
            return True  # the rApp holds the use in those reports against the budget
        du.meter.raise_for_outage()
        if du.cap.breach and not du.cap.holds:
            raise AgentError(du.cap.breach)
        return du.cap.holds

    def _keep_cpu(self, terms: EnforcedTerms, load_is_cut: bool) -> None:
        """Keep the quota as the terms say. Until `load_is_cut`, it is only ever raised."""
        self.cpu_failure = None
        cgroup = self.cgroup
        if cgroup is None:
            return
        if not self.limits_cpu:
            self._ownership.hand_back_once("cpu", partial(cgroup.lift_own_quota, self._ownership.quota))
            self._ownership.note_quota(None)
            return
        # An eNB that was stopped has no cgroup until the command has started it.
        if not cgroup.exists and (terms.stopping or not load_is_cut):
            return
        try:
            microseconds = cgroup.set_quota(terms.cpu, only_upwards=not load_is_cut)
            if microseconds is not None:
                self._ownership.note_quota(microseconds)
        except AgentError as error:
            self.cpu_failure = str(error)
        if self.is_real_time and not terms.stopping:
            self.cpu_failure = _REAL_TIME_FAILURE
        if self.cpu_failure:
            raise AgentError(self.cpu_failure)

    def _check_enforceable(self, terms: EnforcedTerms) -> None:
        """Raise `AgentError` if the terms ask for more than these settings let the agent do."""
        settings = self._settings
        if terms.stopping:
            if not settings.command:
                raise AgentError("it asks the eNB to stop, and only a command can do that")
        elif settings.cgroup and self.limits_cpu and terms.cpu < settings.cgroup.idle_cpu:
            raise AgentError(f"its {terms.cpu:g} CPU is below idle_cpu, so the eNB keeps {settings.cgroup.idle_cpu:g}")


class _OwnershipRecord(BaseModel):
    """The contents of the agent's state file."""

    format: Literal[1]
    withdrawal: int | None = None  # its seq, if the last budget was one
    handed_back: frozenset[_Means] = frozenset()
    quota: int | None = None


class _Ownership:
    """Remembers across restarts which limits are the operator's again, and which quota is the agent's own.

    A DU's ratio cannot be read back, and a quota does not say who wrote it. So only a record can keep a restarted
    agent from lifting a limit that the operator has set since a withdrawal.

    Budgets are enforced even without the file. A restart may then repeat a withdrawal, or leave a quota.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        self._record = self._read()

    @property
    def quota(self) -> int | None:
        """The quota that the agent last set, in microseconds."""
        return self._record.quota

    def note_quota(self, microseconds: int | None) -> None:
        """Remember the quota that the agent has set, or None once it has none."""
        self._change(quota=microseconds)

    def take_up(self, terms: EnforcedTerms) -> None:
        """Note what these terms take from the operator, before any of it is enforced."""
        record = self._record
        if not terms.withdrawn:
            self._change(withdrawal=None, handed_back=record.handed_back - {"command", *terms.limits})
        elif record.withdrawal is None:
            self._change(withdrawal=terms.withdrawal)
        elif record.withdrawal != terms.withdrawal:  # the budgets between the two may have gone unrecorded
            self._change(withdrawal=terms.withdrawal, handed_back=frozenset())

    def hand_back_once(self, means: _Means, hand_back: Callable[[], object]) -> None:
        """Call `hand_back`, unless it has already succeeded since the agent last used this means."""
        if means not in self._record.handed_back:
            hand_back()
            self._change(handed_back=self._record.handed_back | {means})

    def _read(self) -> _OwnershipRecord:
        try:
            return _OwnershipRecord.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error.strerror
            log.warning("%s cannot be read, so the agent starts without it: %s", self._file, cause)
        return _OwnershipRecord(format=1)

    def _change(self, **fields: object) -> None:
        """Update the record, and replace the file atomically if that has changed anything."""
        record = self._record.model_copy(update=fields)
        if record == self._record:
            return
        self._record = record
        draft = self._file.with_name(f".{self._file.name}.part")
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as stream:
                stream.write(record.model_dump_json())
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self._file)
        except OSError as error:
            log.warning(
                "%s cannot be written (%s), so a restart may repeat a withdrawal; "
                "set state_dir to a folder that the agent may write to",
                self._file,
                error.strerror,
            )


@contextmanager
def _noting(failures: list[str]) -> Iterator[None]:
    """Run one step, and add the cause of its `AgentError` to `failures`, so that the next step is still tried."""
    try:
        yield
    except AgentError as error:
        failures.append(str(error))


def _raise_any(failures: list[str]) -> None:
    if failures:
        raise AgentError("; also, ".join(failures))


def _percent(cell: OcuduSettings, terms: EnforcedTerms) -> int:
    """The PRB ratio that carries out the terms. Raises `AgentError` if that leaves a running eNB no PRB."""
    percent = min(cell.percent(terms.rb), cell.max_ratio)
    if terms.stopping or cell.prbs_at(percent):
        return percent
    raise AgentError(f"{terms.rb} RBs are less than any percentage of {cell.prbs} PRBs; raise its min.rb")
