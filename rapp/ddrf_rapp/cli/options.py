"""The options that several commands share, and how their text becomes values."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from datetime import UTC, datetime, timedelta
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ddrf_policies import SITE_POLICIES, InputError
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_rapp.units import warn_if_cores_were_meant

if TYPE_CHECKING:
    from ddrf_profiling import TableOptions

DEFAULT_URL = "http://127.0.0.1:8080"

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}


def number(help: str, low: float = 0, high: float = MAX_AMOUNT) -> typer.models.OptionInfo:
    """An option that takes a number. Typer's own range would clutter the help, and would let NaN through."""

    def within(given: float | list[float] | None) -> float | list[float] | None:
        values: Sequence[float | None] = given if isinstance(given, list) else [given]
        for value in values:
            if value is not None and not low <= value <= high:
                raise typer.BadParameter(f"must be a number from {low:,.10g} to {high:,.10g}, not {value}")
        return given

    return typer.Option(help=help, callback=within, metavar="N")  # type: ignore[no-any-return]


# A site, and the policy that divides it.
Rb = Annotated[int | None, number("The resource blocks that all eNBs share. Leave it out if each cell has its own.")]
Cpu = Annotated[float | None, number("The site's CPU, in percent of one core.")]
Ue = Annotated[int | None, number("The site's UE slots. Leave it out if nothing limits UEs.")]
Policy = Annotated[str | None, typer.Option(metavar="NAME", help=f"One of {', '.join(SITE_POLICIES)}.")]
Model = Annotated[Path | None, typer.Option(metavar="FILE", help="A CPU model; by default the reference model.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take a site's capacity, terms and models from these settings.")
]
SiteName = Annotated[str | None, typer.Option("--site", metavar="NAME", help="Which site of --config.")]

