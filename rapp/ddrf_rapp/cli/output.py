"""What commands print: JSON, and plain tables that read the same in a terminal and in a pipe."""

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import Any


def print_json(document: Any) -> None:
    from pydantic_core import to_json

    sys.stdout.buffer.write(to_json(document, inf_nan_mode="null") + b"\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """`align` has `<` or `>` for each column."""
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True)).rstrip()
        )


def counted(table: dict[str, int]) -> str:
    """How many eNBs have each state or alert."""
    return ", ".join(f"{count} {shown(name)}" for name, count in table.items() if count)


def shown(state: str) -> str:
    """An eNB's state for people. To a RAN engineer, `full` would mean saturated."""
    return "served" if state == "full" else state


def printable(text: str) -> str:
    """Names from users' files must not be able to steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def log_as_a_command() -> None:
    """A file may be opened twice, and what is wrong with it need be said only once."""
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        known = record.getMessage() in said
        said.add(record.getMessage())
        return not known

    handler = logging.StreamHandler()
    handler.addFilter(is_news)
    logging.basicConfig(format="%(message)s", level=logging.WARNING, handlers=[handler])


def log_as_a_service(level: str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING, force=True)
    logging.getLogger("ddrf_rapp").setLevel(level.upper())


def print_summaries(summaries: dict[str, dict[str, Any]], rigid: bool = False) -> None:
    """Print a table of what each policy carried. `rigid` eNBs can starve, so theirs says how often they did."""
    parts = {
        "RBs carried": "carried",
        "on time": "on_time",
        "bits carried": "carried_bits",
        "worst eNB": "worst_enb",
        "worst busy eNB": "worst_busy_enb",
    }
    if any(summary["overloaded"] for summary in summaries.values()):
        parts["steps overloaded"] = "overloaded"
    elif rigid or any(summary["starved"] for summary in summaries.values()):
        parts["steps starved"] = "starved"
    rows = [
        (
            name,
            *("-" if s[key] is None else f"{s[key]:.1%}" for key in parts.values()),
            f"{s['rb_changed_per_step']:.1f}",
        )
        for name, s in summaries.items()
    ]
    print_table(("policy", *parts, "RBs moved a step"), rows, "<>" + ">" * len(parts))
    for name, summary in summaries.items():
        if summary["fallbacks"]:
            print(f"ddrf-fill stood in for {name} in {summary['fallbacks']} decisions.")
    print_suspensions({name: summary["suspended"] for name, summary in summaries.items()})


def print_suspensions(suspended: dict[str, list[str]]) -> None:
    """Say which eNBs each policy left without a budget, and what that does to the figures."""
    for policy, enbs in suspended.items():
        if enbs:
            named = ", ".join(enbs[:5]) + (f" and {len(enbs) - 5} more" if len(enbs) > 5 else "")
            print(printable(f"{policy} suspended {named} for some or all of the time."))
    if any(suspended.values()):
        print(
            "The site is too small for every eNB's idle CPU and minimum. A little more CPU can then carry less, since"
        )
        print("it admits another eNB, whose idle CPU is taken from the others' traffic.")
