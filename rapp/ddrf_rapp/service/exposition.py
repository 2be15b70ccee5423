"""A scrape, in Prometheus' text format.

A fleet has a million series. The client library would keep an object for each, so they are written as text here.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, product
from typing import Generic

import orjson
from isal import isal_zlib
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from ddrf_rapp.service.metrics import (
    CARRIER_GAUGES,
    COUNTERS,
    ENB_GAUGES,
    SITE_GAUGES,
    Gauge,
    ServiceCollector,
    Subject,
    kind_of,
)
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.status.views import SiteSummary

_PIECE_BYTES = 2**16
_SUBJECTS_AT_ONCE = 100  # a site has few lines in each family, and starting on one costs more than they do
_UNKNOWN = "null"


class _Family(Generic[Subject]):
    """The lines of one metric. All must be gathered before the next goes out, and compressed they take a tenth."""

    def __init__(self, name: str, gauge: Gauge[Subject]) -> None:
        text, label, self._read = gauge
        self._start = name + "{"
        self._endings = [f',{label[0]}="{value}"}} ' for value in label[1]] if label else ["} "]
        self._pieces: list[bytes] = []
        self._rest = bytearray(f"# HELP {name} {text}\n# TYPE {name} {kind_of(name)}\n".encode())

    def add(self, subjects: Mapping[str, Subject]) -> None:
        """Read these subjects, which are given by their labels."""
        numbers = _as_text(chain.from_iterable(map(self._read, subjects.values())))
        lines = [
            f"{self._start}{labels}{ending}{number}\n"
            for (labels, ending), number in zip(product(subjects, self._endings), numbers, strict=True)
            if number != _UNKNOWN
        ]
        self._rest += "".join(lines).encode()
        if len(self._rest) >= _PIECE_BYTES:
            self._pieces.append(isal_zlib.compress(self._rest, 1))
            self._rest.clear()

    def chunks(self) -> Iterator[bytes]:
        yield from map(isal_zlib.decompress, self._pieces)
        yield bytes(self._rest)


class _Families(Generic[Subject]):
    """The metrics of one table. What was added must be written with `flush` before the `chunks` are taken."""

    def __init__(self, prefix: str, gauges: Mapping[str, Gauge[Subject]]) -> None:
        self._families = [_Family(f"{prefix}_{key}", gauge) for key, gauge in gauges.items()]
        self._unwritten: dict[str, Subject] = {}

    def add(self, subjects: Mapping[str, Subject]) -> None:
        self._unwritten.update(subjects)
        if len(self._unwritten) >= _SUBJECTS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        for family in self._families if self._unwritten else ():
            family.add(self._unwritten)
        self._unwritten = {}

    def chunks(self) -> Iterator[bytes]:
        """What was gathered, each family being freed once it is out."""
        while self._families:
            yield from self._families.pop(0).chunks()


class Exposition:
    """One scrape, gathered a site at a time."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._by_enb = service.settings.enb_metrics
        self._counters = _Families("ddrf", COUNTERS)
        self._sites = _Families("ddrf_site", SITE_GAUGES)
        self._carriers = _Families("ddrf_carrier", CARRIER_GAUGES if self._by_enb else {})
        self._enbs = _Families("ddrf_enb", ENB_GAUGES if self._by_enb else {})
        self._tables = self._counters, self._sites, self._carriers, self._enbs

    def gather(self) -> Iterator[None]:
        """Read the sites, and pause after each."""
        service = self._service
        self._counters.add({f'site="{name}"': runner.counts for name, runner in service.runners.items()})
        for summary in map(self._add_enbs, service.runners.values()) if self._by_enb else service.summaries():
            self._sites.add({f'site="{summary.id}"': summary})
            yield
        for table in self._tables:
            table.flush()

    def of_the_process(self) -> bytes:
        """The rejected messages, and the state of the process as a whole."""
        registry = CollectorRegistry()
        registry.register(ServiceCollector(self._service))
        ProcessCollector(namespace="ddrf", registry=registry)
        return generate_latest(registry)

    def chunks(self) -> Iterator[bytes]:
        """What was gathered. Each chunk takes some microseconds to make."""
        for table in self._tables:
            yield from table.chunks()

    def _add_enbs(self, runner: SiteRunner) -> SiteSummary:
        """Read a site's carriers and eNBs, and return the summary that goes with them."""
        status = runner.status()
        site = f'site="{runner.name}"'
        self._carriers.add({f'{site},carrier="{_escaped(each.id)}"': each for each in status.summary.carriers})
        self._enbs.add({f'{site},enb="{_escaped(enb.id)}"': enb for enb in status.enbs})
        return status.summary


def _as_text(readings: Iterable[float | None]) -> list[str]:
    """JSON's numbers are Prometheus' too, and orjson writes them ten times as fast as Python. Flags become 1 and 0."""
    listed = orjson.dumps(list(readings), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return listed.strip("[]").replace("true", "1").replace("false", "0").split(",")


def _escaped(value: str) -> str:
    return value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
