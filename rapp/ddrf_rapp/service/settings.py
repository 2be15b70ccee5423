"""The settings of `ddrf serve`."""

import ipaddress
from pathlib import Path
from typing import Any, Literal, Self

from platformdirs import user_state_path
from pydantic import Field, SecretStr, model_validator

from ddrf_policies import InputError
from ddrf_profiling import CpuModel, load_model
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.control.settings import LoopDefaults, LoopSettings
from ddrf_rapp.settings_file import FileSettings
from ddrf_rapp.terms import Capacity, Closed, TopicId


class HttpSettings(Closed):
    listen: str = Field("127.0.0.1:8080", description="Address and port of the page, the API and the metrics.")
    token: SecretStr | None = Field(None, description="The bearer token that changes need. Without one they are off.")
    token_file: Path | None = Field(None, description="A file that holds the token.")
    allow_open: bool = Field(False, description="Listen beyond loopback although no token is set.")

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        host, _, port = self.listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError("listen must look like 127.0.0.1:8080")
        if not (self.on_loopback or self.token or self.token_file or self.allow_open):
            raise ValueError("listen is beyond loopback; set a token, or allow_open = true")
        return self

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.address[0]).is_loopback
        except ValueError:
            return self.address[0] == "localhost"


class SiteSettings(LoopSettings):
    pass


class Settings(FileSettings, LoopDefaults):
    model_config = FileSettings.model_config

    capacity: Capacity | None = Field(None, description="`{ rb, cpu, ue }` of the sites that give none.")
    state_dir: Path = Field(
        default_factory=lambda: user_state_path("ddrf-rapp"),
        description="The folder of the store; by default the platform's user state folder.",
    )
    history: int = Field(1000, ge=1, le=10**7, description="Decisions and actions kept for each site.")
    enb_metrics: bool = Field(True, description="False drops the per-eNB series, for large fleets.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least level logged.")
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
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

    def needs_restart(self, running: "Settings") -> str | None:
        """The first setting that differs from the running ones, and cannot be changed in place."""
        fixed = zip(self._fixed().items(), running._fixed().values(), strict=True)
        return next((name for (name, new), old in fixed if new != old), None)

    def _fixed(self) -> dict[str, object]:
        return {
            "the list of sites": set(self.sites),
            "http.listen": self.http.listen,
            "state_dir": self.state_dir,
            "mqtt": self.mqtt,
        }

    def load_models(self) -> dict[Path | None, CpuModel]:
        models: dict[Path | None, CpuModel] = {}
        for name, site in self.sites.items():
            for path in site.model_paths - models.keys():
                try:
                    models[path] = load_model(path)
                except InputError as error:
                    raise InputError(f"sites.{name}: model {error}") from error
        return models
