"""PM events from Kafka, and the job at the Information Coordinator Service (ICS) that has them delivered there.

The SMO's PM producer writes only what some job asks for, so the source keeps its own job in place while it reads.
"""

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
from ddrf_rapp.adapters.pm.counters import PmSettings, sub_counters
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.terms import Closed, TopicId

log = reminding_logger(__name__)

_JOB_CHECK_SECONDS = 30.0

_TOPIC_CHECK_SECONDS = 10.0


class KafkaSettings(Closed):
    """Where Kafka is, and the topic on which PM events arrive."""

    servers: str = Field(min_length=1, description="Bootstrap servers, as `host:port,host:port`.")
    topic: TopicId = Field("ddrf-pm", description="Where the job delivers.")
    properties: dict[str, str] = Field(
        default_factory=dict, description="More librdkafka settings, as for TLS and SASL."
    )
    password: SecretStr | None = Field(None, description="The SASL password. OAUTHBEARER uses the token of `ics`.")
    password_file: Path | None = Field(None, description="A file that holds it.")


class IcsSettings(SmoPeer):
    """Where the ICS is, and what our job asks its PM producer for."""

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
    """Keeps our job in place at the ICS. The job outlives the process, so that a restart loses no event.

    `replica` is None if this process is the only one.
    """

    def __init__(
        self, ics: IcsSettings, sme: SmeSettings | None, pm: PmSettings, topic: str, cells: Cells, replica: int | None
    ) -> None:
        self._http = client_for(ics, sme, "/data-consumer")
        self._back_off = BackOff("the ICS job is not yet created")
        self._check_at = 0.0
        delivery = {"topic": topic}
        if ics.producer_servers:
            delivery["bootStrapServers"] = ics.producer_servers
        definition = {
            "filter": {"sourceNames": ics.source_names, "measTypeSpecs": _counter_filter(pm, ics.counters, cells)},
            "deliveryInfo": delivery,
        }
        # Two jobs then have the same id only if it makes no difference which of them is in force.
        sites = sorted({site for site, _ in cells})
        digest = sha256(json.dumps([ics.info_type, definition, sites]).encode())
        name = ics.job_id or f"ddrf-rapp-{digest.hexdigest()[:10]}"
        if replica is not None:
            name += f"-{replica}"
        self._path = f"/data-consumer/v1/info-jobs/{name}"
        self._created = False
        self._body = {
            "info_type_id": ics.info_type,
            "job_owner": ics.job_id or "ddrf-rapp",
            "job_result_uri": "",
            "job_definition": definition,
        }

    @property
    def problem(self) -> str | None:
        """Why the job is not known to deliver, or None if it is."""
        return self._back_off.problem

    def maintain(self) -> None:
        """Create the job if it is missing, and check from time to time that it has a producer."""
        if not self._back_off.over or time.monotonic() < self._check_at:
            return
        with self._back_off.attempt():
            if not self._created:
                self._http.request("PUT", self._path, json=self._body)
            status = self._http.request("GET", f"{self._path}/status", allow=(404,))
            self._created = status.status_code != 404
            if not self._created:
                raise HttpError("the ICS has lost our job")
            if json_of(status).get("info_job_status") != "ENABLED":
                raise HttpError("the ICS job has no producer")
            self._check_at = time.monotonic() + _JOB_CHECK_SECONDS

    def kafka_token(self, _config: str) -> tuple[str, float]:
        """The ICS client's OAuth2 token and the time of its expiry, as librdkafka's `oauth_cb` returns them."""
        token, lifetime = self._http.token()
        return token, time.time() + lifetime


