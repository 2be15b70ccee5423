"""Where the broker is, how to get in, and the topic tree."""

from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, model_validator

from ddrf_policies import InputError
from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.tls import TlsSettings

ROOT = "ddrf/v1"

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class MqttSettings(TlsSettings):
    """Where the broker is, and how to authenticate to it."""

    url: str = Field("mqtt://127.0.0.1:1883", description="The broker, as `mqtt://`, `mqtts://`, `ws://` or `wss://`.")
    username: str | None = Field(None, description="The user to connect as.")
    password: SecretStr | None = Field(None, description="Its password.")
    password_file: Path | None = Field(None, description="A file that holds the password.")
    client_id: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        description="The MQTT client id, which is random by default. Each of several replicas adds `-` and its number.",
    )
    keep_alive: int = Field(
        15, ge=1, le=3600, description="Seconds of silence before a ping. A broker that misses it counts as lost."
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if "@" in self.url:
            raise ValueError("url must not hold credentials, since it is logged; set username and password")
        parts = urlsplit(self.url)
        has_a_stray_path = parts.path.strip("/") and not self.uses_websockets
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0 or has_a_stray_path:
            raise ValueError("url must look like mqtt://host:1883, mqtts://host:8883 or wss://host/mqtt")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates need a url that starts with mqtts:// or wss://")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        return self

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def uses_websockets(self) -> bool:
        return urlsplit(self.url).scheme in ("ws", "wss")

    @property
    def path(self) -> str:
        """Where on its host a broker takes WebSockets."""
        return urlsplit(self.url).path or "/mqtt"

    @property
    def address(self) -> tuple[str, int]:
        """The broker's host and port."""
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]


def broker_settings(url: str, environment: dict[str, Any]) -> MqttSettings:
    """The settings of a command that takes `--broker` and no settings file. Credentials come from `DDRF_MQTT__*`."""
    prefix = "DDRF_MQTT__"
    given = {name.removeprefix(prefix).lower(): value for name, value in environment.items() if name.startswith(prefix)}
    try:
        # With the service's client id, the two would throw each other off the broker.
        return MqttSettings.model_validate(given | {"url": url, "client_id": None})
    except ValidationError as error:
        raise InputError(f"--broker: {explain(error)}") from error


def enb_topic(site: str, enb: str, kind: str) -> str:
    """The topic of an eNB's `report`, `budget` or `status`."""
    return f"{ROOT}/{site}/enb/{enb}/{kind}"


def capacity_topic(site: str) -> str:
    """The topic on which a site's capacity is announced."""
    return f"{ROOT}/{site}/capacity"


def probe_topic(site: str) -> str:
    """The topic of the marker that shows where a site's retained budgets end."""
    return f"{ROOT}/{site}/probe"


def split_topic(topic: str) -> tuple[str, str, str] | None:
    """The site, the eNB (empty for `capacity`) and the kind of message that a topic names. None if it is not ours."""
    match topic.split("/"):
        case ["ddrf", "v1", site, "enb", enb, "report" | "budget" | "status" as kind]:
            return site, enb, kind
        case ["ddrf", "v1", site, "capacity"]:
            return site, "", "capacity"
    return None
