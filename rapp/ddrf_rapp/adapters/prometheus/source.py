"""Prometheus as the source of live sites."""

import time
from collections.abc import Mapping
from threading import Event

from ddrf_rapp.adapters.http.client import BackOff, HttpError
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.adapters.prometheus.assembly import Assembler, Fault
from ddrf_rapp.adapters.prometheus.client import Prometheus
from ddrf_rapp.adapters.prometheus.settings import PrometheusSettings
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)


class PrometheusSource:
    """Asks once in the shortest period of its sites. `sites` has those of other replicas too, and `ports` has ours."""

    def __init__(
        self, settings: PrometheusSettings, sites: Mapping[str, LoopSettings], ports: Mapping[str, SitePort]
    ) -> None:
        self._prometheus = Prometheus(settings)
        self._assembler = Assembler(settings, sites, self._fault)
        self._ports = ports
        self._period = min(site.period for site in sites.values())
        self._problem: str | None = f"{settings.url} has not been reached yet"

    def problem(self) -> str | None:
        return self._problem

    def run(self, stop: Event) -> None:
        back_off = BackOff()
        while not stop.is_set():
            began = time.monotonic()
            if back_off.over:
                try:
                    self._poll()
                except HttpError as error:
                    log.warning("%s; trying again", error)
                    self._problem = str(error)
                    back_off.failed(error)
                else:
                    self._problem = None
                    back_off.succeeded()
            pause = min(self._period, 1.0) if self._problem else self._period
            stop.wait(max(began + pause - time.monotonic(), 0.0))

    def _poll(self) -> None:
        now = time.time()
        for site, enb, report in self._assembler.reports(self._prometheus.at(now), now):
            if site in self._ports:
                self._ports[site].report(enb, report)

    def _fault(self, fault: Fault) -> None:
        if fault.site in self._ports:
            self._ports[fault.site].rejected("prometheus", fault.kind, fault.detail, fault.enb)
