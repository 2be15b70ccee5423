from ddrf_policies import Resources
from ddrf_profiling import load_model
from tests.support.loop import Loop


def least_cpu(mcs):
    return load_model().cost(mcs).of(1, 1)


def load(mcs):
    return {"rb": 20, "ue": 1, "mcs": mcs}


def test_an_enb_that_returns_dearer_than_it_left_does_not_displace_a_running_one():
    loop = Loop(cpu=50)
    loop.period(2, a=load(28))
    assert loop.period(2, a=load(28), b=load(0))["b"] == 0
    loop.announce(Resources(100, least_cpu(28) + least_cpu(0) + 0.1, 50))
    while not loop.period(a=load(28))["b"]:
        assert loop.time < 1300
    rbs = loop.period(4, a=load(28), b=load(20))
    assert (rbs["a"] > 0, rbs["b"]) == (True, 0)
