"""An unchanging snapshot of a site. It is all that status, metrics, the page and the history get to see."""

from collections.abc import Mapping
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_profiling import CpuModel
from ddrf_rapp.control.cpu_samples import CpuSample
from ddrf_rapp.control.decision import Decided
from ddrf_rapp.control.losses import Totals
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.overrides import Overrides
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import Standing


class DemandView(NamedTuple):
    """What an eNB has said of its load, and what the loop makes of it."""

    report: Report | None  # its last
    wanted: Resources | None  # its likeliest load in whole units, with their CPU, once it has reported
    prbs: int | None  # the size of its cell
    model: CpuModel
    drift: float | None  # measured minus expected CPU, smoothed
    over_budget: bool


class Workings(NamedTuple):
    """The figures behind one eNB's demand. A status does not show them, so they are worked out only when asked for."""

    load: tuple[float, float] | None  # the likeliest RBs and UEs, once it has reported
    cost: CpuCost  # as forecast, or a cautious one before its first report
    extra_cpu: float  # what it needs beyond that


class HoldingView(NamedTuple):
    """What an eNB was last sent, and the most that it may still be using."""

    budget: BudgetMessage
    sent: Resources  # the amounts of that budget, or of its fallback once its lease has run out
    amounts: Resources
    is_overdue: bool  # it acknowledges its budgets, and has not been up to date for longer than our patience
    has_lapsed: bool = False


class EnbView(NamedTuple):
    """One member of a site."""

    standing: Standing
    heard_at: float  # on the steady clock
    is_missed: bool  # it should have reported by now
    is_stale: bool  # it has been quiet for that long, even if it was told to stop
    demand: DemandView
    holding: HoldingView | None
    senders: tuple[str, ...]  # those who report under its id, if they are several


class SiteView(NamedTuple):
    """A site at one moment."""

    time: float  # on the steady clock
    settings: LoopSettings
    overrides: Overrides
    capacity: Resources
    observing: bool
    enbs: Mapping[str, EnbView]
    unheard: frozenset[str]  # the listed eNBs of which no report has been taken since the start
    withdrawing: Mapping[str, Resources]  # the limits that are not yet known to have been lifted
    decision: Decided | None  # the last one made
    usable: float | None  # the CPU of its shared cores that the load may cost, if anything shows a limit
    is_blind: bool  # its cores are shared, and nothing in the reports could show a shortage
    overloads: int  # since the start
    doubted_capacity: Resources | None  # in the last capacity message, if that was not known to be current
    is_recovering: bool  # nobody grows, since it is not yet known who holds what
    losses: Totals  # since the start
    recent_losses: Totals
    cpu_samples: tuple[CpuSample, ...]  # the recent measurements, the oldest first

    def is_limited(self, name: str) -> bool:
        """Whether a budget of ours holds an eNB to less than it would have without us."""
        enb = self.enbs.get(name)
        if enb is None or enb.holding is None:
            return name in self.withdrawing
        holding = enb.holding
        whole_cell = enb.demand.prbs or (holding.budget.fallback.rb if holding.budget.fallback else 1)
        return holding.budget.limits != ("rb",) or holding.sent.rb < whole_cell

    def silence(self, name: str) -> float:
        """The seconds since an eNB was last heard."""
        return self.time - self.enbs[name].heard_at
