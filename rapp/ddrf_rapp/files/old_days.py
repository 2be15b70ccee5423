"""Day format 1, which released day files and stores may have."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.control.week import BINS, DAYS, EnbWeek, Load, Week

DayBins = Annotated[list[Load], Field(min_length=BINS, max_length=BINS)]


class _EnbDay(BaseModel, extra="forbid"):
    """Format 1 had the mean load in each quarter-hour of the day, and how many days' worth of samples said so."""

    rb: DayBins
    ue: DayBins
    days: DayBins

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
