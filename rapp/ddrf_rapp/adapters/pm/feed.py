"""What the two PM sources share: documents in, reports to their sites."""

import time
from collections.abc import Mapping

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cells, Key
from ddrf_rapp.adapters.pm.assembly import ReportAssembler
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.documents import read_measurements
from ddrf_rapp.adapters.ports import SitePort

_MOST_STRANGERS = 200


class PmFeed:
    """Reads PM documents, and gives each site its eNBs' reports and what was wrong with them."""

    def __init__(self, adapter: str, settings: PmSettings, cells: Cells, ports: Mapping[str, SitePort]) -> None:
        self._adapter = adapter
        self._settings = settings
        self._ports = ports
        self._assembler = ReportAssembler(settings, cells, self._missing)
        self._strangers: dict[str, None] = {}

    def is_recent(self, written: float) -> bool:
        """A backlog is not worth parsing."""
        return time.time() - written <= 3 * self._settings.granularity

    def take(self, origin: str, data: bytes, written: float) -> None:
        try:
            measurements = read_measurements(data, written, self._settings.granularity, self._settings.wants)
        except InputError as error:
            self.refuse(f"{origin}: {error}")
            return
        for (site, enb), report in self._assembler.reports(measurements):
            self._ports[site].report(enb, report)
        self._note_strangers({each.dn[:300] for each in measurements if not self._assembler.owner(each.dn)})

    def refuse(self, detail: str) -> None:
        """Nobody knows whose an unreadable document is, so it counts against the first site."""
        next(iter(self._ports.values())).rejected(self._adapter, "malformed", detail)

    def _note_strangers(self, dns: set[str]) -> None:
        if new := sorted(dns - self._strangers.keys()):
            newest = (*self._strangers, *new)[-_MOST_STRANGERS:]
            self._strangers = dict.fromkeys(newest)
            for port in self._ports.values():
                port.measured_elsewhere(newest)

    def _missing(self, key: Key, cause: str) -> None:
        self._ports[key[0]].rejected(self._adapter, "missing_counter", cause, enb=key[1])
