"""The job at the Information Coordinator Service (ICS) that has our counters delivered to Kafka."""

import json
import time
from collections import defaultdict
from hashlib import sha256
from typing import Any

from pydantic import Field

from ddrf_rapp.adapters.cells import Cells, by_cell
from ddrf_rapp.adapters.http.client import BackOff, HttpError, json_of
from ddrf_rapp.adapters.http.settings import SmoPeer
from ddrf_rapp.adapters.http.sme import SmeSettings, client_for
from ddrf_rapp.adapters.pm.counters import PmSettings, own_suffix, sub_counters
from ddrf_rapp.terms import TopicId

_CHECK_SECONDS = 30.0


class IcsSettings(SmoPeer):
    job_id: TopicId | None = Field(
        None, description="The id of our job, to which replicas add their numbers. By default it is made to be unique."
    )
    info_type: str = Field("PmData", description="The PM producer's type id.")
    source_names: tuple[str, ...] = Field((), description="The nodes to ask for; by default all.")
    counters: tuple[str, ...] = Field((), description="More counters of a cell to ask for, such as oddly named bins.")
    producer_servers: str | None = Field(
        None, description="The Kafka servers that the producer is to write to; by default its own."
    )


class IcsJob:
    """Keeps our job in place. It outlives us, so that a restart loses nothing. `replica` is None if we are alone."""

    def __init__(
        self, ics: IcsSettings, sme: SmeSettings | None, pm: PmSettings, topic: str, cells: Cells, replica: int | None
    ) -> None:
        self.problem: str | None = "the ICS job is not yet created"
        self._http = client_for(ics, sme, "/data-consumer")
        self._back_off = BackOff()
        self._check_at = 0.0
        delivery = {"topic": topic} | ({"bootStrapServers": ics.producer_servers} if ics.producer_servers else {})
        definition = {
            "filter": {"sourceNames": ics.source_names, "measTypeSpecs": _specs(pm, ics.counters, cells)},
            "deliveryInfo": delivery,
        }
        # Two jobs then have the same id only if it makes no difference which of them is in force.
        digest = sha256(json.dumps([ics.info_type, definition, sorted({site for site, _ in cells})]).encode())
        name = (ics.job_id or f"ddrf-rapp-{digest.hexdigest()[:10]}") + ("" if replica is None else f"-{replica}")
        self._path = f"/data-consumer/v1/info-jobs/{name}"
        self._created = False
        self._body = {
            "info_type_id": ics.info_type,
            "job_owner": ics.job_id or "ddrf-rapp",
            "job_result_uri": "",
            "job_definition": definition,
        }

    def maintain(self) -> None:
        if not self._back_off.over or time.monotonic() < self._check_at:
            return
        try:
            if not self._created:
                self._http.request("PUT", self._path, json=self._body)
            status = self._http.request("GET", f"{self._path}/status", allow=(404,))
            self._created = status.status_code != 404
            if not self._created or json_of(status).get("info_job_status") != "ENABLED":
                raise HttpError("the ICS job has no producer" if self._created else "the ICS has lost our job")
        except HttpError as error:
            self.problem = str(error)
            self._back_off.failed(error)
        else:
            self.problem = None
            self._check_at = time.monotonic() + _CHECK_SECONDS
            self._back_off.succeeded()

    def kafka_token(self, _config: str) -> tuple[str, float]:
        token, lifetime = self._http.token()
        return token, time.time() + lifetime


def _specs(pm: PmSettings, more: tuple[str, ...], cells: Cells) -> list[dict[str, Any]]:
    """Every counter is named. The producer merges the filters of a topic's jobs, and a class without names is lost."""
    wanted: defaultdict[str, set[str]] = defaultdict(set)
    for cell in cells.values():
        if (kind := _class_of(cell.dn)) not in wanted:
            wanted[kind] |= {pm.ue, pm.cpu, *pm.mcs_names(), *more}
        wanted[kind] |= set(pm.rb_names(cell))
    for group in by_cell(cells):
        for cell in group.values():
            ue_class = _class_of(cell.ue_dn or cell.dn.replace("NRCellDU=", "NRCellCU="))
            wanted[ue_class].add(pm.ue)
            wanted[_class_of(cell.parent_dn)].add(pm.cpu)
            if len(group) > 1 and (suffix := own_suffix(cell, group.values())):
                wanted[ue_class].update(sub_counters(pm.ue, suffix))
                for counter in (pm.rb, pm.ue, pm.mcs, pm.cpu):
                    wanted[_class_of(cell.dn)].update(sub_counters(counter, suffix))
    return [{"measuredObjClass": kind, "measTypes": sorted(names)} for kind, names in sorted(wanted.items())]


def _class_of(dn: str) -> str:
    return dn.rpartition(",")[2].partition("=")[0].strip()
