"""What `--help` adds to each command's own words: its place in the list of commands, and an example."""

from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

Command = Callable[..., None]

SECTIONS = {
    "Start here": ("demo", "manual", "config"),
    "Study a site": ("place", "compare", "size", "simulate", "pull", "profile"),
    "Run": ("serve", "agent", "reload", "store", "site"),
    "Watch": ("status", "explain", "report", "history", "what-if", "export"),
    "Steer": ("observe", "withdraw", "freeze", "resume", "pin", "unpin", "release", "maintenance"),
    "Research": ("allocate", "solve", "evaluate"),
}

_EXAMPLES = {
    "demo": "demo --keep-running",
    "manual": "manual ddrf-manual",
    "init": "config init --kind server --source prometheus > ddrf.toml",
    "check": "config check ddrf.toml",
    "place": "place kpi.csv --prbs 100 --server-cpu 800 --model cpu.json --out plan",
    "compare": "compare kpi.csv --prbs 100 --cpu 800 --kind server",
    "size": "size kpi.csv --prbs 100 --config ddrf.toml --plot size.png",
    "simulate": "simulate --cell-prbs 50 --cpu 510 --kind server",
    "pull": "pull lab --config ddrf.toml --since 7d > week.csv",
    "sweep": "profile sweep --config agent.toml -o samples.csv",
    "day": "profile day kpi.csv --prbs 100 -o day.json",
    "fit": "profile fit samples.csv -o cpu.json",
    "predict": "profile predict cpu.json loads.csv",
    "show": "profile show cpu.json --mcs 20",
    "serve": "serve --config ddrf.toml",
    "agent": "agent --config agent.toml",
    "reload": "reload --token-file token",
    "backup": "store backup backup.sqlite3 --token-file token",
    "recover": "store recover --config ddrf.toml --from backup.sqlite3",
    "site": "site --config ddrf.toml --cell-prbs 100 --use-only --scale 3",
    "status": "status --trouble --watch",
    "explain": "explain lab north",
    "report": "report lab --since 7d --out lab-report",
    "history": "history lab --since 14:05",
    "what_if": "what-if lab --cpu 1200",
    "export": "export lab trace --since 7d > week.csv",
    "observe": "observe lab --off --token-file token",
    "withdraw": "withdraw lab --token-file token",
    "freeze": "freeze lab --token-file token",
    "resume": "resume lab --token-file token",
    "pin": "pin lab north --rb 20 --ue 4 --until 2h --token-file token",
    "unpin": "unpin lab north --token-file token",
    "release": "release lab north --token-file token",
    "maintenance": "maintenance lab north --until 2h --token-file token",
    "allocate": "allocate site.json --policy ddrf-fill",
    "solve": "solve problem.json --policy all",
    "evaluate": "evaluate --quick --out evaluation",
}


class SectionedGroup(TyperGroup):
    """Lists commands under headings, each with its whole first sentence."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        is_subgroup = ctx.parent is not None
        sections = {"Commands": tuple(self.commands)} if is_subgroup else SECTIONS
        for heading, names in sections.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{name:11}", self.commands[name].get_short_help_str(200)) for name in names])


def group(summary: str, *commands: Command, epilog: str | None = None) -> typer.Typer:
    """A group of commands whose help is plain text, and ends with an example."""
    app = typer.Typer(
        cls=SectionedGroup,
        help=summary,
        epilog=epilog,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in commands:
        example = _EXAMPLES[command.__name__]
        app.command(epilog=f"\b\nExample:\n  ddrf {example}")(command)  # \b keeps the lines as they are
    return app