# Input and output.
Columns = Annotated[
    list[str] | None, typer.Option("--column", metavar="NAME=HEADER", help="Read a column under another header.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="A table's encoding, if it is detected wrongly.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]

# Simulations.
TraceArgument = Annotated[Path, typer.Argument(help="Offered load, as for `simulate`.")]
Enbs = Annotated[int, number("How many eNBs to simulate, without a trace.", 1, 1000)]
UseOnly = Annotated[bool, typer.Option("--use-only", help="eNBs report the RBs that they carried, not those offered.")]
CellPrbs = Annotated[int | None, number("The PRBs of each cell. --prbs implies it.", 1, 10**4)]
Uplink = Annotated[
    float | None, number("The uplink's RBs over the downlink's, for a model of both directions; by default 1.", high=10)
]
Seed = Annotated[int, number("Seed of the simulated traffic.")]
Jobs = Annotated[int | None, number("Processes to use; by default one a core.", 1, 1024)]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]

# A running service.
SiteId = Annotated[str, typer.Argument(help="The site's id.")]
EnbId = Annotated[str, typer.Argument(help="The eNB's id.")]
Url = Annotated[str, typer.Option("--url", envvar="DDRF_URL", metavar="URL", help="The running service.")]
TokenFile = Annotated[
    Path | None,
    typer.Option(envvar="DDRF_HTTP__TOKEN_FILE", metavar="FILE", help="Holds the token; or set DDRF_HTTP__TOKEN."),
]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Only from then: 2027-01-31T18:00Z, 14:05 local time, or 90m, 2h or 7d ago."),
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Only until then.")]


@dataclass(frozen=True)
class TraceOptions:
    """The options that say how a trace is to be read."""

    columns: Columns = None
    encoding: Encoding = None
    prbs: Annotated[int | None, number("The trace gives RBs in percent of a cell of this many.", 1, 10**6)] = None
    fraction: Annotated[bool, typer.Option("--fraction", help="With --prbs: the trace gives 0.8 for 80%.")] = False
    ues: Annotated[float | None, number("The UEs of a cell, wherever the trace has none.", high=10**6)] = None
    mcs: Annotated[float | None, number("The MCS wherever the trace has none.", high=31)] = None
    scale: Annotated[float, number("Multiply the trace's RBs alone, to correct their unit.", high=1000)] = 1.0
    growth: Annotated[float, number("Multiply the trace's RBs and UEs: 1.3 is 30% more.", 0.01, 1000)] = 1.0

    @property
    def table(self) -> "TableOptions":
        """The options for reading any table, whether or not it is a trace."""
        return table_options(self.columns, self.encoding)


@dataclass(frozen=True)
class SimulationOptions:
    """The options that say how simulated eNBs behave, and what the rApp knows of them."""

    model: Model = None
    law: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="What the simulated eNBs truly cost, if not as --model says: a model, or `reference`."
        ),
    ] = None
    uplink: Uplink = None
    kind: Annotated[
        Literal["server", "ideal"] | None,
        typer.Option(
            metavar="NAME",
            help="`server` has real DUs on shared cores: --use-only, --rigid and --shared-cpu. `ideal` eNBs report "
            "their demand and keep to their CPU. By default they are real with --config, and otherwise ideal.",
        ),
    ] = None
    day: Annotated[Path | None, typer.Option(metavar="FILE", help="The usual day, from `ddrf profile day`.")] = None
    use_only: UseOnly = False
    rigid: Annotated[
        bool, typer.Option("--rigid", help="eNBs starve as real DUs do, and do not keep to their CPU.")
    ] = False
    cell_prbs: CellPrbs = None
    shared_cpu: Annotated[
        bool, typer.Option("--shared-cpu", help="The DUs share their cores, and an overload starves them all.")
    ] = False
    risk: Annotated[
        float | None,
        number("With shared cores, cut as deep as it takes to keep the chance of an overload within this.", 0, 0.5),
    ] = None

    @property
    def files(self) -> tuple[Path | None, ...]:
        """The files that these options read."""
        return self.model, self.law, self.day


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of each dataclass among a command's parameters as options, and pass them on as that class.

    Several commands can then share a list of options, though Typer wants each as a parameter of the command itself.
    """
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in inspect.signature(group).parameters})
        command(**given)

    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def table_options(columns: list[str] | None, encoding: str | None) -> "TableOptions":
    """How to read a table, from `--column` and `--encoding`."""
    from ddrf_profiling import TableOptions

    mapping = {}
    for each in columns or ():
        name, _, header = each.partition("=")
        if not header:
            raise InputError(f"--column {each}: must look like NAME=HEADER, such as cpu='CPU load'")
        mapping[name.strip().lower()] = header
    return TableOptions(mapping, encoding)


def capacity_flags(rb: int | None, cpu: float | None, ue: int | None) -> dict[str, float]:
    """The parts of a capacity that were given as flags. It warns of a CPU that looks like a number of cores."""
    if cpu is not None:
        warn_if_cores_were_meant("--cpu", cpu)
    flags = {"rb": rb, "cpu": cpu, "ue": ue}
    return {name: value for name, value in flags.items() if value is not None}


def time_flag(flag: str, text: str, ahead: bool = False) -> datetime:
    """The time that a flag gives. A span such as `2h`, or a time of day, is past unless `ahead`."""
    try:
        return _parse_time(text, ahead)
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text}: must look like 2027-01-31T18:00Z, 14:05 or 90m") from None


def _parse_time(text: str, ahead: bool) -> datetime:
    seconds = span_seconds(text)
    if seconds is not None:
        return datetime.now(UTC) + timedelta(seconds=seconds if ahead else -seconds)

    clock = re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text)
    if not clock:
        return datetime.fromisoformat(text).astimezone()

    now = datetime.now().astimezone()
    today = now.replace(hour=int(clock[1]), minute=int(clock[2]), second=int(clock[3] or 0), microsecond=0)
    if ahead and today < now:
        return today + timedelta(days=1)
    if not ahead and today > now:
        return today - timedelta(days=1)
    return today


def span_seconds(text: str) -> int | None:
    """The length of a span such as `90m`, or None if the text is no span."""
    span = re.fullmatch(r"(\d{1,6})([smhdw])", text)
    return int(span[1]) * _UNIT_SECONDS[span[2]] if span else None


def refuse_overwriting(output: Path | None, *inputs: Path | None) -> None:
    """Raise `InputError` if a file that is to be written is one of those that are read."""
    if output and output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is an input, and would be overwritten")


def check_topic_ids(*names: str) -> None:
    """Raise `InputError` if the name of a site or an eNB cannot be a level of an MQTT topic."""
    from ddrf_rapp.terms import TOPIC_ID

    for name in names:
        if not re.fullmatch(TOPIC_ID, name):
            raise InputError(f"{name!r} cannot be part of an MQTT topic; an id must match {TOPIC_ID}")
