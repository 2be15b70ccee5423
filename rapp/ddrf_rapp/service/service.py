"""The service: its sites, their store and adapters, and the reloading of its settings."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from threading import Lock
from typing import cast

from prometheus_client import CollectorRegistry, ProcessCollector

from ddrf_policies import InputError
from ddrf_rapp.adapters.ports import Sink, SitePort
from ddrf_rapp.control.settings import Models, unfit_minimums
from ddrf_rapp.control.status import SiteSummary
from ddrf_rapp.control.week import Week
from ddrf_rapp.files.days import read_day
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.service.adapters import build_adapters
from ddrf_rapp.service.counts import Counters
from ddrf_rapp.service.metrics import ServiceCollector
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.scheduler import BATCH, Scheduler
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.store import Store
from ddrf_rapp.units import warn_if_cores_were_meant

log = logging.getLogger(__name__)


class Service:
    """All the sites of one process. Making one opens the store, and contacts nobody."""

    def __init__(self, settings: Settings, settings_file: Path | None = None) -> None:
        self.settings = settings
        self._settings_file = settings_file
        self._reloading = Lock()
        models, days, self.token = _read_files(settings)
        self.refused_reload: str | None = None
        self.store = Store(settings.state_dir, settings.retention)
        owned = settings.owned
        # Their state would be out of date if they ever came back to this replica.
        self.store.drop(settings.sites.keys() - owned.keys())
        self.registry = CollectorRegistry()
        self.registry.register(ServiceCollector(self))
        ProcessCollector(namespace="ddrf", registry=self.registry)
        counters = Counters(self.registry)
        self.runners: dict[str, SiteRunner] = {}
        self.scheduler = Scheduler(self.runners, self.store)
        for index, (name, site) in enumerate(owned.items()):
            sink = partial(self._sink, site.sink)
            wake = partial(self.scheduler.wake, name)
            # A batch at a time, at different moments of the period, so that a fleet's load is even.
            phase = 1 - index // BATCH * BATCH / len(owned)
            self.runners[name] = SiteRunner(name, site, models, self.store, counters, sink, wake, phase)
        self.adapters, self._sinks = build_adapters(settings, {name: r.inbox for name, r in self.runners.items()})
        for name, runner in self.runners.items():
            runner.source_problem = self.adapters[owned[name].source].problem
        self._seed(days)

    def problems(self) -> list[str]:
        """Why the service is not ready."""
        adapters = (adapter.problem() for adapter in self.adapters.values())
        return [each for each in (*adapters, self.store.problem, self.scheduler.problem) if each]

    def summaries(self) -> list[SiteSummary]:
        """Each site as its last step left it."""
        return [runner.status().summary for runner in self.runners.values()]

    def reload(self) -> str | None:
        """Read the settings again. If anything is wrong, the old settings and models stay, and the answer says why."""
        if self._settings_file is None:
            return "this service was not started from a settings file"
        with self._reloading:
            try:
                self._take(Settings.load(self._settings_file))
                self.refused_reload = None
                log.info("reloaded settings and models")
            except InputError as error:
                self.refused_reload = str(error)
                log.error("reload refused, and the old settings stay: %s", error)
            return self.refused_reload

    def _take(self, settings: Settings) -> None:
        changed = settings.needs_restart(self.settings)
        if changed:
            raise InputError(f"a change of {changed} needs a restart")
        models, days, self.token = _read_files(settings)
        self.settings = settings
        self.store.keep = settings.retention
        logging.getLogger("ddrf_rapp").setLevel(settings.log_level.upper())
        for name, runner in self.runners.items():
            runner.reconfigure(settings.sites[name], models)
        self._seed(days)

    def _seed(self, days: Mapping[str, Week]) -> None:
        for name in days.keys() & self.runners.keys():
            self.runners[name].seed(days[name])

    def _sink(self, name: str) -> Sink:
        return self._sinks[name]


def check_files(settings: Settings) -> None:
    """Read every model, secret and certificate that the settings name."""
    _read_files(settings)
    build_adapters(settings, dict.fromkeys(settings.sites, cast(SitePort, None)))


def _read_files(settings: Settings) -> tuple[Models, dict[str, Week], str | None]:
    """The models, the sites' usual days, and the token. The models also tell whether the minimums can fit."""
    models, token = settings.load_models(), reveal(settings.http.token, settings.http.token_file)
    for name, site in settings.sites.items():
        warn_if_cores_were_meant(f"sites.{name}: capacity.cpu", site.capacity.cpu)
        for doubt in (*unfit_minimums(site, models), *site.unenforced()):
            log.warning("warning: sites.%s: %s", name, doubt)
    days = {name: read_day(site.day_file) for name, site in settings.sites.items() if site.day_file}
    return models, days, token
