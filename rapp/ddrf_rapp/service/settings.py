"""The settings of `ddrf serve`, and which replica serves which site.

Each adapter's section is defined beside that adapter. This module puts them together, and checks what no section can
check alone, so that a mistake is named at the start and not when a budget fails to arrive.
"""

import ipaddress
from collections import Counter
from functools import cached_property
from hashlib import blake2b
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_state_path
from pydantic import Field, SecretStr, field_validator, model_validator

from ddrf_policies import InputError
from ddrf_profiling import CpuModel, load_model
from ddrf_rapp.adapters.a1 import A1Settings
from ddrf_rapp.adapters.cells import Cell, Cells, Key, by_cell
from ddrf_rapp.adapters.http import SmeSettings
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.adapters.o1 import DN_CLASSES, O1Settings
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.files import FolderSettings
from ddrf_rapp.adapters.pm.kafka import IcsSettings, KafkaSettings
from ddrf_rapp.adapters.prometheus import PrometheusSettings
from ddrf_rapp.control.capacity import Slices
from ddrf_rapp.control.settings import EnbSettings, LoopDefaults, LoopSettings
from ddrf_rapp.files.settings import FileSettings
from ddrf_rapp.service.store import Retention
from ddrf_rapp.terms import Capacity, Closed, TopicId

_SourceName = Annotated[Literal["mqtt", "kafka", "files", "prometheus"], Field(description="Where reports come from.")]
_SinkName = Annotated[Literal["mqtt", "a1", "o1"], Field(description="Where budgets go.")]

_NEED_A_RESTART = (
    "state_dir",
    "replicas",
    "replica",
    "mqtt",
    "pm",
    "files",
    "kafka",
    "prometheus",
    "ics",
    "a1",
    "o1",
    "sme",
)


class CellEnbSettings(EnbSettings):
    """An eNB's settings, with its cell."""

    cell: Cell | None = None

    @property
    def prbs(self) -> int | None:
        """The PRBs of the eNB's whole cell, if it has one."""
        return self.cell.prbs if self.cell else None

    @model_validator(mode="before")
    @classmethod
    def _default_max_to_cell(cls, given: Any) -> Any:
        """Default `max.rb` to the size of the cell, since RBs beyond that would be lost to the other eNBs."""
        if not isinstance(given, dict):
            return given
        cell = given.get("cell")
        maximum = given.get("max") or {}
        if isinstance(cell, dict) and isinstance(cell.get("prbs"), int) and isinstance(maximum, dict):
            return given | {"max": {"rb": cell["prbs"]} | maximum}
        return given


class SiteSettings(LoopSettings):
    """All the settings of one site."""

    source: _SourceName = "mqtt"
    sink: _SinkName = "mqtt"
    day_file: Path | None = Field(
        None, description="From `ddrf profile day`: the usual day, until the site has seen more."
    )
    enbs: dict[TopicId, CellEnbSettings] = Field(default_factory=dict)  # type: ignore[assignment]

    @property
    def takes_pm(self) -> bool:
        """Whether the site's reports are made from PM counters, which know a cell only by its DN."""
        return self.source in ("kafka", "files")

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        if self.sink == "mqtt" and not self.takes_pm:
            return self
        if not self.enbs:
            raise ValueError("with this source and sink, its eNBs must be listed, each with a cell")
        for name, enb in self.enbs.items():
            if enb.cell is None:
                raise ValueError(f"enbs.{name}.cell is missing")
            if not enb.cell.dn:
                raise ValueError(f"enbs.{name}.cell.dn is missing")
            if self.sink == "o1":
                _check_for_o1(name, enb.cell, enb.minimum[0])
        return self

    @cached_property
    def slices(self) -> Slices:
        """The eNBs that have the same `cell.dn` as another."""
        cells = {name: enb.cell for name, enb in self.enbs.items() if enb.cell and enb.cell.dn}
        counts = Counter(cell.tidy_dn for cell in cells.values())
        shared = {name: cell for name, cell in cells.items() if counts[cell.tidy_dn] > 1}
        cell_of_enb = {name: cell.tidy_dn for name, cell in shared.items()}
        prbs_of_cell = {cell.tidy_dn: cell.prbs for cell in shared.values()}
        return Slices(cell_of_enb, prbs_of_cell)

    def unenforced(self) -> list[str]:
        """A sentence for each thing that these settings ration, and that nothing will enforce."""
        sentences = []
        if self.sink == "o1" and self.capacity.ue is not None:
            sentences.append("capacity.ue rations UE slots, which O1 cannot limit; leave it out")
        limited = [name for name, enb in self.enbs.items() if enb.max and enb.max.ue is not None]
        if limited and self.capacity.ue is None:
            sentences.append(f"enbs.{limited[0]}.max.ue does nothing, since the capacity has no ue")
        if self.shared_cpu and not self.headroom:
            sentences.append("shared_cpu raises no cap while headroom is false")
        return sentences

    def check_pin(self, enb: str, rb: int, ue: int) -> None:
        """Raise `InputError` for a pin that the site's sink could not carry out."""
        cell = self.enbs[enb].cell if enb in self.enbs else None
        if self.sink == "o1" and cell and (rb or ue) and not cell.prbs_at(cell.percent(rb)):
            raise InputError(f"rb: {rb} RBs are less than any whole percentage of {cell.prbs} PRBs, which O1 needs")


