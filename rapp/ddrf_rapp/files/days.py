"""Day files, which have a site's load over one week: made from a trace, written as JSON, and read back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ddrf_policies import InputError
from ddrf_policies.internal import writing_to
from ddrf_profiling.documents import explain, parse_json
from ddrf_profiling.text import read_text
from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.control.week import BINS, DAY_FORMAT, DAYS, LONGEST_STEP, EnbWeek, Load, Week, WeeklyLoads
from ddrf_rapp.errors import naming_file
from ddrf_rapp.terms import topic_id
from ddrf_simulator import Trace


def day_of(trace: Trace, utc_offset: float = 0.0) -> Week:
    """The last week of a trace, whose times are `utc_offset` hours ahead of UTC. Each row's time starts its step."""
    step = trace.step_seconds
    if step is None or trace.seconds is None or step > LONGEST_STEP:
        raise InputError("has no time of day: its times must be dates, clock times or epoch seconds, 1 s to 6 h apart")
    if len(trace.enbs) > MAX_MEMBERS:
        raise InputError(f"has {len(trace.enbs):,} eNBs, more than the limit of {MAX_MEMBERS:,} a site")
    week = WeeklyLoads()
    for start, rb, ue in zip(trace.seconds - 3600 * utc_offset, trace.rb, trace.ue, strict=True):
        lengths = np.where(np.isnan(rb), 0.0, step)
        week.learn(trace.enbs, start + lengths, lengths, np.sqrt((rb, np.ceil(ue))))
    return week.dump()


def with_topic_ids(week: Week) -> Week:
    """A week with its eNBs renamed to ids that are valid in an MQTT topic, as the service needs them."""
    names: dict[str, str] = {}
    for name in week.enbs:
        other = names.setdefault(topic_id(name), name)
        if other != name:
            raise InputError(f"{other!r} and {name!r} would both have the id {topic_id(name)}; rename one")
    return week.model_copy(update={"enbs": {new: week.enbs[old] for new, old in names.items()}})


def for_cells(week: Week, names: Iterable[str]) -> Week:
    """The part of a week that concerns the cells of a trace, under the trace's names for them."""
    found = {name: week.enbs.get(name) or week.enbs.get(topic_id(name)) for name in names}
    return week.model_copy(update={"enbs": {name: each for name, each in found.items() if each}})


def read_day(path: Path) -> Week:
    """The week in a day file of any format."""
    text = read_text(path, limit=32 * 2**20)
    with naming_file(path):
        document = parse_json(text)
        version = document.get("format") if isinstance(document, dict) else None
        if isinstance(version, int) and version > DAY_FORMAT:
            raise InputError(f"has day format {version}, and this release reads up to {DAY_FORMAT}")
        try:
            return week_from(document)
        except ValidationError as error:
            raise InputError(f"is not a file from `ddrf profile day`: {explain(error)}") from error


def write_day(day: Week, path: Path) -> None:
    """Write a day file in the newest format."""
    with writing_to(path):
        path.write_text(day.model_dump_json() + "\n", encoding="utf-8")


# Day format 1, which released day files and stores may have

_DayBins = Annotated[list[Load], Field(min_length=BINS, max_length=BINS)]


class _EnbDay(BaseModel, extra="forbid"):
    """Format 1 had the mean load in each quarter-hour of the day, and how many days' worth of samples said so."""

    rb: _DayBins
    ue: _DayBins
    days: _DayBins

    def repeated(self, loads: list[float]) -> list[float | None]:
        """A week of loads, in which each quarter-hour's mean fills as many days as it was sampled on."""
        return [
            load if day < days_sampled else None
            for day in range(DAYS)
            for load, days_sampled in zip(loads, self.days, strict=True)
        ]


class _Day(BaseModel):
    """A whole day file of format 1."""

    model_config = ConfigDict(extra="forbid", title="Week")

    format: Literal[1]
    enbs: dict[str, _EnbDay] = Field(max_length=MAX_MEMBERS)


def week_from(document: Any) -> Week:
    """The week in a document of either format. A mean day stands for as many days as it was taken from."""
    if not (isinstance(document, dict) and document.get("format") == 1):
        return Week.model_validate(document)
    days = _Day.model_validate(document).enbs
    weeks = {name: EnbWeek(rb=day.repeated(day.rb), ue=day.repeated(day.ue)) for name, day in days.items()}
    return Week(format=2, enbs=weeks)
