"""One site in the service: its parts, and what operators see of it and do to it."""

import logging
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from time import monotonic

from ddrf_rapp.adapters.mqtt.topics import enb_topic
from ddrf_rapp.adapters.ports import Sink
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.losses import Totals
from ddrf_rapp.control.steering import Action, resize, resized
from ddrf_rapp.control.values import Models
from ddrf_rapp.control.week import Week
from ddrf_rapp.service.counts import Counts
from ddrf_rapp.service.history import action_entry
from ddrf_rapp.service.inbox import Inbox
from ddrf_rapp.service.report import SiteReport, site_report
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.stages import Stages
from ddrf_rapp.service.status.site import Surroundings, site_status
from ddrf_rapp.service.status.views import SiteStatus, SiteSummary
from ddrf_rapp.service.store import Record, Store
from ddrf_rapp.terms import topic_id

_SUMMARY_SECONDS = (10.0, 30.0)  # spread, so that the sites do not all pay in the same period
_SETTINGS = "the settings file"

log = logging.getLogger(__name__)


class SiteRunner:
    """Keeps one site's controller under a lock, for operators and for the scheduler, which runs its `stages`.

    `phase` is the part of a period before its first decision. `sink` and `wake` are as `Stages` has them.
    """

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        models: Models,
        store: Store,
        sink: Callable[[], Sink],
        wake: Callable[[], None],
        phase: float,
    ) -> None:
        self.name = name
        self.counts = Counts(name, rejected=Counter({(settings.source, "malformed"): 0}))
        self._controller = Controller(settings, models)
        self._cells = {enb: each.cell.dn for enb, each in settings.enbs.items() if each.cell and each.cell.dn}
        self.inbox = Inbox(self._controller, self.counts, settings.source, wake, self._record)
        self.lock = Lock()
        self.stages = Stages(self._controller, self.inbox, self.counts, sink, wake)
        self._store = store
        self._wake = wake
        self._phase = phase
        self._recent: SiteSummary | None = None
        self._refresh_at = 0.0
        self._started_at = monotonic()
        self._waiting_on = enb_topic(name, "+", "report") if settings.source == "mqtt" else None
        self._counted_since, self._earlier_losses = real_time().wall, Totals()
        self._restore()

    # For operators

    @contextmanager
    def controller(self) -> Iterator[Controller]:
        """The controller, up to date and for this thread alone."""
        with self.lock:
            self.inbox.drain()
            yield self._controller

    def act(self, change: Callable[[Controller], Action], by: str) -> tuple[Action, bool]:
        """Make a change, and return its record and whether it was stored."""
        with self.controller() as controller:
            was_observing = controller.observing
            action = change(controller)
            goes_live = was_observing and not controller.observing
            self.stages.overtake(resend=goes_live or action.kind == "withdraw")
            stored = self._store.save({self.name: controller.state()})
            self._recent = None
            self._refresh_at = 0.0  # a reader holds no lock, and may be about to put the old summary back
            self.inbox.is_urgent = True
        self._wake()
        self._record(action, by)
        return action, stored

    def reconfigure(self, settings: SiteSettings, models: Models) -> None:
        """Take reloaded settings and models, and record it if they differ."""
        remodelled = settings.has_other_models(models, self._controller.models)

        def change(controller: Controller) -> Action:
            if action := resize(controller, real_time(), lambda: controller.configure(settings, models)):
                self._record(action, _SETTINGS)
            if remodelled:
                self.stages.cautions.remodelled()
            what = "New settings and a new CPU model" if remodelled else "New settings"
            return Action("reload", f"{what} were loaded.")

        if remodelled or settings != self._controller.settings:
            self.act(change, _SETTINGS)

    def seed(self, week: Week) -> None:
        """Learn from a day file."""
        with self.lock:
            self._controller.seed(week.model_copy(update={"enbs": {topic_id(n): e for n, e in week.enbs.items()}}))
            self.stages.cautions.expect(map(topic_id, week.enbs))

    def day(self) -> str:
        """What the site has learnt of its usual load, as the store keeps it."""
        with self.lock:
            return self._controller.week().model_dump_json()

    def losses(self) -> Totals:
        """All that the site has lost, before this process too."""
        with self.lock:
            return self._earlier_losses.plus(self._controller.losses())

    def report(self, since: float) -> SiteReport:
        """What the site has lost from about then on."""
        began, before = self._store.losses(self.name, since) or (self._counted_since, self._earlier_losses)
        model = self._controller.settings.model
        window = self.losses().plus(before, -1)
        return site_report(
            self.name, window, began, self._controller.capacity.cpu, model.name if model else "reference"
        )

    def status(self) -> SiteStatus:
        """The site as it stands."""
        with self.controller():
            return self._status()

    def recent_summary(self) -> SiteSummary:
        """The site as it stood a little while ago. It is kept up from now on, which a fleet can afford."""
        recent = self._recent or self.status().summary
        problems = self._problems() + recent.doubts
        if recent.decided_at != self.stages.decided_at or recent.problems != problems:
            recent = replace(recent, decided_at=self.stages.decided_at, problems=problems)
        self._recent = recent
        return recent

    # For the scheduler

    def start(self, now: float) -> None:
        """Set the time of the first decision."""
        self.stages.start(now + self._phase * self.period)

    @property
    def period(self) -> float:
        """The seconds between its decisions."""
        return self._controller.settings.period

    @property
    def is_congested(self) -> bool:
        """Whether anything was short at its last decision."""
        return bool(self._controller.decision and self._controller.decision.congested)

    def refresh_summary(self) -> None:
        """Keep the recent summary up, if anybody has asked for one. The caller holds `lock`."""
        if self._recent and real_time().steady >= self._refresh_at:
            self._status()

    def _restore(self) -> None:
        if kept := self._store.losses(self.name, math.inf):
            _, self._earlier_losses = kept
        if week := self._store.load_week(self.name):
            self._controller.seed(week)
        with self._store.reading():
            if saved := self._store.load(self.name):
                was = self._controller.restore(saved, real_time())
                if was != self._controller.capacity:
                    self._record(resized(was, self._controller.capacity, {}), _SETTINGS)

    def _record(self, action: Action, by: str) -> None:
        self._store.record({self.name: Record.of(action_entry(action, by, real_time().wall))})
        log.log(
            logging.WARNING if action.harmed else logging.INFO,
            "%s: %s by %s: %s",
            self.name,
            action.kind,
            by,
            action.detail,
        )

    def _status(self) -> SiteStatus:
        known = self.stages.decided_at, self._problems(), self.counts.rejections(), self._cells, self.inbox.strangers
        now = real_time()
        status = site_status(
            self._controller.view(now), Surroundings(self.name, self._started_at, *known, self._waiting_on)
        )
        self._refresh_at = now.steady + random.uniform(*_SUMMARY_SECONDS)
        self._recent = self._recent and status.summary
        return status

    def _problems(self) -> list[str]:
        fallback = self._controller.decision and self._controller.decision.fallback
        return [each for each in (self.stages.failure, *self.inbox.problems(), fallback) if each]
