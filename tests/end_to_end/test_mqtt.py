import json
import subprocess
import time

from tests.support.processes import program, until

LAB = """
period = 0.1
headroom = false
[sites.lab]
capacity = { rb = 100, cpu = 600, ue = 50 }
"""


def test_mosquittos_own_clients_see_retained_budgets(serve, broker):
    rapp = serve(LAB)
    address = ["-h", "127.0.0.1", "-p", str(broker.port)]
    report = json.dumps({"time": int(time.time()), "rb": 40, "ue": 3, "mcs": 20})
    subprocess.run([program("mosquitto_pub"), *address, "-t", "ddrf/v1/lab/enb/north/report", "-m", report], check=True)
    until(lambda: rapp.metric("ddrf_budgets_total"))
    rapp.await_decisions(2)
    listen = [
        program("mosquitto_sub"),
        *address,
        "-t",
        "ddrf/v1/lab/enb/north/budget",
        "-q",
        "1",
        "-C",
        "1",
        "-W",
        "20",
    ]
    retained, qos, payload = subprocess.check_output([*listen, "-F", "%r %q %p"], text=True).split(" ", 2)
    assert (retained, qos) == ("1", "1")
    assert json.loads(payload).items() >= {"state": "full", "rb": 40, "cpu": 55.53, "ue": 3}.items()
    assert rapp.http.get("/healthz").status_code == 200
    assert rapp.stop() == 0
    assert "north 40 RB" in rapp.log


def test_sites_are_budgeted_apart_and_follow_their_capacity(serve, connect):
    serve(LAB + "[sites.roof]\ncapacity = { rb = 30, cpu = 600, ue = 50 }\n[sites.roof.enbs.a]\nweight = 2")
    lab, roof = connect(), connect("roof")
    lab.settle_on({"a": 50, "b": 50}, a=80, b=80)
    roof.settle_on({"a": 20, "b": 10}, a=80, b=80)
    lab.publish("capacity", {"rb": 40, "cpu": 600, "ue": 50})
    lab.settle_on({"a": 20, "b": 20}, a=80, b=80)
    assert roof.rbs() == {"a": 20, "b": 10}


def test_bad_messages_are_counted_and_the_next_good_one_is_used(serve, connect):
    rapp, enbs = serve(LAB), connect()
    good = {"time": time.time(), "rb": 40, "ue": 3, "mcs": 20}
    bad = [b"{", b"\xff\xfe", b"", b"[]", good | {"rb": -1}, good | {"rb": float("nan")}, good | {"time": "noon"}]
    for payload in bad:
        enbs.publish("enb/a/report", payload)
    until(lambda: "a message of a (malformed, 1 so far): report: Invalid JSON" in rapp.log)
    enbs.publish("capacity", {"rb": "all"})
    enbs.publish("enb/a/report", good | {"padding": "x" * 20_000})
    enbs.publish("enb/no spaces/report", good)
    enbs.publish("enb/a/report", good | {"vendor": "ignored"})
    until(lambda: enbs.rbs() == {"a": 40})
    counts = [rapp.metric("ddrf_rejected_messages_total", reason=why) for why in ("malformed", "too_large", "bad_id")]
    assert counts == [len(bad) + 1, 1, 1]


def test_a_simulated_site_is_budgeted_in_real_time(serve, broker, connect):
    rapp, enbs = serve(LAB), connect()
    with subprocess.Popen(
        [*rapp.command[:3], "site", "--broker", broker.url, "--enbs", "4", "--period", "0.1"]
    ) as site:
        try:
            until(lambda: len(enbs.budgets) == 4 and rapp.metric("ddrf_site_use", resource="rb"))
        finally:
            site.terminate()
    assert site.returncode == 0
