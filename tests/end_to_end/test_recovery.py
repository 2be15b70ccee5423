import resource
import shutil
import subprocess
import time

import pytest

from tests.support.processes import environment, until

LAB = """
period = 0.1
headroom = false
[sites.lab]
capacity = { rb = 100, cpu = 600, ue = 50 }
"""


def start_a_rollout(enbs):
    """a is cut from 90 to 50 and has not acknowledged. Returns what it has applied."""
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    applied = enbs.seq("a")
    until(lambda: report_without_applying(enbs, applied) or enbs.rbs()["a"] == 50)
    return applied


def report_without_applying(enbs, applied):
    enbs.report("a", 90, applied=applied)
    enbs.report("b", 90, applied=enbs.seq("b"))


@pytest.mark.parametrize("store", ["kept", "lost"])
def test_kill_9_in_the_middle_of_a_rollout(serve, connect, store):
    rapp, enbs = serve(LAB), connect()
    applied = start_a_rollout(enbs)
    rapp.kill()
    if store == "lost":
        shutil.rmtree(rapp.state)
    rapp.start()
    until(lambda: report_without_applying(enbs, applied) or rapp.metric("ddrf_decisions_total") > 10)
    assert max(budget["rb"] for enb, budget, _ in enbs.received if enb == "b") == 10
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
    for name in "ab":
        seqs = [budget["seq"] for enb, budget, _ in enbs.received if enb == name]
        assert seqs == sorted(seqs)


def test_kill_9_of_the_broker_which_comes_back_empty(serve, broker, connect):
    rapp, enbs = serve(LAB), connect()
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    broker.kill()
    until(lambda: not rapp.is_ready())
    assert "no connection" in rapp.http.get("/readyz").text
    rapp.await_decisions(3)
    broker.start()
    later = connect()
    until(lambda: len(later.budgets) == 2)
    assert later.budgets == enbs.budgets
    later.settle_on({"a": 50, "b": 50}, a=90, b=90)


def test_the_broker_may_be_down_at_the_start_and_hold_stale_messages(serve, broker, connect):
    broker.kill()
    rapp = serve(LAB, ready=False)
    assert (rapp.http.get("/healthz").status_code, rapp.is_ready()) == (200, False)
    rapp.stop()
    broker.start()
    enbs = connect()
    enbs.publish("enb/old/report", {"time": time.time() - 3600, "rb": 40, "ue": 1, "mcs": 1}, retain=True)
    rapp.start()
    enbs.settle_on({"a": 20}, a=20)
    assert rapp.metric("ddrf_rejected_messages_total", reason="stale") == 1


def test_a_second_process_on_the_store_is_refused_and_a_second_rapp_is_noticed(serve, connect):
    rapp, enbs = serve(LAB), connect()
    enbs.settle_on({"a": 20}, a=20)
    twin = subprocess.run(rapp.command, env=environment(**rapp.env), capture_output=True, text=True, timeout=60)
    assert (twin.returncode, twin.stderr.count("\n")) == (1, 1)
    assert "in use by another process" in twin.stderr
    assert rapp.metric("ddrf_rival_budgets_total") == 0
    serve(LAB, "rival")
    until(lambda: rapp.metric("ddrf_rival_budgets_total"))
    assert "another rApp" in rapp.log


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to fill another process's disk quota")
def test_with_a_full_disk_nobody_grows_and_readyz_says_why(serve, connect):
    rapp, enbs = serve(LAB), connect()
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    resource.prlimit(rapp.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    enbs.settle_on({"a": 50, "b": 10}, a=90, b=90)
    rapp.await_decisions(3)
    assert enbs.rbs()["b"] == 10
    assert "the store cannot be written" in rapp.http.get("/readyz").text
    resource.prlimit(rapp.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
    until(rapp.is_ready)


def test_series_go_when_their_enb_does(serve, connect):
    rapp, enbs = serve(LAB), connect()
    enbs.settle_on({"a": 20, "b": 20}, a=20, b=20)
    assert rapp.metric("ddrf_enb_budget", enb="a", resource="rb") == 20
    enbs.publish("enb/a/status", "offline")
    until(lambda: 'enb="a"' not in rapp.http.get("/metrics").text)
    assert enbs.budgets["a"]["state"] == "suspended"
