"""`ddrf profile sweep`"""

import os
import shlex
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.errors import RunError


def sweep(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The agent's settings, with `[ocudu]`.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the samples.")],
    ratios: Annotated[str, typer.Option(metavar="LIST", help="The PRB ratios to step through.")] = "5,20,40,60,80,100",
    command: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Sets up each load from DDRF_UE and DDRF_MCS, and exits. No shell runs it."),
    ] = None,
    ue: Annotated[str | None, typer.Option(metavar="LIST", help="The numbers of UEs for the command.")] = None,
    mcs: Annotated[str | None, typer.Option(metavar="LIST", help="The MCS values for the command.")] = None,
    seconds: Annotated[float, options.number("How long each sample is measured.", 0.01, 3600)] = 5.0,
    timeout: Annotated[float, options.number("Seconds that the command, or the DU's restart, may take.", 0.01)] = 60.0,
) -> None:
    """Measure a running DU's CPU at several PRB ratios, for `ddrf profile fit`. Stop its agent first."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from ddrf_rapp.agent.cgroup import Cgroup
    from ddrf_rapp.agent.ocudu.du import Du
    from ddrf_rapp.agent.settings import AgentSettings
    from ddrf_rapp.agent.sweep import Reading, Sweep, SweepPlan
    from ddrf_rapp.tasks import Tasks

    settings = AgentSettings.load(config)
    if settings.ocudu is None:
        raise InputError(f"{config}: [ocudu] is missing, and a sweep needs the DU's socket")
    _check_output(output)
    percents = sorted({min(each, settings.ocudu.max_ratio) for each in _numbers("--ratios", ratios, 1, 100)})
    plan = SweepPlan(percents, _loads(ue, mcs, command), _arguments(command), seconds, timeout)
    with Tasks() as tasks:
        tasks.stop_on_signals(on_hang_up=tasks.stop_soon)
        cgroup = Cgroup(settings.cgroup) if settings.cgroup else None
        measuring = Sweep(Du(settings.ocudu, settings.timeout), cgroup, plan, tasks.stop)
        console = Console(stderr=True, highlight=False)
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
            steps = bar.add_task("Measuring", total=len(plan.loads) * len(percents))

            def show(reading: Reading) -> None:
                line = "ratio {ratio:3}%: {ue:2} UE, {rb_used:5.1f} RB at MCS {mcs:2.0f} took {cpu_used:5.1f} CPU"
                console.print(line.format(**reading))
                bar.advance(steps)

            measuring.run(output, show)
    _conclude(measuring.samples, output)


def _conclude(samples: list[dict[str, float]], output: Path) -> None:
    if not samples:
        raise RunError("every sample ran into the cgroup's quota, so none was kept")
    print(f"{output} has {len(samples)} samples. Next: ddrf profile fit {shlex.quote(str(output))} -o cpu.json")
    if max(each["rb_used"] for each in samples) < min(each["rb_used"] for each in samples) + 2:
        print("The RBs hardly varied. The cell needs more traffic than it can carry, in the slice that is capped.")


def _check_output(output: Path) -> None:
    if output.exists():
        raise InputError(f"{output}: exists already, and its samples would be lost; choose another name")
    if not os.access(output.parent, os.W_OK) or not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written, since {output.parent} is no folder that is open to you")


def _loads(ue: str | None, mcs: str | None, command: str | None) -> list[dict[str, int]]:
    if (ue or mcs) and not command:
        raise InputError("--ue and --mcs need a --command that sets them up, since the DU has no way to")
    given = {"ue": (ue, 10_000), "mcs": (mcs, 31)}
    varied = {name: _numbers(f"--{name}", text, 0, high) for name, (text, high) in given.items() if text}
    return [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]


def _arguments(command: str | None) -> list[str]:
    from ddrf_rapp.agent.commands import check_command

    try:
        arguments = shlex.split(command or "")
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()}") from error
    check_command("--command", arguments)
    return arguments


def _numbers(flag: str, text: str, low: int, high: int) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 9 and low <= int(part) <= high for part in parts):
        raise InputError(f"{flag} {text}: must be whole numbers from {low} to {high}, with commas between them")
    return [int(part) for part in parts]
