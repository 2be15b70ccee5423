"""The pages of docs/reference. `make reference` writes them, and records additions to the public surface."""

import json
import re
import typing
from itertools import groupby
from pathlib import Path

from pydantic_core import PydanticUndefined

from ddrf_rapp.agent.settings import AgentSettings
from ddrf_rapp.cli.help import SECTIONS
from ddrf_rapp.service.settings import Settings
from tests.support.processes import ROOT
from tests.surface.introspection import commands, served, settings, surface

SNAPSHOT = Path(__file__).with_name("surface.txt")
NOTE = "<!-- Written by `make reference`. -->\n"
SETTINGS = """# Settings

Files are TOML, and paths in them are relative to the file. Any key can come from a variable, which wins: `DDRF_PERIOD`,
`DDRF_MQTT__URL`, `DDRF_SITES__LAB__POLICY`. Variables reach only sites and eNBs whose ids are in lower case.
"""
COMMANDS = """# Commands

`ddrf COMMAND -h` explains each of a command's flags.
`ddrf --install-completion` sets up your shell to complete them.
"""
METRICS = """# Metrics

A name that ends in `_total` is a counter, and the others are gauges unless they say otherwise. `resource` is `rb`,
`cpu` or `ue`. `enb_metrics = false` drops the `ddrf_enb_` series. With more than 50 sites,
the `ddrf_site_` gauges may be half a minute and a period old. On Linux the usual process metrics come too,
as `ddrf_process_*`.
"""
SUBJECTS = {
    ("site", "enb"): "Each eNB, by `site` and `enb`",
    ("site", "carrier"): "Each carrier, by `site` and `carrier`",
    ("site",): "Each site, by `site`",
    (): "The process",
}
QUERY = re.compile(r"The query for a report's `\w+`")


def pages():
    """The text of each generated page, by its path."""
    made = {"settings": settings_page(), "commands": commands_page(), "metrics": metrics_page()}
    return {ROOT / f"docs/reference/{name}.md": NOTE + text for name, text in made.items()}


def settings_page():
    parts = [SETTINGS]
    listed = {}
    for program, model in (("serve", Settings), ("agent", AgentSettings)):
        for name, keys in groupby(settings(model), lambda each: each[0]):
            parts.append(f"### `[{name}]`\n" if name else f"## `ddrf {program}`\n")
            rows = [(f"`{key}`", _default(field), _meaning(field)) for _, key, field in keys]
            rows = _with_queries_joined(rows)
            if name == "sites.ID":
                own = [row for row in rows if row[0].strip("`") not in Settings.model_fields]
                shared = ", ".join(row[0] for row in rows if row not in own and row[0] != "`capacity`")
                parts.append(f"`capacity` is required here or at the top. A site may also override {shared}.\n")
                parts.append(table(("key", "default", "meaning"), own))
            elif name:
                parts += _once(rows, f"`[{name}]`", listed)
            else:
                parts.append(table(("key", "default", "meaning"), rows))
    return "\n".join(parts)


def commands_page():
    parts = [COMMANDS]
    for heading, names in SECTIONS.items():
        listed = [(name, each) for first in names for name, each in commands() if name.split()[1] == first]
        rows = [(f"`{each.epilog.splitlines()[-1].strip()}`", each.help) for _, each in listed]
        parts += [f"## {heading}\n", table(("example", "what it does"), rows)]
    return "\n".join(parts)


def metrics_page():
    rows = {subject: [] for subject in SUBJECTS}
    for name, kind, labels, text in served()[0]:
        assert (kind == "counter") == name.endswith("_total"), name
        subject = next(each for each in SUBJECTS if tuple(labels[: len(each)]) == each)
        further = f"{{{','.join(labels[len(subject) :])}}}" if len(labels) > len(subject) else ""
        meaning = f"{text}, as a histogram" if kind == "histogram" else text
        rows[subject].append((f"`{name}{further}`", meaning))
    parts = (f"## {heading}\n\n{table(('name', 'meaning'), rows[subject])}" for subject, heading in SUBJECTS.items())
    return "\n".join([METRICS, *parts])


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)) + "\n"


def _with_queries_joined(rows):
    """Rows of settings in which all the Prometheus queries, whose meanings differ in one word, share the last row."""
    queries = [row for row in rows if QUERY.match(row[2])]
    if not queries:
        return rows
    keys = ", ".join(row[0] for row in queries)
    meaning = QUERY.sub("The query for that field of a report", queries[0][2])
    return [*(row for row in rows if row not in queries), (keys, "", meaning)]


def _once(rows, owner, listed):
    """A table of the new rows, and a sentence that points to the others. `listed` has each row's first owner."""
    new = [row for row in rows if row not in listed]
    earlier = {}
    for row in (row for row in rows if row in listed):
        earlier.setdefault(listed[row], []).append(row[0])
    listed.update(dict.fromkeys(new, owner))
    pointers = "; ".join(f"{', '.join(names)} as for {first}" for first, names in earlier.items())
    parts = [table(("key", "default", "meaning"), new)] if new else []
    return [*parts, f"It {'also ' if new else ''}takes {pointers}.\n"] if pointers else parts


def _default(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, PydanticUndefined, ()) else f"`{json.dumps(field.default)}`"


def _meaning(field):
    if typing.get_origin(field.annotation) is not typing.Literal:
        return field.description
    choices = ", ".join(f"`{choice}`" for choice in typing.get_args(field.annotation))
    return f"{field.description} One of {choices}."


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
    # A new signature replaces its old one. A name that has gone stays recorded, until somebody deletes it by hand.
    by_name = {line.partition("(")[0]: line for line in [*SNAPSHOT.read_text().splitlines(), *surface()]}
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(by_name.values())))
