"""The real service, Mosquitto and real agents on an ordinary server. At each step the status is what the DUs have."""

import pytest

from tests.rapp.agent.stand_in import StandInDu
from tests.support.agent import ocudu
from tests.support.processes import until

SERVER = """
period = 0.25
stale_after = 3
[sites.lab]
capacity = { cpu = CORES }
shared_cpu = true
observe_only = true
"""


@pytest.fixture
def dus(tmp_path, cleanup, start_agent):
    started = {}
    for name in "ab":
        (tmp_path / name).mkdir()
        started[name] = du = StandInDu(tmp_path / name).start()
        cleanup(du.kill)
        start_agent(ocudu(du), enb=name)
    return started


def caps(dus):
    return {name: du._prbs(du.max_ratio) for name, du in dus.items()}


def test_from_observing_through_an_overload_to_the_rapps_death(operate, dus, ddrf, connect):
    whole = caps(dus)
    need = sum(du.need(whole[name]) for name, du in dus.items())
    cores = round(need - 3.5, 1)
    rapp = operate(SERVER.replace("CORES", str(cores * 2)))

    def status():
        return rapp.http.get("/api/v1/sites/lab").json()

    def is_overloaded():
        overloaded = sum(du.need(caps(dus)[name]) for name, du in dus.items()) > cores
        for du in dus.values():
            du.crowded = overloaded
        return overloaded

    def is_as_shown():
        site = status()
        shown = {enb["id"]: enb["budget"]["rb"] if enb["budget"] else whole[enb["id"]] for enb in site["enbs"]}
        return shown == caps(dus) and site["summary"]["limited"] == sum(shown[name] < whole[name] for name in dus)

    until(lambda: len(status()["enbs"]) == 2)
    rapp.await_decisions(8)
    assert (caps(dus), is_as_shown()) == (whole, True)

    connect().publish("capacity", {"cpu": cores})
    assert is_overloaded()
    until(lambda: rapp.metric("ddrf_overloads_total") > 10)
    assert (caps(dus), is_as_shown()) == (whole, True)

    assert ddrf("observe", "lab", "--off").status == 0
    until(lambda: not is_overloaded() and is_as_shown())
    assert sum(caps(dus).values()) >= sum(whole.values()) / 2

    (report,) = ddrf("report", "lab", "--json").json["sites"]
    assert (report["carried"] < 1, "unlimited" in report["replayed"]) == (True, True)

    assert "end within 3 s" in ddrf("observe", "lab").out
    until(lambda: caps(dus) == whole and is_as_shown())

    assert ddrf("observe", "lab", "--off").status == 0
    until(lambda: not is_overloaded() and is_as_shown())
    rapp.kill()
    until(lambda: caps(dus) == whole)
