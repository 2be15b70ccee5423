"""Sites from JSON, JSON Lines and tables, and back to JSON."""

from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from ddrf_policies import Allocation, CpuCost, Enb, InputError, Resources, Site
from ddrf_policies.internal import MAX_ENBS, Scenario, as_stated, capacity_of
from ddrf_profiling import CpuModel, TableOptions
from ddrf_profiling.documents import explain
from ddrf_profiling.internal import one_direction, read_loads
from ddrf_profiling.tables import Table, cells_of, read_table, warn_of_lookalikes
from ddrf_rapp.errors import naming_file
from ddrf_rapp.terms import Amount, Capacity, Closed, Directions, EnbTerms, Mcs, Name, Whole, both_directions

_DIRECTED = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul")
_TERMS = ("weight", "priority", "min_rb", "min_ue", "max_rb", "max_ue", "prbs")


class Cost(Closed):
    """An eNB's CPU cost, stated in place of a model."""

    idle: Amount
    per_rb: Amount
    per_ue: Amount


class EnbEntry(EnbTerms):
    """One eNB of a site file. Each of its `scenarios` is a chance, RBs and UEs."""

    id: Name
    rb: Amount | None = None
    ue: Amount
    mcs: Mcs | None = None
    rb_dl: Amount | None = None
    rb_ul: Amount | None = None
    mcs_dl: Mcs | None = None
    mcs_ul: Mcs | None = None
    cost: Cost | None = None
    running: bool = False
    cell: Name | None = None
    prbs: Whole | None = None
    scenarios: list[tuple[Amount, Amount, Amount]] = Field(default_factory=list, max_length=1000)

    @property
    def directed(self) -> Directions | None:
        """The eNB's load in both directions, if the entry gives that in place of `rb` and `mcs`."""
        return both_directions(self.rb_dl, self.rb_ul, self.mcs_dl, self.mcs_ul)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.rb is None or (self.mcs is None and self.cost is None)) and self.directed is None:
            raise ValueError(f"{'rb' if self.rb is None else 'mcs'} is missing")
        return self


class SiteDocument(Closed):
    """One site: its capacity, and each eNB's demand and terms."""

    name: str | None = None
    policy: str | None = None
    capacity: Capacity | None = None
    enbs: list[EnbEntry] = Field(max_length=MAX_ENBS)
    ties: list[Name] = Field(default_factory=list, max_length=MAX_ENBS)


class SiteReader:
    """Turns documents and tables into sites under one CPU model. `overrides` replace parts of the capacity."""

    def __init__(self, model: CpuModel, overrides: dict[str, float]) -> None:
        self._cost = lru_cache(maxsize=1024)(model.cost)
        self._overrides = overrides

    def from_json(self, document: Any) -> tuple[Site, str | None]:
        """The site in a parsed JSON document, and the policy that the document names."""
        try:
            parsed = SiteDocument.model_validate(document)
        except ValidationError as error:
            raise InputError(explain(error)) from error
        warn_of_lookalikes(entry.cell for entry in parsed.enbs if entry.cell)
        capacity = overridden_capacity(parsed.capacity, self._overrides)
        enbs = [self._enb(entry) for entry in parsed.enbs]
        scenarios = {entry.id: list(map(Scenario._make, entry.scenarios)) for entry in parsed.enbs if entry.scenarios}
        return Site(capacity, enbs, scenarios, tuple(parsed.ties)), parsed.policy

    def from_table(self, path: Path, options: TableOptions) -> Site:
        """The site in a table with a row for each eNB."""
        table = read_table(path, ("enb", "rb", "ue", "mcs", "cqi", *_DIRECTED, *_TERMS), options)
        if table.unreliable:
            raise InputError(f"{path}, row {table.unreliable[0]}: is marked as unreliable, so its demand is unknown")
        columns = _enb_columns(table)
        ids = cells_of(table)
        with naming_file(path):
            capacity = overridden_capacity(None, self._overrides)

        enbs: dict[str, Enb] = {}
        names = [ids.distinct[code] for code in ids.codes]
        for row, name, *values in zip(table.row_numbers, names, *columns.values(), strict=True):
            if not name:
                raise InputError(f"{path}, row {row}: enb is blank")
            if name in enbs:
                raise InputError(f"{path}, row {row}: eNB {name!r} is listed more than once")
            cells = {key: value for key, value in zip(columns, values, strict=True) if value is not None}
            try:
                enbs[name] = self._enb(EnbEntry.model_validate(_nested(cells) | {"id": name}))
            except ValidationError as error:
                raise InputError(f"{path}, row {row}: {explain(error)}") from error
        return Site(capacity, list(enbs.values()))

    def _enb(self, entry: EnbEntry) -> Enb:
        rb, mcs, directions = entry.rb or 0.0, entry.mcs or 0.0, None
        directed = entry.directed
        if directed:
            rb, mcs, directions = one_direction(*directed)
        stated = entry.cost
        cost = CpuCost(stated.idle, stated.per_rb, stated.per_ue) if stated else self._cost(mcs, directions)
        return entry.enb(entry.id, rb, entry.ue, cost, entry.running)._replace(cell=entry.cell, prbs=entry.prbs)


