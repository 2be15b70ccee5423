"""The state of one site's loop. Each stage of the loop is a module of functions that work on it."""

import math
from collections import deque
from concurrent.futures import Future

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, SitePolicy
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import REFERENCE_MODEL
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.cpu import RECENT_SAMPLES, CpuEstimate, CpuSample
from ddrf_rapp.control.decision import Decided, Demands
from ddrf_rapp.control.forecast import CostHistory, new_forecaster
from ddrf_rapp.control.holding import Holding, Recovery, UnheldBudgets
from ddrf_rapp.control.losses import Losses
from ddrf_rapp.control.member import Lifecycle, Member, Profile
from ddrf_rapp.control.messages import BudgetMessage, RejectedError
from ddrf_rapp.control.overloads import Overloads
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings, Models
from ddrf_rapp.control.state import Overrides
from ddrf_rapp.control.week import WeeklyLoads


class ManagedSite:
    """A site's settings, its members, and what the loop knows of the site as a whole.

    `own_policy` replaces the policy of the settings. Only a simulation gives one.
    """

    def __init__(self, settings: LoopSettings, models: Models, own_policy: SitePolicy | None = None) -> None:
        self.settings = settings
        self.models = models
        self.own_policy = own_policy
        self.overrides = Overrides().following(settings)
        self.doubted_capacity: Resources | None = None  # in the last capacity message, which was not believed

        self.members: dict[str, Member] = {}
        self.outage_at = -math.inf  # until then, no report could have reached us
        self._departed: dict[str, tuple[float, float]] = {}  # the last time stamp of each, and when it arrived

        self.forecaster = new_forecaster(settings.forecast)
        self.costs = CostHistory()
        self.week = WeeklyLoads()
        self.overloads = Overloads()
        self.demands: Demands | None = None  # as last forecast
        self.losses = Losses()
        self.cpu_samples: deque[CpuSample] = deque(maxlen=RECENT_SAMPLES)

        self.revision = 0  # counts the changes that cannot wait for the next period, such as a pin or a new capacity
        self.planned_revision = 0  # the last one that a decision was begun for
        self.planning: Future[Decided] | None = None  # a slow decision that is under way
        self.decision: Decided | None = None  # the last one made, which may have left the targets as they were
        self.turn_began: float | None = None

        self.last_seq = 0
        self.unheld = UnheldBudgets()
        self.recovery = Recovery()
        self.is_recovering = False
        self.must_resend = False
        self.is_unsaved = False  # something must be stored, even if no budget goes out

    @property
    def capacity(self) -> Resources:
        """The capacity in force: the last that was announced, or else that of the settings."""
        return self.overrides.capacity or self.settings.capacity.amounts

    @property
    def is_observing(self) -> bool:
        """Whether budgets are decided and shown, but not published."""
        return self.settings.observe_only if self.overrides.observe_only is None else self.overrides.observe_only

    @property
    def has_current_targets(self) -> bool:
        """Whether the targets know of every change that could not wait. Older ones are no reason to grow."""
        return (self.decision.revision if self.decision else 0) == self.revision

    @property
    def holdings(self) -> dict[str, Holding]:
        """The holding of each member that has had a budget."""
        return {name: member.holding for name, member in self.members.items() if member.holding}

    def whole_capacity(self, overrides: Overrides | None = None) -> FreeCapacity:
        """All that the site and its cells have, under the overrides in force or under others."""
        capacity = (overrides or self.overrides).capacity or self.settings.capacity.amounts
        return FreeCapacity(capacity, self.settings.slices)

    def model_of(self, name: str) -> CpuModel:
        """The CPU model that holds for an eNB."""
        return self.models[self.settings.of(name).model or self.settings.model]

    def profile_of(self, name: str) -> Profile:
        """What the settings say of an eNB's hardware."""
        model = self.model_of(name)
        idle_share = self.settings.slices.idle_share(name)
        return Profile(model, model != REFERENCE_MODEL, self.settings.of(name).prbs, idle_share)

    def is_running(self, name: str) -> bool:
        """Whether an eNB was last sent a budget that is not empty."""
        member = self.members.get(name)
        return member is not None and member.holding is not None and member.holding.sent != NOTHING

    def has_heard(self, name: str) -> bool:
        """Whether a report of an eNB has been taken since the start."""
        stamp, _ = self._departed.get(name, (-math.inf, 0.0))
        if name in self.members:
            stamp = max(stamp, self.members[name].clock.newest)
        return math.isfinite(stamp)

    def reporting(self) -> list[Member]:
        """The members whose reports are current."""
        return [member for member in self.members.values() if member.state is Lifecycle.REPORTING]

    def invalidate(self) -> None:
        """Ask for a new decision at once."""
        self.revision += 1
        self.is_unsaved = True

    def override(self, **changes: object) -> None:
        """Change these fields of the overrides."""
        self.overrides = self.overrides.model_copy(update=changes)
        self.invalidate()

    def end_release(self, name: str) -> None:
        """Stop taking an eNB for dead."""
        if name in self.overrides.released:
            self.override(released=[each for each in self.overrides.released if each != name])

    def expire_overrides(self, now: Now) -> list[tuple[str, str]]:
        """End each pin and maintenance whose time is up, and return them, each with its eNB."""
        overrides = self.overrides
        pins = {name: pin for name, pin in overrides.pins.items() if pin.until > now.wall}
        maintenance = {name: until for name, until in overrides.maintenance.items() if until > now.wall}
        expired = [("pin", name) for name in overrides.pins if name not in pins]
        expired += [("maintenance", name) for name in overrides.maintenance if name not in maintenance]
        if expired:
            self.override(pins=pins, maintenance=maintenance)
        return expired

    def end_downtime(self, member: Member) -> None:
        """Count what an eNB that was down holds again, and make room for it at once."""
        member.come_up()
        self.invalidate()

    # Membership

    def add(self, name: str, now: Now) -> Member:
        """The member of this name, which is a new one if there was none."""
        if name not in self.members:
            profile = self.profile_of(name)
            self.members[name] = Member(name, profile, CpuEstimate(profile.model.margin), heard_at=now.steady)
        return self.members[name]

    def check_room_for(self, name: str) -> None:
        """Raise `RejectedError` if this eNB would be one member too many."""
        settings = self.settings
        if name not in self.members and name not in settings.enbs and len(self.members) >= settings.max_enbs:
            raise RejectedError("too_many_enbs", f"the site has its limit of {settings.max_enbs} eNBs")

    def admit(self, name: str, stamp: float, now: Now, retained: bool) -> Member:
        """The member that has sent a report with this time stamp, or else `RejectedError`."""
        settings = self.settings
        if retained and abs(now.wall - stamp) > settings.stale_seconds:
            raise RejectedError("stale", f"it is retained, and its time stamp is {now.wall - stamp:.0f} s old")
        if settings.listed_only and name not in settings.enbs:
            raise RejectedError("unlisted", "the site takes listed eNBs only")
        if name not in self.members:
            last, heard_at = self._departed.get(name, (-math.inf, 0.0))
            if stamp <= last and now.steady - heard_at <= settings.stale_seconds:
                raise RejectedError("out_of_order", "it is from before the eNB stopped")
            self.check_room_for(name)
        return self.add(name, now)

    def review_members(self, now: Now) -> None:
        """Make the changes of lifecycle state that time and the budgets bring, and forget the eNBs that are gone."""
        for member in list(self.members.values()):
            if member.is_down and member.name not in self.overrides.maintenance:
                self.end_downtime(member)
            before = member.state
            member.review(self.overrides, self.outage_at, self.settings, now)
            self.is_unsaved |= member.is_down and before is not Lifecycle.DOWN
            begins_to_leave = member.state is Lifecycle.LEAVING and before is not Lifecycle.LEAVING
            if member.is_gone and not begins_to_leave:  # or its empty budget is yet to go out
                self.forget(member, now)

    def forget(self, member: Member, now: Now) -> None:
        """Drop a member. Its last time stamp is remembered, so that an old report cannot bring it back."""
        del self.members[member.name]
        self._departed[member.name] = member.clock.newest, member.heard_at
        if len(self._departed) > MAX_MEMBERS:
            del self._departed[next(iter(self._departed))]
        self.end_release(member.name)
        self.close_books(member, now)

    # The books

    def enter(self, member: Member, budget: BudgetMessage, now: Now) -> Holding:
        """Enter a budget as the last one that a member was sent."""
        self.unheld.withdrawals.pop(member.name, None)
        self.unheld.take_empty(member.name)
        if member.holding:
            member.holding.replace(budget, now)
        else:
            member.holding = Holding(budget, now)
        return member.holding

    def close_books(self, member: Member, now: Now) -> None:
        """Note that a member holds nothing any more. An empty budget of its own stays at the sink for a while."""
        if member.holding and member.holding.budget.released:
            self.unheld.add_empty(member.name, member.holding.budget, now)
        member.holding = None
        member.acknowledges = None
        self.is_unsaved = True
