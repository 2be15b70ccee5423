"""PM events from Kafka, which a job at the Information Coordinator Service has delivered there."""

import time
from pathlib import Path
from threading import Event
from typing import Any

from pydantic import Field, SecretStr

from ddrf_policies import InputError
from ddrf_rapp.adapters.http.client import BackOff, HttpError
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.adapters.pm.ics import IcsJob
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.terms import Closed, TopicId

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
