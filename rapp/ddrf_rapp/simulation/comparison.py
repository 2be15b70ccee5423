"""Several policies side by side: on a trace, on a site whose demand is known, or on a pool that has lost a server."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddrf_policies import InputError, Resources, Site
from ddrf_policies.internal import (
    DEFAULT_POLICY,
    PolicyFunction,
    capacity_of,
    divide,
    is_limited,
    own_site_policy,
    request_of,
    site_policy,
)
from ddrf_profiling import CpuModel, TableOptions
from ddrf_profiling.tables import AS_A_TABLE, has_times
from ddrf_rapp.errors import naming_file
from ddrf_rapp.files.documents import documents, is_json
from ddrf_rapp.files.sites import SiteReader
from ddrf_rapp.simulation.closed_loop import BASELINES, PLANNED, UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.parallel import run_all
from ddrf_simulator import Trace
from ddrf_simulator.internal import Carrier, MeasuredLaw, Outcome, Pool, ServerLoss, carried_rbs, planned_split

ALONE = " alone"  # after a policy's name, for its run without the loop's headroom

_AFTER_A_LOSS = (UNLIMITED, DEFAULT_POLICY)  # no caps, and the production loop

Policies = Mapping[str, str | PolicyFunction]
Runs = dict[str, Callable[[], Outcome]]  # by policy; each can be sent to another process


def read_site(file: Path, reader: SiteReader, table: TableOptions) -> Site | None:
    """The one site in a file, or None if the file is a trace."""
    from ddrf_rapp.adapters.pm.files import is_pm_trace  # here, since worker processes import this module

    if is_pm_trace(file):
        return None
    if not is_json(file):
        is_trace = table.columns.keys() & {"time", "date", "hour"} or has_times(file, table)
        return None if is_trace else reader.from_table(file, table)

    document = next(documents(file))
    with naming_file(file):
        if '"enbs"' not in document.text:
            raise InputError(f"is JSON, and neither a site nor a table; for a trace, {AS_A_TABLE}")
        if document.line:
            raise InputError("holds many sites, and compare takes one")
        site, _ = reader.from_json(document.parse())
        if not site.enbs:
            raise InputError("has no eNBs")
    return site


def trace_runs(experiment: Experiment, capacity: Resources, policies: Policies, ceiling: bool, headroom: bool) -> Runs:
    """A closed-loop run for each policy. `ceiling` adds one in which the first knows each step's load beforehand.

    Headroom can hide a poor policy, so a user's function also runs alone, and DDRF runs beside it in both ways.
    """
    own = [name for name, policy in policies.items() if callable(policy)]
    if own:
        policies = {**policies, DEFAULT_POLICY: DEFAULT_POLICY}
    runs: Runs = {}
    for name, policy in policies.items():
        runs[name] = partial(run_policy, experiment, capacity, policy, headroom=headroom)
        if headroom and own and name in (*own, DEFAULT_POLICY):
            runs[name + ALONE] = partial(run_policy, experiment, capacity, policy, headroom=False)
    if ceiling:
        first = next(iter(policies))
        if first in BASELINES:
            raise InputError(f"--ceiling runs the first policy with foresight, and {first} has no use for that")
        uncensored = experiment._replace(use_only=False)
        runs["foresight"] = partial(
            run_policy, uncensored, capacity, policies[first], forecast="foresight", headroom=headroom
        )
    return runs


def site_runs(site: Site, policies: Policies) -> Runs:
    """A run of one step for each policy."""
    return {name: partial(_run_once, site, policy) for name, policy in policies.items()}


def _run_once(site: Site, policy: str | PolicyFunction) -> Outcome:
    """Divide a site, and carry its demand as a trace of one step. It has costs and no MCS, so its bits are unknown."""
    request = request_of(site)
    enbs = request.enbs()
    carriers = request.carriers
    if carriers:  # the slices of a cell share its idle CPU
        idle = carriers.idle_shares(request.cost[0], np.ones(len(enbs), dtype=bool)).tolist()
        enbs = [enb._replace(cost=enb.cost._replace(idle=part)) for enb, part in zip(enbs, idle, strict=True)]
    rb, ue = request.load

    fallback = None
    if policy == PLANNED:
        cells = [Carrier(enb.cell or enb.id, enb.prbs) if enb.prbs is not None else None for enb in enbs]
        amounts = planned_split(rb, ue, [enb.cost for enb in enbs], request.capacity, cells)
    elif policy in BASELINES:
        raise InputError(f"{policy} needs a trace")
    else:
        entry = site_policy(policy) if isinstance(policy, str) else own_site_policy(policy, request.ids)
        division = divide(request, entry)
        amounts = division.grant.amounts.each()
        fallback = division.fallback
    limits = amounts
    if not is_limited(request.capacity.ue):
        limits = [each._replace(ue=request.capacity.ue) for each in amounts]

    # A request has its eNBs in the order that breaks ties, and the outcome has them as the file does.
    order = [request.ids.index(enb.id) for enb in site.enbs]
    unknown_mcs = np.full_like(rb, np.nan)
    loads = [load[np.newaxis, order] for load in (rb, ue, unknown_mcs)]
    outcome = Outcome(Trace(["0"], [enb.id for enb in site.enbs], *loads))
    outcome.fallbacks = 1 if fallback else 0
    outcome.carried[0] = carried_rbs(Site(request.capacity, enbs), limits)[order]
    outcome.budgets[0] = np.array(amounts)[order]
    return outcome


class Replays(NamedTuple):
    """The part of the traffic that each policy has on time once a server is lost, in the whole pool and by server."""

    of_pool: dict[str, float]
    by_server: dict[str, dict[str, float]]


def replay_loss(pool: Pool, loss: ServerLoss, model: CpuModel, jobs: int | None, dask: str | None) -> Replays:
    """Replay the whole trace on each remaining server, with DUs that follow `model` and report only their use."""
    traces = {server.name: pool.trace_of(server) for server in loss.others}
    law = MeasuredLaw(model=model)
    servers = [Experiment(t, model, law, use_only=True, cell_prbs=pool.prbs, shared_cpu=True) for t in traces.values()]
    runs = [partial(_on_time, server, pool.server.cpu) for server in servers]
    results = dict(zip(traces, run_all(runs, "Losing a server", jobs, dask), strict=True))
    by_server = {policy: {name: result[policy] for name, result in results.items()} for policy in _AFTER_A_LOSS}

    offered = {name: float(trace.rb.sum()) for name, trace in traces.items()}
    total = sum(offered.values()) or 1.0
    of_pool = {
        policy: 1 - sum((1 - part) * offered[name] for name, part in parts.items()) / total
        for policy, parts in by_server.items()
    }
    return Replays(of_pool, by_server)


def _on_time(server: Experiment, cpu: float) -> dict[str, float]:
    capacity = capacity_of(None, cpu, None)
    return {policy: run_policy(server, capacity, policy).summary().on_time for policy in _AFTER_A_LOSS}
