"""`ddrf pull`"""

import logging
import math
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.output import printable
from ddrf_rapp.cli.remote import Until, moment, span_seconds
from ddrf_rapp.errors import RunError

if TYPE_CHECKING:
    from ddrf_rapp.adapters.prometheus import Fault
    from ddrf_rapp.control.messages import Report

log = logging.getLogger(__name__)

_PAGE_STEPS = 1000  # Prometheus allows 11,000, but a whole fleet's series come with each
_MOST_STEPS = 1_000_000
_MOST_NAMED = 10


def pull(
    site: Annotated[str, typer.Argument(help="One of the sites in the settings.")],
    config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, with their [prometheus] queries.")],
    since: Annotated[str, typer.Option(metavar="TIME", help="From then: 2027-01-31T18:00Z, or 2h or 7d ago.")] = "7d",
    until: Until = None,
    step: Annotated[
        str, typer.Option(metavar="SPAN", help="The time from one row to the next, as in 30s or 1h.")
    ] = "5m",
) -> None:
    """Print a site's past load from Prometheus, as a trace."""
    from rich.console import Console
    from rich.progress import track

    from ddrf_profiling.tables import write_rows
    from ddrf_rapp.adapters.http import HttpError
    from ddrf_rapp.adapters.prometheus import Assembler, Prometheus
    from ddrf_rapp.service.settings import Settings

    settings = Settings.load(config)
    if site not in settings.sites:
        raise InputError(f"{config}: has no site {site[:64]!r}, only {', '.join(list(settings.sites)[:20])}")
    if (source := settings.prometheus) is None:
        raise InputError(f"{config}: [prometheus] is missing; `ddrf config init --source prometheus` prints one")
    start, steps, seconds = _window(since, until, step)
    faults: Counter[tuple[str | None, str]] = Counter()

    def note(fault: "Fault") -> None:
        if fault.site == site:
            faults[fault.enb, "its series is stale" if fault.kind == "stale" else fault.detail] += 1

    sites = {name: each for name, each in settings.sites.items() if name == site or each.source == "prometheus"}
    prometheus = Prometheus(source)
    assembler = Assembler(source, {site: sites[site]} | sites, note)
    fields = source.queries.keys() | source.constants.keys()
    extras = [name for name in ("cpu_used", "rb_used", "ue_used") if name in fields and name != source.load]
    header: list[str] | None = ["time", "enb", "rb", "ue", "mcs", *(name.replace("cpu_used", "cpu") for name in extras)]
    for first in track(range(0, steps, _PAGE_STEPS), "Pulling", console=Console(stderr=True)):
        try:
            page = prometheus.between(
                start + first * seconds, start + min(first + _PAGE_STEPS - 1, steps - 1) * seconds, seconds
            )
        except HttpError as error:
            raise (InputError if error.status in (400, 422) else RunError)(str(error)) from error
        rows = [
            (_stamp(now), enb, *_load(report), *(getattr(report, name) for name in extras))
            for now, answers in page.items()
            for owner, enb, report in assembler.reports(answers, now, seconds)
            if owner == site
        ]
        if rows:
            write_rows(sys.stdout, header, rows)
            header = None
    named = [f"{enb or site}: {detail}, in {count} step(s)" for (enb, detail), count in faults.most_common(_MOST_NAMED)]
    if header:
        cause = f": {named[0]}" if named else "; try the queries in Prometheus itself"
        raise InputError(f"{source.url} has no load of {site} in that time{cause}")
    for each in named:
        log.warning("warning: %s", printable(each))
    if len(faults) > _MOST_NAMED:
        log.warning("warning: and %d more such faults", len(faults) - _MOST_NAMED)


def _window(since: str, until: str | None, step: str) -> tuple[float, int, float]:
    """The first time, which is a multiple of the step; the number of steps; and the seconds of one."""
    if not (seconds := span_seconds(step)):
        raise InputError(f"--step {step}: must look like 30s, 5m or 1h")
    first, last = (
        datetime.fromisoformat(each).timestamp() if each else time.time()
        for each in (moment("--since", since), moment("--until", until))
    )
    start = math.ceil(first / seconds) * seconds
    if (steps := int((last - start) // seconds) + 1) < 1:
        raise InputError(f"--since {since}: leaves no step of {step} before the end")
    if steps > _MOST_STEPS:
        raise InputError(f"--step {step}: gives {steps:,} steps, more than the limit of {_MOST_STEPS:,}")
    return start, steps, seconds


def _stamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%FT%TZ}"


def _load(report: "Report") -> tuple[float | None, ...]:
    from ddrf_profiling.internal import one_direction

    rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs)
    return report.rb_used if rb is None else rb, report.ue, mcs