class HttpSettings(Closed):
    """Where the HTTP server listens, and who may use it."""

    listen: str = Field("127.0.0.1:8080", description="Address and port of the page, the API and the metrics.")
    token: SecretStr | None = Field(None, description="The bearer token that changes need. Without one they are off.")
    token_file: Path | None = Field(None, description="A file that holds the token.")
    allow_open: bool = Field(False, description="Listen beyond loopback although no token is set.")
    allowed_hosts: tuple[str, ...] = Field(
        (), description="More names that requests may be addressed to, such as a proxy's. `*` stands for anything."
    )

    @model_validator(mode="after")
    def _check_listen(self) -> Self:
        host, _, port = self.listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError("listen must look like 127.0.0.1:8080")
        if not (self.on_loopback or self.token or self.token_file or self.allow_open):
            raise ValueError("listen is beyond loopback; set a token, or allow_open = true")
        return self

    @property
    def address(self) -> tuple[str, int]:
        """The host and the port to listen on."""
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def on_loopback(self) -> bool:
        """Whether only this machine can reach the server."""
        try:
            return ipaddress.ip_address(self.address[0]).is_loopback
        except ValueError:
            return self.address[0] == "localhost"


class Settings(FileSettings, LoopDefaults):
    """The whole settings file. A site's setting that is given at the top level is the default for all sites."""

    model_config = FileSettings.model_config

    capacity: Capacity | None = Field(None, description="`{ rb, cpu, ue }` of the sites that give none.")
    source: _SourceName = "mqtt"
    sink: _SinkName = "mqtt"
    state_dir: Path = Field(
        default_factory=lambda: user_state_path("ddrf-rapp"),
        description="The folder of the store; by default the platform's user state folder.",
    )
    history: int = Field(1000, ge=1, le=10**7, description="Decisions kept for each site.")
    action_history: int = Field(10_000, ge=1, le=10**6, description="Actions kept for each site, apart from those.")
    trace_days: float = Field(14.0, ge=0, le=400, description="Days of load kept for `ddrf export SITE trace`.")
    enb_metrics: bool = Field(True, description="False drops the per-eNB series, for large fleets.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least level logged.")
    replicas: int = Field(1, ge=1, le=1000, description="How many processes share these sites.")
    replica: int = Field(0, ge=0, description="Which of them this is, from 0; or a pod's name, which ends in that.")
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    pm: PmSettings = PmSettings()
    files: FolderSettings | None = None
    kafka: KafkaSettings | None = None
    prometheus: PrometheusSettings | None = None
    ics: IcsSettings | None = None
    a1: A1Settings | None = None
    o1: O1Settings | None = None
    sme: SmeSettings | None = None
    sites: dict[TopicId, SiteSettings] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _share_defaults(cls, given: Any) -> Any:
        if not isinstance(given.get("sites"), dict):
            return given
        shared = {
            name: value
            for name, value in given.items()
            if name in SiteSettings.model_fields and name in cls.model_fields
        }
        sites = {name: shared | site if isinstance(site, dict) else site for name, site in given["sites"].items()}
        return given | {"sites": sites}

    @field_validator("replica", mode="before")
    @classmethod
    def _ordinal(cls, given: Any) -> Any:
        """Take a replica's number from the end of a StatefulSet's pod name, such as `ddrf-2`."""
        return given.rpartition("-")[2] if isinstance(given, str) and not given.startswith("-") else given

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        """Check that each site has the sections and the cells that it needs, and fill in what those imply."""
        if self.replica >= self.replicas:
            raise ValueError(f"replica is {self.replica}, and must be below replicas, which is {self.replicas}")
        cells: Cells = {}
        for name, site in self.sites.items():
            for section in (site.source, site.sink):
                if getattr(self, section) is None:
                    raise ValueError(f"sites.{name} uses {section}, and [{section}] is missing")
            needs_rics = site.sink == "a1" and self.a1 and self.a1.api == "pms"
            for enb, each in site.enbs.items():
                cell = each.cell
                if cell is None or not cell.dn:
                    continue
                if needs_rics and not cell.ric:
                    raise ValueError(f"{_place((name, enb))}.cell.ric is missing")
                cells[name, enb] = cell
            self.sites[name] = site.model_copy(update=self._implied(site))
        for slices in by_cell(cells):
            _check_slices(slices)
            if any(self.sites[name].takes_pm for name, _ in slices):
                _check_counted_apart(slices, self.pm)
        return self

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        for name, peer in (("ics", self.ics), ("a1", self.a1), ("o1", self.o1)):
            if peer and not peer.url and not (peer.api_name and self.sme):
                raise ValueError(f"{name}.url is missing; or give {name}.api_name and [sme], to look it up there")
        return self

    @model_validator(mode="after")
    def _check_prometheus_sites(self) -> Self:
        """Check that each series will belong to exactly one site, since one query serves them all."""
        sites = {name: site for name, site in self.sites.items() if site.source == "prometheus"}
        if len(sites) < 2 or (self.prometheus and self.prometheus.site_label):
            return self
        owners: dict[str, str] = {}
        for name, site in sites.items():
            if not site.enbs:
                raise ValueError(
                    f"sites.{name}: list its eNBs, or set prometheus.site_label, since sites share that source"
                )
            for enb in site.enbs:
                if owners.setdefault(enb, name) != name:
                    raise ValueError(f"sites.{name} and sites.{owners[enb]} both list {enb}; set prometheus.site_label")
        return self

    def _implied(self, site: SiteSettings) -> dict[str, Any]:
        """The settings that follow from a site's source and sink.

        An eNB without a cell could get no budget over A1 or O1, and PM comes far less often than MQTT reports.
        """
        implied: dict[str, Any] = {"listed_only": site.listed_only or site.sink != "mqtt"}
        if site.source == "prometheus" and site.stale_after is None:  # it is usual to scrape once a minute
            implied["stale_after"] = max(180.0, site.stale_seconds)
        if site.takes_pm and site.stale_after is None:
            implied["stale_after"] = max(3 * self.pm.granularity, site.stale_seconds)
        return implied

    @property
    def retention(self) -> Retention:
        """How much history the store is to keep."""
        return Retention(self.history, self.action_history, self.trace_days)

    @property
    def owned(self) -> dict[str, SiteSettings]:
        """The sites that this replica serves."""
        return {name: site for name, site in self.sites.items() if owner(name, self.replicas) == self.replica}

    def needs_restart(self, running: "Settings") -> str | None:
        """The first setting that differs from the running ones, and cannot be changed in place."""
        before = running.fixed_parts()
        return next((name for name, part in self.fixed_parts().items() if part != before[name]), None)

    def fixed_parts(self) -> dict[str, object]:
        """The settings that a reload cannot change, by the name that a message gives them."""
        cells = {
            (name, enb): each.cell for name, site in self.sites.items() for enb, each in site.enbs.items() if each.cell
        }
        return {
            "the list of sites": set(self.sites),
            "a source or sink": {name: (site.source, site.sink) for name, site in self.sites.items()},
            "a cell": cells,
            "the eNBs or period of a site that reads Prometheus": {
                name: (set(site.enbs), site.period, site.stale_after)
                for name, site in self.sites.items()
                if site.source == "prometheus"
            },
            "http.listen": self.http.listen,
            **{name: getattr(self, name) for name in _NEED_A_RESTART},
        }

    def load_models(self) -> dict[Path | None, CpuModel]:
        """Read each CPU model that a site names, once. Raises `InputError`."""
        models: dict[Path | None, CpuModel] = {}
        for name, site in self.sites.items():
            for path in site.model_paths - models.keys():
                try:
                    models[path] = load_model(path)
                except InputError as error:
                    raise InputError(f"sites.{name}: model {error}") from error
        return models


