"""Where Prometheus is, and the query for each field of a report."""

import math
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ddrf_rapp.adapters.http.settings import HttpPeer

Label = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]


def _query_or_number(given: Any) -> Any:
    with suppress(ValueError, TypeError):
        if math.isfinite(number := float(given)):
            return number
    if not (isinstance(given, str) and given.strip()):
        raise ValueError('should be a PromQL query, such as "avg by (du) (du_prbs)", or a number')
    return given


Query = Annotated[str | float, BeforeValidator(_query_or_number)]

LOADS = ("rb", "rb_used", "rb_dl")  # the first of these that has a query gives a report its time
_FIELDS = (
    *("rb", "rb_used", "ue", "ue_used", "mcs", "cpu_used", "rb_dl", "rb_ul", "mcs_dl", "mcs_ul"),
    *("prbs", "backlog", "starved", "throttled", "missed_slots", "applied", "keeps_to_cpu"),
)


def _of(field: str) -> Any:
    return Field(None, description=f"The query for a report's `{field}`, or one number for all eNBs.")


class PrometheusSettings(HttpPeer):
    """Each query gives one series for each eNB."""

    url: str = Field(description="Prometheus, or a server that has its query API.")
    label: Label = Field(description="The label whose value is the eNB's id.")
    site_label: Label | None = Field(None, description="The label whose value is the site's id, if sites list no eNBs.")
    time: str | None = Field(
        None, description="A query for when each eNB was last sampled, if the other queries' metrics cannot tell."
    )
    rb: Query | None = _of("rb")
    rb_used: Query | None = _of("rb_used")
    ue: Query | None = _of("ue")
    ue_used: Query | None = _of("ue_used")
    mcs: Query | None = _of("mcs")
    cpu_used: Query | None = _of("cpu_used")
    rb_dl: Query | None = _of("rb_dl")
    rb_ul: Query | None = _of("rb_ul")
    mcs_dl: Query | None = _of("mcs_dl")
    mcs_ul: Query | None = _of("mcs_ul")
    prbs: Query | None = _of("prbs")
    backlog: Query | None = _of("backlog")
    starved: Query | None = _of("starved")
    throttled: Query | None = _of("throttled")
    missed_slots: Query | None = _of("missed_slots")
    applied: Query | None = _of("applied")
    keeps_to_cpu: Query | None = _of("keeps_to_cpu")

    @property
    def queries(self) -> dict[str, str]:
        """The fields that are asked for."""
        return {name: given for name in _FIELDS if isinstance(given := getattr(self, name), str)}

    @property
    def constants(self) -> dict[str, float]:
        """The fields that are the same for every eNB."""
        return {name: given for name in _FIELDS if isinstance(given := getattr(self, name), float)}

    @property
    def load(self) -> str:
        """The field without which nothing is known of an eNB."""
        return next(name for name in LOADS if name in self.queries)

    @model_validator(mode="after")
    def _enough(self) -> Self:
        given = self.queries.keys() | self.constants.keys()
        directed = {"rb_dl", "rb_ul", "mcs_dl", "mcs_ul"}
        if not self.queries.keys() & LOADS:
            raise ValueError('rb_used is missing; give a query such as rb_used = "avg by (du) (du_prbs)"')
        if given & directed and not given >= directed:
            raise ValueError(f"{min(directed - given)} is missing; two directions need {', '.join(sorted(directed))}")
        for name in sorted({"ue", "mcs_dl" if given & directed else "mcs"} - given):
            raise ValueError(f"{name} is missing; give a query, or one number for all eNBs")
        return self
