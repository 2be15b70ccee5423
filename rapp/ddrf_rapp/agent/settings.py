"""The settings of `ddrf agent`, which `ddrf profile sweep` reads too."""

from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from ddrf_rapp.adapters.cells import Slice
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.files.settings import FileSettings
from ddrf_rapp.terms import Closed, Number, TopicId

Percent = Annotated[int, Field(ge=0, le=100), Number]


class OcuduSettings(Slice):
    """The DU and the slice to cap. The DU has no command that reads a ratio, so the slice's own are repeated here."""

    url: str = Field("ws://127.0.0.1:8001", description="Its remote control socket.")
    min_ratio: Percent = Field(0, description="The slice's own `min_prb_policy_ratio`, sent with every cap.")
    dedicated_ratio: Percent = Field(0, description="Its `ded_prb_policy_ratio`, sent with every cap.")
    max_ratio: Percent = Field(
        100, description="Its `max_prb_policy_ratio`. No cap exceeds it, and a sweep ends on it."
    )
    max_missed: float = Field(
        0.05,
        gt=0,
        le=1,
        description="Where no quota binds it, a DU that misses more than this part of its slots is starved.",
    )
    mcs_table: Literal["qam256", "qam64"] = Field("qam256", description="For the PRB estimate of an FDD cell.")
    scs: Annotated[int, Field(ge=15, le=60), Number] = Field(
        15, description="An FDD cell's subcarrier spacing, in kHz."
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            parts = urlsplit(self.url)
            sound = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0 and not parts.fragment
        except ValueError:
            sound = False
        if not sound or "@" in self.url or " " in self.url:
            raise ValueError("url must look like ws://127.0.0.1:8001, with no credentials")
        if not self.dedicated_ratio <= self.min_ratio <= self.max_ratio:
            raise ValueError("dedicated_ratio must not be above min_ratio, nor min_ratio above max_ratio")
        if not self.usable_prbs:
            raise ValueError(f"max_ratio leaves the slice none of the cell's {self.prbs} PRBs")
        return self

    @property
    def usable_prbs(self) -> int:
        """The most PRBs that the slice can have."""
        return self.prbs_at(self.max_ratio)


class CgroupSettings(Closed):
    """The cgroup whose quota limits the eNB's CPU."""

    folder: Path = Field(description="The eNB's cgroup, v2 or v1.")
    idle_cpu: float = Field(ge=1, le=1e6, description="The quota never goes below this: a starved eNB collapses.")


class AgentSettings(FileSettings):
    """Which eNB the agent serves, and by what means it applies a budget."""

    site: TopicId = Field(description="The eNB's site.")
    enb: TopicId = Field(description="Its id.")
    period: float = Field(10.0, ge=0.1, le=1e6, description="Seconds between reports, and between tries of `command`.")
    command: tuple[str, ...] = Field((), description="Run when the budget changes, with no shell; it must exit with 0.")
    report_command: tuple[str, ...] = Field((), description="Prints a report as JSON, where OCUDU gives none.")
    timeout: float = Field(10.0, gt=0, le=1e6, description="Seconds that a command or OCUDU may take.")
    state_dir: Path | None = Field(
        None, description="Where it records which limits are its own. The default is the folder of the settings file."
    )
    mqtt: MqttSettings = MqttSettings()
    ocudu: OcuduSettings | None = None
    cgroup: CgroupSettings | None = None

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read the settings from a file, whose folder is the default for `state_dir`."""
        settings = super().load(path)
        return settings.model_copy(update={"state_dir": settings.state_dir or path.absolute().parent})

    @property
    def state_file(self) -> Path:
        """This agent's own file, since several agents may share a folder."""
        return Path(self.state_dir or ".", f"ddrf-agent.{self.site}.{self.enb}.json")

    @field_validator("command", "report_command", mode="before")
    @classmethod
    def _listed(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError('should be a list of the program and its arguments, such as ["apply", "--now"]')
        return given

    @model_validator(mode="after")
    def _acts(self) -> Self:
        if not (self.command or self.ocudu or self.cgroup):
            raise ValueError("there is no way to apply a budget; set command, [ocudu] or [cgroup]")
        return self
