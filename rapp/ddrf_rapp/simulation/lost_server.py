"""What a pool carries on time once it has lost a server, with no caps and under the production loop."""

from functools import partial
from typing import NamedTuple

from ddrf_policies.internal import DEFAULT_POLICY, capacity_of
from ddrf_profiling import CpuModel
from ddrf_rapp.simulation.closed_loop import UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.parallel import run_all
from ddrf_simulator.internal import MeasuredLaw, Pool, ServerLoss

_POLICIES = (UNLIMITED, DEFAULT_POLICY)


class Replays(NamedTuple):
    """The part of the traffic that is on time under each policy, in the whole pool and by server."""

    of_pool: dict[str, float]
    by_server: dict[str, dict[str, float]]


def replay_loss(
    pool: Pool, loss: ServerLoss, model: CpuModel, jobs: int | None = None, dask: str | None = None
) -> Replays:
    """Replay the whole trace on each remaining server, with DUs that follow `model` and report only their use."""
    traces = {server.name: pool.trace_of(server) for server in loss.others}
    law = MeasuredLaw(model=model)
    servers = [Experiment(t, model, law, use_only=True, cell_prbs=pool.prbs, shared_cpu=True) for t in traces.values()]
    runs = [partial(_on_time, server, pool.server.cpu) for server in servers]
    results = dict(zip(traces, run_all(runs, "Losing a server", jobs, dask), strict=True))
    by_server = {policy: {name: result[policy] for name, result in results.items()} for policy in _POLICIES}

    offered = {name: float(trace.rb.sum()) for name, trace in traces.items()}
    total = sum(offered.values()) or 1.0
    of_pool = {
        policy: 1 - sum((1 - part) * offered[name] for name, part in parts.items()) / total
        for policy, parts in by_server.items()
    }
    return Replays(of_pool, by_server)


def _on_time(server: Experiment, cpu: float) -> dict[str, float]:
    capacity = capacity_of(None, cpu, None)
    return {policy: run_policy(server, capacity, policy).summary().on_time for policy in _POLICIES}
