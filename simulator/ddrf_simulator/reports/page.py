"""Write a report: each table as CSV, each figure as PNG, and one HTML page that needs neither."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from ddrf_policies import InputError
from ddrf_policies.internal import writing_to
from ddrf_profiling.tables import write_csv

# The words of a report, explained for a reader to whom it was forwarded.
_MEANINGS = {
    "eNB": "One virtual base station, or one slice of a cell.",
    "cell": "One carrier of one sector. Its software, the DU, runs on a server.",
    "cap": "A limit on the RBs that a cell may use. It costs some traffic, and saves the CPU of that.",
    "rApp": "The service that sets caps when a server is about to be overloaded, and lifts them afterwards.",
    "RB": "A resource block, the unit of radio capacity. Traffic is counted in RBs.",
    "CPU": "Processor time, where 100 is one core. An eNB can use RBs and users only if it has the CPU that they cost.",
    "carried": "The part of the RBs that were wanted which was used, whichever resource held the rest back.",
    "on time": "The part of the RBs that were wanted which was used, and not while a lack of CPU broke deadlines.",
    "inferred": "The eNB reports only its use, so the demand behind its cap is an estimate, which tends to be too low.",
    "capped": "The time for which a budget, or a lack of CPU, held an eNB below its demand.",
    "CPU needed": "The CPU that would have covered the whole demand for 99% of the time.",
    "worst eNB": "The eNB that carried the least part of its demand. A busy one is offered an RB a step or more.",
    "ddrf-fill": "The rApp's policy. It serves small eNBs in full, and gives the others equal shares of what is short.",
    "planned": "Fixed budgets, in proportion to each eNB's busy load over the whole time, so chosen with hindsight.",
    "unlimited": "No caps at all, on shared cores. It is what an operator gets by doing nothing.",
    "static": "An equal, fixed share for each eNB.",
    "pf-fill": "Every eNB gets the same part of its demand.",
    "mmf": "Each resource is shared equally by itself, with no regard to the CPU that RBs and users cost.",
}


class ReportTable(NamedTuple):
    """A table of a report, also written as `name`.csv. The first `text_columns` are words, and the others figures.

    The columns with a header in `csv_only` are left off the page.
    """

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1
    csv_only: Sequence[str] = ()

    def shown(self, row: Sequence[object]) -> list[object]:
        """The cells of a row that go on the page."""
        return [cell for name, cell in zip(self.header, row, strict=True) if name not in self.csv_only]


class Picture(NamedTuple):
    """A figure of a report, also written as figures/`name`.png."""

    name: str
    caption: str
    figure: Figure


class Section(NamedTuple):
    """A heading of a report, with a paragraph, and then its tables and pictures."""

    title: str
    text: str
    parts: Sequence[ReportTable | Picture]


def as_percent(part: float | None) -> str:
    """A fraction as a cell of a table whose header has the percent sign. None is blank."""
    return "" if part is None else f"{100 * part:.1f}"


def prepare_folder(folder: Path) -> None:
    """Make a report's folder. Call it before the work, so that a bad path wastes none."""
    try:
        (folder / "figures").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from error


def write_report(folder: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    """Write report.html, and its tables and pictures, into a folder that `prepare_folder` has made."""
    images = {}
    for part in (part for section in sections for part in section.parts):
        if isinstance(part, ReportTable):
            write_csv(folder / f"{part.name}.csv", part.header, part.rows)
            continue
        png = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # a name may have letters that the font lacks
            part.figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
        _write(folder / "figures" / f"{part.name}.png", png.getvalue())
        images[part.name] = base64.b64encode(png.getvalue()).decode()
    template = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("report.html")
    page = template.render(title=title, lead=lead, sections=sections, images=images)
    _write(folder / "report.html", page.encode(errors="replace"))


def terms(*words: str) -> Section:
    """A section that explains those of these words that need it."""
    rows = [(word, _MEANINGS[word]) for word in words if word in _MEANINGS]
    return Section("Terms", "", [ReportTable("terms", ("term", "meaning"), rows, 2)])


def assumptions_section(sentences: Sequence[str]) -> Section:
    """The section that says what a study's answer rests on."""
    table = ReportTable("assumptions", ("assumption",), [(sentence,) for sentence in sentences])
    return Section("What this rests on", "", [table])


def model_named(name: str) -> str:
    """A CPU model in a sentence, by its file's name or as `reference`."""
    if name == "reference":
        return "the reference CPU model, which was measured on another eNB with 1 to 4 users"
    return f"the CPU model in {name}"


def _write(path: Path, content: bytes) -> None:
    with writing_to(path):
        path.write_bytes(content)
