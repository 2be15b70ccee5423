"""PM events from Kafka, which a job at the Information Coordinator Service has delivered there."""

import logging
import time
from pathlib import Path
from threading import Event
from typing import Any
from urllib.parse import quote

from pydantic import Field, SecretStr

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cells
from ddrf_rapp.adapters.http.client import BackOff, HttpClient, HttpError, HttpPeer, json_of
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.terms import Closed, TopicId

log = logging.getLogger(__name__)

_CHECK_SECONDS = 30.0


class IcsSettings(HttpPeer):
    job_id: TopicId = Field("ddrf-rapp", description="The id of our job.")
    info_type: str = Field("PmData", description="The PM producer's type id.")
    source_names: tuple[str, ...] = Field((), description="The nodes to ask for; by default all.")


class KafkaSettings(Closed):
    servers: str = Field(min_length=1, description="Bootstrap servers, as `host:port,host:port`.")
    topic: TopicId = Field("ddrf-pm", description="Where the job delivers.")
    properties: dict[str, str] = Field(
        default_factory=dict, description="More librdkafka settings, as for TLS and SASL."
    )
    password: SecretStr | None = Field(None, description="The SASL password. OAUTHBEARER uses the token of `ics`.")
    password_file: Path | None = Field(None, description="A file that holds it.")


class KafkaSource:
    """Without `ics`, somebody else has set up the delivery. The job outlives us, so that a restart loses nothing."""

    def __init__(
        self, settings: KafkaSettings, ics: IcsSettings | None, cells: Cells, feed: PmFeed, replica: int
    ) -> None:
        try:
            import confluent_kafka
        except ImportError as error:
            raise InputError('source = "kafka" needs the extra of that name: pip install ".[kafka]"') from error
        self._kafka: Any = confluent_kafka
        self._settings, self._feed = settings, feed
        self._job = _Job(ics, settings, cells) if ics else None
        self._problem: str | None = f"not yet connected to Kafka at {settings.servers}"
        # Every replica reads every message, since the topic is not partitioned by site.
        self._config: dict[str, Any] = {
            "bootstrap.servers": settings.servers,
            "group.id": f"{settings.topic}-ddrf-{replica}",
            "auto.offset.reset": "earliest",
            "topic.metadata.refresh.interval.ms": 30_000,
            "logger": log,
            "log_level": 2,
            **settings.properties,
        }
        for name, value in settings.properties.items():
            self._check_property(name, value)
        if password := reveal(settings.password, settings.password_file):
            self._config["sasl.password"] = password
        if (
            self._job
            and ics
            and ics.token_url
            and "OAUTHBEARER" in map(settings.properties.get, ("sasl.mechanism", "sasl.mechanisms"))
        ):
            self._config["oauth_cb"] = self._job.kafka_token

    def problem(self) -> str | None:
        return self._problem or (self._job.problem if self._job else None)

    def run(self, stop: Event) -> None:
        if "oauth_cb" in self._config and not self._await_token(stop):
            return
        try:
            consumer, check_at = self._kafka.Consumer(self._config), 0.0
        except self._kafka.KafkaException as error:
            raise InputError(f"kafka.properties: {error.args[0].str()}") from error
        try:
            consumer.subscribe([self._settings.topic])
            while not stop.is_set():
                if self._job:
                    self._job.maintain()
                message = consumer.poll(0.2)
                if message is not None and not message.error():
                    self._take(message)
                if time.monotonic() >= check_at:
                    self._check(consumer)
                    check_at = time.monotonic() + (1.0 if self._problem else _CHECK_SECONDS / 3)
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
        """Gzip is told by the payload, whatever the headers say."""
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


class _Job:
    def __init__(self, ics: IcsSettings, kafka: KafkaSettings, cells: Cells) -> None:
        self.problem: str | None = "the ICS job is not yet created"
        self._http, self._back_off, self._check_at = HttpClient(ics), BackOff(), 0.0
        self._path = f"/data-consumer/v1/info-jobs/{quote(ics.job_id)}"
        classes = {
            dn.rpartition(",")[2].partition("=")[0].strip() for c in cells.values() for dn in (c.dn, c.ue_dn) if dn
        }
        classes |= {"NRCellCU"} if "NRCellDU" in classes else set()
        # Counter names would have to match exactly, and those of the MCS bins differ by vendor: so whole classes.
        specs = [{"measuredObjClass": name, "measTypes": []} for name in sorted(classes)]
        self._body = {
            "info_type_id": ics.info_type,
            "job_owner": ics.job_id,
            "job_result_uri": "",
            "job_definition": {
                "filter": {"sourceNames": ics.source_names, "measTypeSpecs": specs},
                "deliveryInfo": {"topic": kafka.topic, "bootStrapServers": kafka.servers},
            },
        }
        self._created = False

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
            self.problem, self._check_at = None, time.monotonic() + _CHECK_SECONDS
            self._back_off.succeeded()

    def kafka_token(self, _config: str) -> tuple[str, float]:
        token, lifetime = self._http.token()
        return token, time.time() + lifetime