class KafkaSource:
    """Reads PM events from every partition of a topic, and gives them to a `PmFeed`.

    Without a `job`, somebody else has set up the delivery. `job_has_token` lets Kafka use the job's OAuth2 token.
    """

    def __init__(
        self, settings: KafkaSettings, job: IcsJob | None, job_has_token: bool, feed: PmFeed, replica: int
    ) -> None:
        try:
            import confluent_kafka
        except ImportError as error:
            raise InputError('source = "kafka" needs the extra of that name: pip install ".[kafka]"') from error
        self._kafka: Any = confluent_kafka
        self._settings = settings
        self._feed = feed
        self._job = job
        self._error: str | None = None  # that came in place of a message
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
        password = reveal(settings.password, settings.password_file)
        if password:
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
            consumer = self._kafka.Consumer(self._config)
        except self._kafka.KafkaException as error:
            raise InputError(f"kafka.properties: {error.args[0].str()}") from error
        check_at = 0.0
        try:
            while not stop.is_set():
                if self._job:
                    self._job.maintain()
                message = consumer.poll(0.2)
                if message is not None:
                    self._take(message)
                if time.monotonic() >= check_at:
                    self._check_topic(consumer)
                    is_reading = self._partitions and not self._problem
                    check_at = time.monotonic() + (_TOPIC_CHECK_SECONDS if is_reading else 1.0)
        finally:
            consumer.close()

    def _await_token(self, stop: Event) -> bool:
        """Wait for the first token, without which no consumer can be made. False if `stop` is set first."""
        back_off = BackOff()
        while not stop.wait(0.1):
            if back_off.over:
                with back_off.attempt():
                    self._config["oauth_cb"]("")
                    return True
                self._problem = f"no token for Kafka: {back_off.problem}"
        return False

    def _take(self, message: Any) -> None:
        """Pass a message to the feed, or note the error in its place, which stands until a message gets through."""
        error = message.error()
        if error:
            self._error = f"Kafka topic {self._settings.topic} cannot be read: {error.str()}"
            log.warning("%s", self._error)
            return
        self._error = None
        _, milliseconds = message.timestamp()
        written = milliseconds / 1000 if milliseconds > 0 else time.time()
        if self._feed.is_recent(written):
            self._feed.take(f"{message.topic()} offset {message.offset()}", message.value() or b"", written)

    def _check_topic(self, consumer: Any) -> None:
        """Check the connection, and take on any partitions that are new."""
        try:
            topics = consumer.list_topics(self._settings.topic, timeout=2).topics
        except self._kafka.KafkaException as error:
            self._problem = f"no connection to Kafka at {self._settings.servers}: {error.args[0].str()}"
            return
        # The topic need not exist before the first delivery.
        errors = [topic.error for topic in topics.values() if topic.error and "UNKNOWN_TOPIC" not in topic.error.name()]
        self._problem = f"Kafka topic {self._settings.topic}: {errors[0].str()}" if errors else None
        # Every process needs every message, and those that subscribed under one group would divide them.
        new = {number for topic in topics.values() for number in topic.partitions} - self._partitions
        if new:
            consumer.incremental_assign([self._kafka.TopicPartition(self._settings.topic, each) for each in new])
            self._partitions |= new

    def _check_property(self, name: str, value: str) -> None:
        """Raise `InputError` for a property that librdkafka refuses. A consumer with no server contacts nobody."""
        if name in ("bootstrap.servers", "metadata.broker.list"):
            raise InputError(f"kafka.properties: {name} is set by kafka.servers")
        try:
            self._kafka.Consumer({"group.id": "check", "logger": log, "log_level": 0, name: value}).close()
        except (self._kafka.KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, self._kafka.KafkaException) else str(error)
            if not cause.startswith("Failed to create"):  # which may be for lack of the other properties
                raise InputError(f"kafka.properties: {cause}") from error


def _counter_filter(pm: PmSettings, more: tuple[str, ...], cells: Cells) -> list[dict[str, Any]]:
    """The job's filter: the counters to deliver for each class of object.

    Every counter is named, since the producer merges the filters of a topic's jobs and loses a class without names.
    """
    wanted: defaultdict[str, set[str]] = defaultdict(set)
    for cell in cells.values():
        kind = _class_of(cell.dn)
        if kind not in wanted:
            wanted[kind] |= {pm.ue, pm.cpu, *pm.mcs_names(), *more}
        wanted[kind] |= {*pm.rb_names(cell), *filter(None, (pm.rb_over, pm.ue_over))}
    for group in by_cell(cells):
        for cell in group.values():
            ue_class = _class_of(cell.ue_dn or cell.dn.replace("NRCellDU=", "NRCellCU="))
            wanted[ue_class].update(filter(None, (pm.ue, pm.ue_over)))
            wanted[_class_of(cell.parent_dn)].add(pm.cpu)
            if len(group) > 1 or cell.names_a_slice:
                suffixes = pm.suffixes(cell, group.values())
                wanted[ue_class].update(sub_counters(pm.ue, suffixes))
                for counter in (pm.rb, pm.ue, pm.mcs, pm.cpu):
                    wanted[_class_of(cell.dn)].update(sub_counters(counter, suffixes))
    return [{"measuredObjClass": kind, "measTypes": sorted(names)} for kind, names in sorted(wanted.items())]


def _class_of(dn: str) -> str:
    return dn.rpartition(",")[2].partition("=")[0].strip()
