"""The service: its sites, and the sources and sinks that each one is wired to."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from threading import Lock
from typing import TypeVar, cast

from prometheus_client import CollectorRegistry, ProcessCollector

from ddrf_policies import InputError
from ddrf_rapp.adapters.a1 import A1Peer
from ddrf_rapp.adapters.cells import Cells
from ddrf_rapp.adapters.delivery import HttpSink
from ddrf_rapp.adapters.mqtt.adapter import MqttAdapter
from ddrf_rapp.adapters.o1 import O1Peer
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.adapters.pm.files import FolderSource
from ddrf_rapp.adapters.pm.kafka import IcsJob, KafkaSource
from ddrf_rapp.adapters.ports import Adapter, Sink, SitePort
from ddrf_rapp.adapters.prometheus import PrometheusSource
from ddrf_rapp.control.settings import Models, unfit_minimums
from ddrf_rapp.control.status import SiteSummary
from ddrf_rapp.control.week import Week
from ddrf_rapp.files.days import read_day
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.service.counts import Counters
from ddrf_rapp.service.metrics import ServiceCollector
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.scheduler import BATCH, Scheduler
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.store import Store
from ddrf_rapp.units import were_cores_meant

Ports = Mapping[str, SitePort]
Section = TypeVar("Section")


def _kafka(settings: Settings, cells: Cells, ports: Ports) -> Adapter:
    kafka, ics, replica = _given(settings.kafka), settings.ics, settings.replica if settings.replicas > 1 else None
    job = IcsJob(ics, settings.sme, settings.pm, kafka.topic, cells, replica) if ics else None
    feed = PmFeed("kafka", settings.pm, cells, ports)
    return KafkaSource(kafka, job, bool(ics and ics.token_url), feed, settings.replica)


def _prometheus(settings: Settings, _: Cells, ports: Ports) -> Adapter:
    sites = {name: site for name, site in settings.sites.items() if site.source == "prometheus"}
    return PrometheusSource(_given(settings.prometheus), sites, ports)


_SOURCES: dict[str, Callable[[Settings, Cells, Ports], Adapter]] = {
    "prometheus": _prometheus,
    "kafka": _kafka,
    "files": lambda s, cells, ports: FolderSource(_given(s.files), PmFeed("files", s.pm, cells, ports)),
}
_SINKS: dict[str, Callable[[Settings, Cells, Ports], Sink]] = {
    "a1": lambda s, cells, ports: HttpSink(A1Peer(_given(s.a1), s.sme), cells, ports),
    "o1": lambda s, cells, ports: HttpSink(O1Peer(_given(s.o1), s.sme), cells, ports),
}


def build_adapters(settings: Settings, ports: Ports) -> tuple[dict[str, Adapter], dict[str, Sink]]:
    """All that the sites in `ports` need, and the sinks among them, by name. Nothing is contacted yet."""

    def choosing(side: str, name: str) -> Ports:
        return {site: port for site, port in ports.items() if getattr(settings.sites[site], side) == name}

    def cells(sites: Ports) -> Cells:
        return {(site, name): enb.cell for site in sites for name, enb in settings.sites[site].enbs.items() if enb.cell}

    sources = {
        name: build(settings, cells(p), p) for name, build in _SOURCES.items() if (p := choosing("source", name))
    }
    sinks = {name: build(settings, cells(p), p) for name, build in _SINKS.items() if (p := choosing("sink", name))}
    # MQTT is both, on one connection.
    if choosing("source", "mqtt") or choosing("sink", "mqtt"):
        listed = {name: site.enbs.keys() for name, site in settings.sites.items()}
        mqtt = settings.mqtt
        if mqtt.client_id and settings.replicas > 1:  # a broker allows one client for each id
            mqtt = mqtt.model_copy(update={"client_id": f"{mqtt.client_id}-{settings.replica}"})
        sinks["mqtt"] = MqttAdapter(mqtt, choosing("source", "mqtt"), choosing("sink", "mqtt"), listed)
    return {**sources, **sinks}, sinks


def _given(section: Section | None) -> Section:
    assert section is not None, "the settings check that a chosen adapter has its section"
    return section


log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings, settings_file: Path | None = None) -> None:
        self.settings, self._settings_file, self._reloading = settings, settings_file, Lock()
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
        """All or nothing: if anything is wrong, the old settings and models stay, and the answer says why."""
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
        if changed := settings.needs_restart(self.settings):
            raise InputError(f"a change of {changed} needs a restart")
        models, days, self.token = _read_files(settings)
        self.settings, self.store.keep = settings, settings.retention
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
        if question := were_cores_meant(site.capacity.cpu):
            log.warning("warning: sites.%s: capacity.cpu: %s", name, question)
        for doubt in (*unfit_minimums(site, models), *site.unenforced()):
            log.warning("warning: sites.%s: %s", name, doubt)
    return models, {name: read_day(site.day_file) for name, site in settings.sites.items() if site.day_file}, token
