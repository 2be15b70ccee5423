"""What commands print: JSON, plain tables that read the same in a terminal and in a pipe, and the log."""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MOST_NAMED = 5


def print_json(document: Any) -> None:
    """Print a document or a model as one line of JSON, with null for NaN and infinity."""
    from pydantic_core import to_json

    sys.stdout.buffer.write(to_json(document, inf_nan_mode="null") + b"\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """Print rows in columns. `align` has `<` or `>` for each column."""
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True)]
        print("  ".join(cells).rstrip())


def printable(text: str) -> str:
    """Text with its control characters escaped, since names from users' files must not steer a terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def first_few(names: Sequence[str]) -> str:
    """The first names of a list, and how many more it has, as in `a, b, c, d, e and 2 more`."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def state_label(state: str) -> str:
    """An eNB's state for people. To a RAN engineer, `full` would mean saturated."""
    return "served" if state == "full" else state


def counts_label(counts: Mapping[str, int]) -> str:
    """How many eNBs have each state or alert, as in `3 served, 1 capped`."""
    return ", ".join(f"{count} {state_label(name)}" for name, count in counts.items() if count)


def print_summaries(summaries: dict[str, dict[str, Any]], rigid: bool = False) -> None:
    """Print a table of what each policy carried. `rigid` eNBs can starve, so theirs says how often they did."""
    columns = {
        "RBs carried": "carried",
        "on time": "on_time",
        "bits carried": "carried_bits",
        "worst eNB": "worst_enb",
        "worst busy eNB": "worst_busy_enb",
    }
    if any(summary["overloaded"] for summary in summaries.values()):
        columns["steps overloaded"] = "overloaded"
    elif rigid or any(summary["starved"] for summary in summaries.values()):
        columns["steps starved"] = "starved"
    for header, like in (("on time", "carried"), ("worst busy eNB", "worst_enb")):
        if all(summary[columns[header]] == summary[like] for summary in summaries.values()):
            del columns[header]  # it would only repeat another

    rows = []
    for name, summary in summaries.items():
        percentages = ["-" if summary[key] is None else f"{summary[key]:.1%}" for key in columns.values()]
        rows.append((name, *percentages, f"{summary['rb_changed_per_step']:.1f}"))
    print_table(("policy", *columns, "RBs moved a step"), rows, "<>" + ">" * len(columns))

    for name, summary in summaries.items():
        if summary["fallbacks"]:
            print(f"ddrf-fill stood in for {name} in {summary['fallbacks']} decisions.")
    print_suspensions({name: summary["suspended"] for name, summary in summaries.items()})


def print_suspensions(suspended: dict[str, list[str]]) -> None:
    """Say which eNBs each policy left without a budget, and what that does to the figures."""
    for policy, enbs in suspended.items():
        if enbs:
            print(printable(f"{policy} suspended {first_few(enbs)} for some or all of the time."))
    if any(suspended.values()):
        print(
            "The site is too small for every eNB's idle CPU and minimum. A little more CPU can then carry less, since\n"
            "it admits another eNB, whose idle CPU is taken from the others' traffic."
        )


def log_as_a_command() -> None:
    """Log bare warnings, each only once: a file may be opened twice, and has the same faults both times."""
    logged: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in logged:
            return False
        logged.add(message)
        return True

    handler = logging.StreamHandler()
    handler.addFilter(is_new)
    logging.basicConfig(format="%(message)s", level=logging.WARNING, handlers=[handler])


def log_as_a_service(level: str) -> None:
    """Log with times and levels, as a long-running process must. Libraries log only their warnings."""
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING, force=True)
    logging.getLogger("ddrf_rapp").setLevel(level.upper())