def overridden_capacity(stated: Capacity | None, overrides: dict[str, float]) -> Resources:
    """The capacity that a file states, with the flags laid over it."""
    if stated and not overrides:
        return stated.amounts
    amounts: dict[str, Any] = (stated.model_dump() if stated else {}) | overrides
    if "cpu" not in amounts:
        raise InputError("the capacity is missing; give --cpu, and --rb and --ue if the eNBs share those too")
    return capacity_of(amounts.get("rb"), amounts["cpu"], amounts.get("ue"))


def _enb_columns(table: Table) -> dict[str, list[float | None]]:
    """The columns of a site's table that give each eNB's load and terms, with None for a blank cell."""
    is_directed = all(name in table for name in _DIRECTED)
    needed = ("ue", *_DIRECTED) if is_directed else ("rb", "ue", "mcs")
    mcs_from_cqi = not is_directed and "mcs" not in table and "cqi" in table
    table.require("enb", *(("rb", "ue") if mcs_from_cqi else needed))
    if len(table) > MAX_ENBS:
        raise InputError(f"{table.path}: {len(table):,} eNBs are more than the limit of {MAX_ENBS:,} a site")

    columns = {name: _column(table, name, name in needed) for name in (*needed, *_TERMS) if name in table}
    if mcs_from_cqi:
        _column(table, "cqi", needed=True)  # refuses a blank or malformed cell
        columns["mcs"] = read_loads(table, ["mcs"])["mcs"].tolist()
    return columns


def _column(table: Table, name: str, needed: bool) -> list[float | None]:
    if "rb" in name and table.unit(name) == "%":
        raise InputError(f"{table.path}: {name} is in percent, and must be a number of RBs")
    values = table.numbers(name, low=-np.inf, strict=True)
    if needed and np.isnan(values).any():
        table.refuse(name, np.isnan(values), "has no value")
    return [None if np.isnan(value) else value for value in values.tolist()]


def _nested(cells: dict[str, float]) -> dict[str, Any]:
    """A row of a table as an entry of a site file, where `min_rb` is `rb` within `min`."""
    entry: dict[str, Any] = {}
    for name, value in cells.items():
        if name.startswith(("min_", "max_")):
            bound, _, resource = name.partition("_")
            entry.setdefault(bound, {})[resource] = value
        else:
            entry[name] = value
    return entry


def site_document(site: Site, policy: str) -> dict[str, Any]:
    """A site as a file for `ddrf allocate`. It states each eNB's cost, so it needs no model. Scenarios are left out."""
    return {
        "policy": policy,
        "capacity": {name: amount for name, amount in as_stated(site.capacity).items() if amount is not None},
        "enbs": [
            {
                "id": enb.id,
                "rb": enb.rb,
                "ue": enb.ue,
                "cost": enb.cost._asdict(),
                "weight": enb.weight,
                "priority": enb.priority,
                "min": {"rb": stated_minimum(enb.min_rb, enb.max_rb), "ue": stated_minimum(enb.min_ue, enb.max_ue)},
                "max": {"rb": enb.max_rb, "ue": enb.max_ue},
                "running": enb.running,
                **({} if enb.prbs is None else {"cell": enb.cell, "prbs": enb.prbs}),
            }
            for enb in site.enbs
        ],
        "ties": site.ties,
    }


def stated_minimum(least: float, most: float | None) -> float:
    """A minimum as a file may give it. In the loop a pin or a cell's size can lie below it, and then prevails."""
    return least if most is None else min(least, most)


def allocation_document(allocation: Allocation) -> dict[str, Any]:
    """An allocation as `ddrf allocate --json` prints it."""
    extras = {"lost": allocation.lost, "fallback": allocation.fallback}
    return {
        "policy": allocation.policy,
        "congested": allocation.congested,
        "budgets": [
            {
                "id": name,
                "state": state,
                "rb": rb,
                "cpu": cpu,
                "ue": ue,
                "demand": {"rb": demand[0], "cpu": demand[1], "ue": demand[2]},
                "reason": reason,
            }
            for name, state, rb, cpu, ue, demand, reason in allocation.budgets
        ],
        **{key: value for key, value in extras.items() if value is not None},
    }
