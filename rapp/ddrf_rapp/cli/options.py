"""Options that several commands share."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import SITE_POLICIES, InputError
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_rapp.units import were_cores_meant

if TYPE_CHECKING:
    from ddrf_profiling import TableOptions


log = logging.getLogger(__name__)


def number(help: str, low: float = 0, high: float = MAX_AMOUNT) -> typer.models.OptionInfo:
    """An option that takes a number. Typer's own range would clutter the help, and would let NaN through."""

    def within(given: float | list[float] | None) -> float | list[float] | None:
        for value in given if isinstance(given, list) else [given]:
            if value is not None and not low <= value <= high:
                raise typer.BadParameter(f"must be a number from {low:,.10g} to {high:,.10g}, not {value}")
        return given

    return typer.Option(help=help, callback=within, metavar="N")  # type: ignore[no-any-return]


RB = number("The resource blocks that all eNBs share. Leave it out if each cell has its own.")
CPU = number("The site's CPU, in percent of one core.")
UE = number("The site's UE slots. Leave it out if nothing limits UEs.")
POLICY = typer.Option(metavar="NAME", help=f"One of {', '.join(SITE_POLICIES)}.")

SIMULATED_POLICY = typer.Option(
    metavar="NAME", help=f"One of {', '.join(SITE_POLICIES)}; planned or unlimited; or module:function, for your own."
)

AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Model = Annotated[Path | None, typer.Option(metavar="FILE", help="A CPU model; by default the reference model.")]
Columns = Annotated[
    list[str] | None, typer.Option("--column", metavar="NAME=HEADER", help="Read a column under another header.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="A table's encoding, if it is detected wrongly.")]
UseOnly = Annotated[bool, typer.Option("--use-only", help="eNBs report the RBs that they carried, not those offered.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take a site's capacity, terms and models from these settings.")
]
SiteName = Annotated[str | None, typer.Option("--site", metavar="NAME", help="Which site of --config.")]
Seed = Annotated[int, number("Seed of the simulated traffic.")]


@dataclass(frozen=True)
class Reading:
    """The options that say how a trace is to be read."""

    columns: Columns = None
    encoding: Encoding = None
    prbs: Annotated[int | None, number("The trace gives RBs in percent of a cell of this many.", 1, 10**6)] = None
    fraction: Annotated[bool, typer.Option("--fraction", help="With --prbs: the trace gives 0.8 for 80%.")] = False
    ues: Annotated[float | None, number("The UEs of a cell, wherever the trace has none.", high=10**6)] = None
    mcs: Annotated[float | None, number("The MCS wherever the trace has none.", high=31)] = None
    scale: Annotated[float, number("Multiply the trace's RBs.", high=1000)] = 1.0

    @property
    def table(self) -> "TableOptions":
        """Those that concern any table."""
        return table_options(self.columns, self.encoding)


@dataclass(frozen=True)
class Simulating:
    """The options that say how simulated eNBs behave, and what the rApp knows of them."""

    model: Model = None
    law: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A CPU model that the simulated eNBs truly follow; by default the reference."
        ),
    ] = None
    day: Annotated[Path | None, typer.Option(metavar="FILE", help="The usual day, from `ddrf profile day`.")] = None
    use_only: UseOnly = False
    rigid: Annotated[
        bool, typer.Option("--rigid", help="eNBs starve as real DUs do, and do not keep to their CPU.")
    ] = False
    cell_prbs: Annotated[int | None, number("The PRBs of each cell. --prbs implies it.", 1, 10**4)] = None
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


def table_options(columns: list[str] | None, encoding: str | None) -> "TableOptions":
    """What `--column` and `--encoding` say."""
    from ddrf_profiling import TableOptions

    mapping = {}
    for each in columns or ():
        name, _, header = each.partition("=")
        if not header:
            raise InputError(f"--column {each}: must look like NAME=HEADER, such as cpu='CPU load'")
        mapping[name.strip().lower()] = header
    return TableOptions(mapping, encoding)


def refuse_overwriting(output: Path | None, *inputs: Path | None) -> None:
    """Raise `InputError` if a file that is to be written is one of those that are read."""
    if output and output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is an input, and would be overwritten")


def capacity_flags(rb: int | None, cpu: float | None, ue: int | None) -> dict[str, float]:
    """The parts of a capacity that were given as flags. It warns of a CPU that looks like a number of cores."""
    if cpu is not None and (question := were_cores_meant(cpu)):
        log.warning("warning: --cpu: %s", question)
    return {name: value for name, value in (("rb", rb), ("cpu", cpu), ("ue", ue)) if value is not None}
