"""PM events from Kafka, and the job at the Information Coordinator Service (ICS) that has them delivered there."""

import json
import time
from collections import defaultdict
from hashlib import sha256
from pathlib import Path
from threading import Event
from typing import Any

from pydantic import Field, SecretStr

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cells, by_cell
from ddrf_rapp.adapters.http import BackOff, HttpError, SmeSettings, SmoPeer, client_for, json_of
from ddrf_rapp.adapters.pm.counters import PmSettings, own_suffix, sub_counters
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.terms import Closed, TopicId

_JOB_CHECK_SECONDS = 30.0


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
            self._check_at = time.monotonic() + _JOB_CHECK_SECONDS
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


log = reminding_logger(__name__)

_CHECK_SECONDS = 10.0


class KafkaSettings(Closed):
    servers: str = Field(min_length=1, description="Bootstrap servers, as `host:port,host:port`.")
    topic: TopicId = Field("ddrf-pm", description="Where the job delivers.")
    properties: dict[str, str] = Field(
        default_factory=dict, description="More librdkafka settings, as for TLS and SASL."
    )
    password: SecretStr | None = Field(None, description="The SASL password. OAUTHBEARER uses the token of `ics`.")
    password_file: Path | None = Field(None, description="A file that holds it.")


class KafkaSource:
    """Without a `job`, somebody else has set up the delivery. `job_has_token` lets Kafka use the job's token."""

    def __init__(
        self, settings: KafkaSettings, job: IcsJob | None, job_has_token: bool, feed: PmFeed, replica: int
    ) -> None:
        try:
            import confluent_kafka
        except ImportError as error:
            raise InputError('source = "kafka" needs the extra of that name: pip install ".[kafka]"') from error
        self._kafka: Any = confluent_kafka
        self._settings, self._feed, self._job = settings, feed, job
        self._error: str | None = None
        self._partitions: set[int] = set()
        self._problem: str | None = f"not yet connected to Kafka at {settings.servers}"
        self._config: dict[str, Any] = {
            "bootstrap.servers": settings.servers,
            "group.id": f"{settings.topic}-ddrf-{replica}",
            "auto.offset.reset": "earliest",
            "topic.metadata.refresh.interval.ms": 30_000,
            "logger": log,
            "log_level": 2,
            **settings.properties,
            "enable.partition.eof": False,  # it would come as an error
        }
        for name, value in settings.properties.items():
            self._check_property(name, value)
        if password := reveal(settings.password, settings.password_file):
            self._config["sasl.password"] = password
        mechanisms = map(settings.properties.get, ("sasl.mechanism", "sasl.mechanisms"))
        if job and job_has_token and "OAUTHBEARER" in mechanisms:
            self._config["oauth_cb"] = job.kafka_token

    def problem(self) -> str | None:
        return self._problem or self._error or (self._job.problem if self._job else None)

    def run(self, stop: Event) -> None:
        if "oauth_cb" in self._config and not self._await_token(stop):
            return
        try:
            consumer, check_at = self._kafka.Consumer(self._config), 0.0
        except self._kafka.KafkaException as error:
            raise InputError(f"kafka.properties: {error.args[0].str()}") from error
        try:
            while not stop.is_set():
                if self._job:
                    self._job.maintain()
                if (message := consumer.poll(0.2)) is not None:
                    self._take(message)
                if time.monotonic() >= check_at:
                    self._check(consumer)
                    check_at = time.monotonic() + (_CHECK_SECONDS if self._partitions and not self._problem else 1.0)
        finally:
            consumer.close()

    def _await_token(self, stop: Event) -> bool:
        """A consumer cannot be made without one. Later failures are retried by librdkafka."""
        back_off = BackOff()
        while not stop.wait(0.1):
            try:
                if back_off.over:
                    self._config["oauth_cb"]("")
                    return True
            except HttpError as error:
                self._problem = f"no token for Kafka: {error}"
                back_off.failed(error)
        return False

    def _take(self, message: Any) -> None:
        """An error stands until a message gets through. Gzip is told by the payload, whatever the headers say."""
        if error := message.error():
            self._error = f"Kafka topic {self._settings.topic} cannot be read: {error.str()}"
            log.warning("%s", self._error)
            return
        self._error = None
        written = message.timestamp()[1] / 1000 if message.timestamp()[1] > 0 else time.time()
        if self._feed.is_recent(written):
            self._feed.take(f"{message.topic()} offset {message.offset()}", message.value() or b"", written)

    def _check(self, consumer: Any) -> None:
        try:
            topics = consumer.list_topics(self._settings.topic, timeout=2).topics
        except self._kafka.KafkaException as error:
            self._problem = f"no connection to Kafka at {self._settings.servers}: {error.args[0].str()}"
        else:
            # The topic need not exist before the first delivery.
            errors = (t.error for t in topics.values() if t.error and "UNKNOWN_TOPIC" not in t.error.name())
            self._problem = next((f"Kafka topic {self._settings.topic}: {error.str()}" for error in errors), None)
            # Every process needs every message, and those that subscribed under one group would divide them.
            if new := {number for topic in topics.values() for number in topic.partitions} - self._partitions:
                consumer.incremental_assign([self._kafka.TopicPartition(self._settings.topic, each) for each in new])
                self._partitions |= new

    def _check_property(self, name: str, value: str) -> None:
        """librdkafka knows which there are. With one property and no server, it contacts nobody."""
        if name in ("bootstrap.servers", "metadata.broker.list"):
            raise InputError(f"kafka.properties: {name} is set by kafka.servers")
        try:
            self._kafka.Consumer({"group.id": "check", "logger": log, "log_level": 0, name: value}).close()
        except (self._kafka.KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, self._kafka.KafkaException) else str(error)
            if not cause.startswith("Failed to create"):  # which may be for lack of the other properties
                raise InputError(f"kafka.properties: {cause}") from error
