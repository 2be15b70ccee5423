"""The answers of the API, beside those of `control.status` and `service.report`.

The command line parses these same models. They are apart from the routes so that it need not import FastAPI.
Their names are published in the OpenAPI document.
"""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

from ddrf_profiling import CpuModel
from ddrf_rapp.control.status import SiteSummary
from ddrf_rapp.service.report import SiteReport


@dataclass
class Overview:
    time: float
    problems: list[str]
    sites: list[SiteSummary]
    refused_reload: str | None


@dataclass
class Report:
    """What the sites have lost until `time`, the worst first."""

    time: float
    sites: list[SiteReport]


@dataclass
class Setup:
    """What a replay of a site must know beside its load. Its eNBs are `rigid` unless they keep to their CPU."""

    model: CpuModel
    shared_cpu: bool
    risk: float | None
    rigid: bool


class Quantities(BaseModel):
    """RBs, CPU and UEs, each of which is null where it is unknown or unlimited."""

    rb: int | float | None
    cpu: int | float | None
    ue: int | float | None


class LimitChange(BaseModel):
    """An eNB's limit before and after a change. Null is no limit at all."""

    id: str
    before: Quantities | None
    after: Quantities | None


class Done(BaseModel):
    """`harmed` are the other eNBs that the change suspends or starves. A dry run has its `changes` too."""

    detail: str
    harmed: tuple[str, ...] = ()
    changes: list[LimitChange] = []


class SeriesPoint(BaseModel):
    """The load of a site or of one eNB at one time. Only a site has a `capacity`. A gap is a time with no data."""

    time: float
    demand: Quantities
    budget: Quantities
    use: Quantities
    capacity: Quantities | None
    published: bool
    after_gap: bool


class EnbDecision(BaseModel):
    """One eNB's part in a decision. `answer` is what the policy returned, and `budget` the eNB's target."""

    id: str
    state: str
    reason: str
    demand: Quantities | None
    answer: Quantities | None
    budget: Quantities
    use: Quantities | None


class BudgetChange(BaseModel):
    """An eNB's target before and after a decision. A new eNB had none before."""

    before: Quantities | None = Field(alias="from")
    after: Quantities = Field(alias="to")


class DecisionEntry(BaseModel):
    """A decision in a history. `site` is given in the history of all sites, and older releases kept no `changes`."""

    id: int
    kind: Literal["decision"]
    time: float
    published: bool
    congested: list[str]
    fallback: str | None = None
    capacity: Quantities
    enbs: list[EnbDecision]
    changes: dict[str, BudgetChange] | None = None
    note: str | None = None
    site: str | None = None


class ActionEntry(BaseModel):
    """What somebody did to a site. `site` is given in the history of all sites, and older releases kept no `by`."""

    id: int
    kind: Literal["action"]
    time: float
    action: str
    detail: str
    by: str | None = None
    enb: str | None = None
    harmed: tuple[str, ...] = ()
    site: str | None = None


class HistoryPage(BaseModel):
    """Newest first. Pass `next` as `before` for the page after this one."""

    entries: list[DecisionEntry | ActionEntry]
    next: int | None


class WhatIfBudget(BaseModel):
    """What the policy would give one eNB."""

    id: str
    state: str
    rb: int | float
    cpu: int | float
    ue: int | float
    demand: Quantities
    reason: str


class WhatIfAnswer(BaseModel):
    """An allocation as `ddrf allocate --json` prints it, and what is `reserved` for pinned and silent eNBs."""

    policy: str
    congested: list[str]
    budgets: list[WhatIfBudget]
    lost: Quantities | None = None
    fallback: str | None = None
    reserved: dict[str, Quantities]
