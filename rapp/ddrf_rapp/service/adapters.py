"""The tables of sources and sinks, and which of them each site is wired to."""

from collections.abc import Callable, Mapping
from typing import TypeVar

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
from ddrf_rapp.service.settings import Settings

Ports = Mapping[str, SitePort]
Section = TypeVar("Section")
Built = TypeVar("Built")


def _kafka(settings: Settings, cells: Cells, ports: Ports) -> Adapter:
    kafka = _given(settings.kafka)
    ics = settings.ics
    replica = settings.replica if settings.replicas > 1 else None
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

    def built(side: str, table: Mapping[str, Callable[[Settings, Cells, Ports], Built]]) -> dict[str, Built]:
        chosen = {name: choosing(side, name) for name in table}
        return {name: table[name](settings, cells(sites), sites) for name, sites in chosen.items() if sites}

    sources = built("source", _SOURCES)
    sinks = built("sink", _SINKS)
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