def owner(site: str, replicas: int) -> int:
    """Rendezvous hashing: a new replica takes its part from the others, and no other site moves.

    Releases must agree on this, or a rolling update would give a site two owners.
    """
    return max(range(replicas), key=lambda replica: blake2b(f"{replica}/{site}".encode(), digest_size=8).digest())


def _check_for_o1(name: str, cell: Cell, minimum: int) -> None:
    """Check that O1 can address an eNB's cell, and that a whole percentage gives exactly its minimum RBs."""
    if not cell.names.keys() >= set(DN_CLASSES):
        raise ValueError(f"enbs.{name}.cell.dn must name its {', '.join(DN_CLASSES)}")
    possible = next((rb for rb in map(cell.prbs_at, range(101)) if rb >= max(minimum, 1)), cell.prbs)
    if possible != minimum:
        raise ValueError(
            f"enbs.{name}: no whole percentage of {cell.prbs} PRBs is {minimum} RBs; set min.rb = {possible}"
        )


def _check_slices(slices: Cells) -> None:
    """The eNBs of one cell must be different slices of it, in one site, and must agree on what the cell is."""
    for (first, one), (second, other) in combinations(slices.items(), 2):
        both = f"{_place(second)} and {_place(first)} have the same cell"
        if first[0] != second[0]:
            raise ValueError(f"{both}, in two sites; list all the slices of a cell in one site")
        if one.slice_id == other.slice_id:
            raise ValueError(f"{both} and the same slice ({one.slice_id}); give each its own plmn, sst or sd")
        if one.prbs != other.prbs:
            raise ValueError(f"{both}, with {other.prbs} and {one.prbs} PRBs; cell.prbs is the size of the whole cell")
        for name in ("ue_dn", "node"):
            if getattr(one, name) != getattr(other, name):
                raise ValueError(f"{both}, and differ in cell.{name}; give both the same")


def _check_counted_apart(slices: Cells, pm: PmSettings) -> None:
    """A PM sub-counter is for an S-NSSAI or for a PLMN, so a slice must have one of the two to itself."""
    for key, cell in slices.items():
        if not pm.suffixes(cell, slices.values()):
            ours = cell.slice_id
            others = {other: each.slice_id for other, each in slices.items() if other != key}
            alone = pm.suffixes(cell, [cell])
            same_s_nssai = next(other for other in others if pm.suffixes(slices[other], [slices[other]]) == alone)
            same_plmn = next(other for other, its in others.items() if its.plmn == ours.plmn)
            raise ValueError(
                f"{_place(key)} has the sst and sd of {_place(same_s_nssai)} and the plmn of {_place(same_plmn)}, "
                "so no PM sub-counter counts it alone"
            )


def _place(key: Key) -> str:
    """The path of an eNB's table in the settings file."""
    site, enb = key
    return f"sites.{site}.enbs.{enb}"
