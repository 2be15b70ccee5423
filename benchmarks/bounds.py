"""Two bounds that the loop misses. The tests of the same cases hold it only to weaker ones."""

from benchmarks import shared
from benchmarks.measure import Figure
from ddrf_policies.internal import capacity_of
from ddrf_rapp.simulation.closed_loop import run_policy
from tests.support.loop import Loop


def figures():
    careful = shared.experiment("ucc12_video_5s", "srsRAN", "srsRAN")._replace(risk=0.01)
    overloaded = run_policy(careful, capacity_of(cpu=910), "ddrf-fill").summary().overloaded
    yield Figure("ucc12_video_5s, 910, risk 0.01: % of steps overloaded", 100 * overloaded, 1.5, at_least=False)

    loop = Loop(ue=2)
    loop.period(30, a={"rb_used": 15, "ue": 4, "ue_used": 2, "backlog": 1e6, "prbs": 25})
    (enb,) = loop.status().enbs
    yield Figure("RBs of hidden demand, with half of a full cell's UEs admitted", enb.demand.rb, 45, at_least=True)
