"""A controller on a virtual clock, with eNBs that do exactly what a test says."""

from ddrf_policies.internal import as_stated
from ddrf_profiling import load_model
from ddrf_rapp.control import notices
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import Announcement, Report
from ddrf_rapp.control.status import ServiceNotes, site_status
from ddrf_rapp.service.settings import SiteSettings


def as_stored(state):
    """A state as it comes back from the store."""
    return state.model_validate_json(state.model_dump_json(exclude_none=True))


class Loop:
    def __init__(self, rb=100, cpu=600, ue=50, models=None, **settings):
        self.settings = SiteSettings(capacity={"rb": rb, "cpu": cpu, "ue": ue}, **{"headroom": False} | settings)
        self.time, self.saved, self.store_works = 1000.0, None, True
        self.controller = Controller(self.settings, models or {None: load_model()})
        self.budgets, self.sent, self.cleared = {}, [], []

    @property
    def now(self):
        return Now(self.time, self.time)

    @property
    def rbs(self):
        return {name: budget.rb for name, budget in self.budgets.items()}

    @property
    def site(self):
        return self.controller.site

    def status(self):
        return site_status(self.site, ServiceNotes("lab"), self.now)

    def report(self, name, **fields):
        self.controller.observe(name, Report(**{"time": self.time, "ue": 2, "mcs": 10} | fields), self.now)

    def announce(self, capacity, retained=False, time=None):
        notices.announced(self.site, Announcement(**as_stated(capacity), time=time), self.now, retained)

    def offline(self, name, retained=False):
        notices.offline(self.site, name, self.now, retained)

    def period(self, count=1, obey=True, **demands):
        """Report, decide, and with `obey` acknowledge until the rollout is done. A demand may be a whole report."""
        for _ in range(count):
            self.time += self.settings.period
            for name, demand in demands.items():
                self.report(name, **(demand if isinstance(demand, dict) else {"rb": demand}))
            sent = self.deliver(self.decide())
            while obey and sent:
                sent = self.acknowledge(*sent)
        return self.rbs

    def acknowledge(self, *names):
        for name in names:
            notices.applied(self.site, name, self.budgets[name].seq, self.now)
        return self.roll_out()

    def decide(self):
        return self._commit(self.controller.step(self.now, period_is_up=True))

    def roll_out(self):
        return self.deliver(self._commit(self.controller.propose(self.now)))

    def lose_store(self, backup=None):
        """Restart without the store, or from a backup as `ddrf store recover` leaves it. The sink has every budget."""
        self.saved = backup and backup.as_backup()
        self.restart()
        for name, budget in self.budgets.items():
            notices.found(self.site, name, budget, self.now)

    def deliver(self, budgets):
        for name, budget in budgets.items():
            self.budgets[name] = budget
            self.sent.append((name, budget))
            notices.delivered(self.site, name, budget.seq, self.now)
        return budgets

    def restart(self):
        self.controller = Controller(self.settings, self.site.models)
        if self.saved:
            self.controller.restore(as_stored(self.saved), self.now)

    def _commit(self, step):
        if step.has_news and self.store_works:
            self.saved = self.controller.state(step.budgets)
        dispatch = self.controller.commit(step, self.store_works, self.now)
        self.cleared += dispatch.clear
        return dispatch.issued
