"""What `--help` adds to each command's own words: its place in the list of commands, and an example."""

from typing import Any

import typer
from typer.core import TyperGroup

SECTIONS = {
    "Start here": ("demo", "manual", "config"),
    "Study a site": ("place", "compare", "size", "simulate", "pull", "profile"),
    "Run": ("serve", "agent", "reload", "store", "site"),
    "Watch": ("status", "explain", "report", "history", "what-if", "export"),
    "Steer": ("observe", "withdraw", "freeze", "resume", "pin", "unpin", "release", "maintenance"),
    "Research": ("allocate", "solve", "evaluate"),
}


class SectionedGroup(TyperGroup):
    """Lists commands under headings, each with its whole first sentence."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        is_subgroup = ctx.parent is not None
        sections = {"Commands": tuple(self.commands)} if is_subgroup else SECTIONS
        for heading, names in sections.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{name:11}", self.commands[name].get_short_help_str(200)) for name in names])


def group(summary: str, epilog: str | None = None) -> typer.Typer:
    """A group of commands whose help is plain text."""
    return typer.Typer(
        cls=SectionedGroup,
        help=summary,
        epilog=epilog,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def example(arguments: str) -> str:
    """The epilog of a command's help, which shows `ddrf` with these arguments."""
    return f"\b\nExample:\n  ddrf {arguments}"  # \b keeps the lines as they are
