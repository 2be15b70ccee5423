"""The settings of `ddrf agent`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from ddrf_rapp.adapters.cells import Slice
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.settings_file import FileSettings
from ddrf_rapp.terms import Closed, TopicId


class OcuduSettings(Slice):
    url: str = Field("ws://127.0.0.1:8001", pattern=r"^wss?://[^@\s]+$", description="Its remote control socket.")


class CgroupSettings(Closed):
    folder: Path = Field(description="The eNB's cgroup, v2 or v1.")
    idle_cpu: float = Field(ge=1, le=1e6, description="The quota never goes below this: a starved eNB collapses.")


class AgentSettings(FileSettings):
    site: TopicId = Field(description="The eNB's site.")
    enb: TopicId = Field(description="Its id.")
    period: float = Field(10.0, ge=0.1, le=1e6, description="Seconds between reports, and between tries at a budget.")
    command: tuple[str, ...] = Field((), description="Run for each budget, with no shell; it must exit with 0.")
    report_command: tuple[str, ...] = Field((), description="Prints a report as JSON, where OCUDU gives none.")
    timeout: float = Field(10.0, gt=0, le=1e6, description="Seconds that a command or OCUDU may take.")
    mqtt: MqttSettings = MqttSettings()
    ocudu: OcuduSettings | None = None
    cgroup: CgroupSettings | None = None

    @model_validator(mode="after")
    def _acts(self) -> Self:
        if not (self.command or self.ocudu or self.cgroup):
            raise ValueError("there is no way to apply a budget; set command, [ocudu] or [cgroup]")
        return self
