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
from ddrf_profiling.tables import write_csv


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


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
