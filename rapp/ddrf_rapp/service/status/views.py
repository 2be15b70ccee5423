"""The shapes of a status. They are part of the API."""

from dataclasses import dataclass, field

from ddrf_rapp.control.losses import Loss
from ddrf_rapp.service.counts import Rejection

ENB_STATES = ("full", "capped", "suspended", "waiting")
ALERTS = ("silent", "not_applied", "over_budget", "model_drift", "starved", "unheard", "two_senders")


@dataclass(slots=True)
class Amounts:
    rb: int | float | None
    cpu: float | None
    ue: int | float | None


@dataclass(slots=True)
class LossStatus:
    """`lost` is the part of the RB demand that was not carried in about the last five minutes.

    It is `estimated` if that demand was inferred from use. The three totals count from the start of the process.
    """

    lost: float = 0.0
    estimated: bool = False
    offered_rb_seconds: float = 0.0
    lost_rb_seconds: float = 0.0
    capped_seconds: float = 0.0

    @classmethod
    def of(cls, recent: Loss, total: Loss) -> "LossStatus":
        """From what the controller has counted."""
        return cls(
            round(recent.part, 4), recent.inferred > 0.01 * recent.offered, total.offered, total.lost, total.capped
        )


@dataclass(slots=True)
class EnbStatus:
    """`budget` is the limit that was sent last, and `held` is what it may still be using.

    `target` is where its budget is heading, or would be if the site were not only observed. If `demand_is_old`, its
    demand and use are those from before it went quiet.
    """

    id: str
    state: str
    reason: str
    report_age: float
    alerts: list[str]
    demand: Amounts | None = None
    demand_is_old: bool = False
    budget: Amounts | None = None
    target: Amounts | None = None
    held: Amounts | None = None
    use: Amounts | None = None
    seq: int | None = None
    cpu_drift: float | None = None
    pending: bool = False
    pinned_since: float | None = None
    pinned_until: float | None = None
    backlog: float | None = None
    throttled: float | None = None
    missed_slots: float | None = None
    breach: str | None = None
    senders: tuple[str, ...] = ()  # those who report under its id, if they are several
    loss: LossStatus = field(default_factory=LossStatus)


@dataclass(slots=True)
class CarrierStatus:
    """A cell that has RBs of its own, and the sums over the `enbs` on it. `id` is its DN, or its only eNB's id."""

    id: str
    prbs: int
    enbs: list[str]
    demand: float
    budget: float
    held: float
    congested: bool


@dataclass(frozen=True)
class SiteSummary:
    """`in_force` sums the eNBs' budgets. So does `budget`, but while observing it sums targets.

    `limited` counts the eNBs that a budget holds to less than they would have without one.
    """

    id: str
    policy: str
    period: float
    mode: str
    capacity: Amounts
    demand: Amounts
    budget: Amounts
    in_force: Amounts
    held: Amounts
    use: Amounts
    congested: tuple[str, ...]
    fairness: float
    states: dict[str, int]
    alerts: dict[str, int]
    pending: int
    limited: int
    old_demands: int
    frozen_since: float | None
    pinned_since: float | None
    cpu_drift: float | None
    decided_at: float | None
    problems: list[str]
    carriers: list[CarrierStatus]
    usable_cpu: float | None  # on shared cores: what the caps keep the load within, if anything shows a limit
    overloads: int
    caps_cannot_help: bool  # its shared cores are overloaded, and no cut that is allowed would end that
    capacity_in_doubt: bool  # the last capacity message was not known to be current, and is not in force
    doubts: list[str]  # those of its `problems` that come from what it was told
    loss: LossStatus
    heard: bool  # some eNB has reported since the start
    waiting_on: str | None  # until then, the topic on which reports must come


@dataclass(slots=True)
class SiteStatus:
    summary: SiteSummary
    enbs: list[EnbStatus]
    rejected: list[Rejection]
