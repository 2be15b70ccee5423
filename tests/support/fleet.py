"""Sites on a real scheduler and store, with a sink that only takes notes."""

from functools import partial

from prometheus_client import CollectorRegistry

from ddrf_profiling import load_model
from ddrf_rapp.service.counts import Counters
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.scheduler import Scheduler
from ddrf_rapp.service.settings import SiteSettings


class Fleet:
    """`sent` has each budget, with the site's stored state at that moment."""

    def __init__(self, store, tasks):
        self.store, self.tasks, self.runners, self.sent = store, tasks, {}, []
        self.scheduler = Scheduler(self.runners, store)
        self.registry = CollectorRegistry()
        self.counters = Counters(self.registry)

    def add(self, rb=100, name=None, **settings):
        name = name or f"s{len(self.runners)}"
        defaults = {"capacity": {"rb": rb, "cpu": 600, "ue": 50}, "period": 0.1, "headroom": False}
        given = SiteSettings(**defaults | settings)
        wake = partial(self.scheduler.wake, name)
        site = SiteRunner(name, given, {None: load_model()}, self.store, self.counters, lambda: self, wake, 0)
        self.runners[name] = site
        site.inbox.sink_up()
        return site

    def count(self, site, counter, **labels):
        return self.registry.get_sample_value(f"ddrf_{counter}_total", {"site": site.name} | labels)

    def send(self, site, budgets):
        self.sent += [(site, budget, self.store.load(site)) for budget in budgets.values()]

    def find_all(self, site):
        self.runners[site].inbox.found_all()

    def start(self):
        self.tasks.start("scheduler", self.scheduler.run, self.scheduler.interrupt)
