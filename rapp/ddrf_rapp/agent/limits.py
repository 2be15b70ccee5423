"""Keep one budget in force with all the means that the settings give, and know whether it is."""

import logging
from time import monotonic

from ddrf_rapp.agent.cgroup import Cgroup
from ddrf_rapp.agent.commands import run_command
from ddrf_rapp.agent.errors import AgentError, Warnings
from ddrf_rapp.agent.ocudu.du import Du
from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.control.messages import BudgetMessage

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


class Limits:
    """`applied` is the seq of the budget that is known to be in force, and 0 if none is."""

    def __init__(self, settings: AgentSettings) -> None:
        self.applied = 0
        self.du = Du(settings.ocudu, settings.timeout) if settings.ocudu else None
        self.cgroup = Cgroup(settings.cgroup) if settings.cgroup else None
        self._settings, self._warnings = settings, Warnings(settings.period)
        self._budget: BudgetMessage | None = None
        self._commanded: BudgetMessage | None = None
        self._confirmed: BudgetMessage | None = None
        self._retry_at = 0.0

    def keep(self, newest: BudgetMessage | None) -> None:
        """Put right whatever is not as the budget says. This is called several times a second."""
        du, cgroup = self.du, self.cgroup
        if any([du and du.poll(), cgroup and cgroup.was_remade()]):
            self._start_over()
        # A budget waits for the first frame under the one before it, or a stream of them would never be acknowledged.
        if newest is not self._budget and not (du and du.cap.awaits_frames and not du.meter.blindness):
            self._budget, self._retry_at = newest, 0.0
            self._warnings.clear("budget")
        if (budget := self._budget) is None or monotonic() < self._retry_at:
            return
        try:
            in_force = self._enforce(budget)
        except AgentError as error:
            self._warnings.warn("budget", f"budget {budget.seq} is not applied: {error}")
            # The operator's command may be costly, so it waits for a whole period.
            failed_command = self._settings.command and self._commanded is not budget
            self._retry_at = monotonic() + (self._settings.period if failed_command else _RETRY_SECONDS)
            if self.applied == budget.seq or (du and (du.unreachable or du.cap.breach)):
                self.applied = 0
        else:
            if in_force and self.applied != budget.seq:
                self.applied, self._confirmed = budget.seq, budget
                amounts = f"{budget.rb} RB, {budget.cpu:.1f} CPU and {budget.ue} UE ({budget.state})"
                log.info("applied %s", "the withdrawal of all limits" if budget.withdrawn else amounts)

    def _start_over(self) -> None:
        """The eNB may have restarted. A command that restarts it leaves the budget unconfirmed, and is not rerun."""
        if self._budget and self._confirmed is self._budget:
            if self._budget.withdrawn:
                return
            log.info("the eNB may have restarted, so its budget is put back")
            self._commanded = None
        if self.cgroup:
            self.cgroup.start_counting()  # a DU that is starting takes all the CPU that it can get
        self.applied, self._confirmed, self._retry_at = 0, None, 0.0

    def _enforce(self, budget: BudgetMessage) -> bool:
        """False while it is too early to tell. CPU is raised before the load that needs it, and cut after."""
        du, cgroup, settings = self.du, self.cgroup, self._settings
        if budget.withdrawn:
            return self._hand_back(budget)
        stopping = budget.state == "suspended"
        # An eNB that was stopped has neither a cgroup nor a socket until the command has started it.
        if cgroup and cgroup.exists:
            cgroup.set_quota(budget.cpu, only_upwards=True)
        if du and not du.unreachable:
            du.limit(self._percent(du, budget))
        self._command(budget)
        if du and not stopping and not self._is_capped(du):
            return False
        if cgroup and (cgroup.exists or not stopping):
            cgroup.set_quota(budget.cpu)
        if stopping and not settings.command:
            raise AgentError("it asks the eNB to stop, and only a command can do that")
        if not stopping and settings.cgroup and budget.cpu < (idle := settings.cgroup.idle_cpu):
            raise AgentError(f"its {budget.cpu:g} CPU is below idle_cpu, so the eNB keeps {idle:g}")
        return True

    def _hand_back(self, budget: BudgetMessage) -> bool:
        """Once only, since the limits are the operator's again."""
        if self._confirmed is not budget:
            self._command(budget)
            if self.cgroup and self.cgroup.exists:
                self.cgroup.lift_quota()
            if self.du:
                self.du.hand_back()
        return True

    def _command(self, budget: BudgetMessage) -> None:
        settings = self._settings
        if settings.command and self._commanded is not budget:
            variables = budget.model_dump(include={"seq", "state", "rb", "cpu", "ue", "reason"})
            variables |= {"site": settings.site, "enb": settings.enb, "withdrawn": int(bool(budget.withdrawn))}
            run_command(settings.command, variables, settings.timeout)
            self._commanded = budget
            if self.cgroup:
                self.cgroup.was_remade()

    def _is_capped(self, du: Du) -> bool:
        if du.unreachable:
            raise AgentError(du.unreachable)
        if du.meter.blindness and self._settings.report_command:
            return True  # the rApp holds the use in those reports against the budget
        if problem := du.meter.blindness or (None if du.cap.holds else du.cap.breach):
            raise AgentError(problem)
        return du.cap.holds

    @staticmethod
    def _percent(du: Du, budget: BudgetMessage) -> int:
        cell = du.settings
        percent = min(cell.percent(budget.rb), cell.max_ratio)
        if budget.state != "suspended" and not cell.prbs_at(percent):
            raise AgentError(f"{budget.rb} RBs are less than any percentage of {cell.prbs} PRBs; raise its min.rb")
        return percent
