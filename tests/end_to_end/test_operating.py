import json
import signal

import pytest

from ddrf_profiling import load_model
from tests.support.operating import LAB, TOKEN
from tests.support.processes import until


def keep_reporting(rapp, enbs, **demands):
    start = rapp.metric("ddrf_decisions_total")
    until(lambda: enbs.settle_on(enbs.rbs(), **demands) or rapp.metric("ddrf_decisions_total") > start + 10)


def test_status_explain_and_an_export_that_allocate_answers_alike(operate, connect, ddrf, write):
    rapp, enbs = operate(LAB + "[sites.lab.enbs.a]\nweight = 3"), connect()
    enbs.settle_on({"a": 75, "b": 25}, a=90, b=80)
    assert "2 capped" in ddrf("status").out
    assert "Gets 25 of 80 RBs" in ddrf("status", "lab").out
    assert ddrf("explain", "lab", "b").out.startswith("b is capped. The site is short of RBs. Gets 25 of 80 RBs")
    assert ddrf("explain", "lab", "nobody").refused("no eNB 'nobody'")
    assert ddrf("status", "roof").refused("no site 'roof'")

    rapp.await_decisions(4)
    page = ddrf("history", "lab", "--limit", 2, "--json").json
    older = ddrf("history", "lab", "--before", page["next"], "--json").json
    newest = page["entries"][0]
    assert [entry["id"] for entry in page["entries"] + older["entries"][:1]] == [newest["id"] - n for n in range(3)]
    again = ddrf("allocate", write("decision.json", ddrf("export", "lab", newest["id"]).out), "--json").json
    assert [{r: b[r] for r in ("rb", "cpu", "ue")} for b in again["budgets"]] == [e["answer"] for e in newest["enbs"]]


def test_a_what_if_changes_nothing(operate, connect):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=80)
    question = {"capacity": {"rb": 60, "cpu": 600, "ue": 50}, "enbs": {"c": {"rb": 10, "ue": 1, "mcs": 5}}}
    answer = rapp.http.post("/api/v1/sites/lab/what-if", json=question).json()
    assert [budget["rb"] for budget in answer["budgets"]] == [25, 25, 10]
    rapp.await_decisions(3)
    assert enbs.rbs() == {"a": 50, "b": 50}
    for body, status in [(b'{"policy": "fair"}', 400), (b'{"enbs": {"a": {"rb": NaN}}}', 422), (b" " * 70_000, 413)]:
        sent = rapp.http.post(
            "/api/v1/sites/lab/what-if", content=iter([body]), headers={"content-type": "application/json"}
        )
        assert sent.status_code == status


def test_observe_only_shows_and_publishes_nothing_until_told(operate, connect, ddrf):
    rapp, enbs = operate("observe_only = true\n" + LAB), connect()
    keep_reporting(rapp, enbs, a=90, b=80)
    assert [enb["target"]["rb"] for enb in ddrf("status", "lab", "--json").json["enbs"]] == [50, 50]
    assert not enbs.received
    assert ddrf("observe", "lab", "--off").status == 0
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=80)


def test_a_freeze_survives_a_kill_and_shows_in_the_history(operate, connect, ddrf):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    assert ddrf("freeze", "lab").status == 0
    rapp.kill()
    rapp.start()
    keep_reporting(rapp, enbs, a=90, b=80, newcomer=5)
    assert enbs.rbs() == {"a": 90, "b": 10}
    assert ddrf("resume", "lab").status == 0
    enbs.settle_on({"a": 48, "b": 47, "newcomer": 5}, a=90, b=80, newcomer=5)
    assert [e["action"] for e in ddrf("history", "lab", "--actions", "--json").json["entries"]] == ["resume", "freeze"]


def test_a_pin_obeys_the_rollout_rule(operate, connect, ddrf):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    assert ddrf("pin", "lab", "b", "--rb", 101, "--ue", 2, "--until", "1h").refused("does not fit")
    assert ddrf("pin", "lab", "b", "--rb", 70, "--ue", 2, "--cpu", 9, "--until", "1h").refused("need 59.02")
    assert ddrf("pin", "lab", "b", "--rb", 70, "--ue", 2, "--until", "2001-01-01T00:00Z").refused("in the past")
    assert ddrf("pin", "lab", "b", "--rb", 70, "--ue", 2, "--until", "1h").status == 0
    until(lambda: enbs.rbs()["a"] == 30)
    rapp.await_decisions(3)
    assert enbs.rbs()["b"] == 10
    enbs.settle_on({"a": 30, "b": 70}, a=90, b=10)
    assert ddrf("unpin", "lab", "b").status == 0
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)


def test_only_a_silent_enb_can_be_released(operate, connect, ddrf):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    assert ddrf("release", "lab", "a").refused("may be using its budget")
    rapp.config.write_text("stale_after = 1\n" + LAB)
    rapp.process.send_signal(signal.SIGHUP)
    until(lambda: rapp.metric("ddrf_enb_alert", enb="a", alert="silent"))
    assert ddrf("release", "lab", "a").status == 0
    enbs.settle_on({"a": 0, "b": 80}, b=80)


def test_sighup_takes_good_settings_and_models_and_refuses_bad_ones(operate, connect, ddrf):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=80)
    for count, bad in enumerate(
        ["peroid = 1\n" + LAB, "model = 'missing.json'\n" + LAB, LAB.replace("lab", "roof")], 1
    ):
        rapp.config.write_text(bad)
        rapp.process.send_signal(signal.SIGHUP)
        until(lambda count=count: rapp.log.count("reload refused") == count)
    assert rapp.metric("ddrf_reload_ok") == 0
    assert "old settings stay: a change of the list of sites" in ddrf("status").out
    load_model().model_copy(update={"margin": 5.0}).save(rapp.config.with_name("cpu.json"))
    rapp.config.write_text("model = 'cpu.json'\nenb_metrics = false\n" + LAB.replace("100", "60"))
    assert ddrf("config", "check", rapp.config).status == 0
    rapp.process.send_signal(signal.SIGHUP)
    enbs.settle_on({"a": 30, "b": 30}, a=90, b=80)
    until(
        lambda: enbs.settle_on({"a": 30, "b": 30}, a=90, b=80) or enbs.budgets["a"]["cpu"] == pytest.approx(46.02 + 5)
    )
    assert "a new CPU model" in ddrf("history", "lab", "--actions").out
    assert "ddrf_enb_" not in rapp.http.get("/metrics").text


def test_reload_reaches_one_service_and_says_whether_it_worked(operate, connect, ddrf):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=80)
    assert f"as process {rapp.process.pid}," in rapp.log
    rapp.config.write_text("peroid = 1\n" + LAB)
    assert ddrf("reload").refused("the old settings stay", "peroid")
    rapp.config.write_text(LAB.replace("100", "60"))
    assert ddrf("reload").out == "The settings and models were reloaded.\n"
    assert rapp.metric("ddrf_reload_ok") == 1
    enbs.settle_on({"a": 30, "b": 30}, a=90, b=80)


def test_drift_shows_and_its_samples_give_a_better_model(operate, connect, ddrf, write):
    rapp, enbs, steps = operate(), connect(), iter(range(10**6))

    def measure():
        step = next(steps)
        rb, mcs = 1 + step * 7 % 50, step * 5 % 28
        enbs.report("a", rb, mcs=mcs, rb_used=rb, ue_used=2, cpu_used=60 + 0.5 * rb + 0.2 * mcs)
        return rapp.http.get("/api/v1/sites/lab/samples.csv").text.count("\n") > 12

    until(measure)
    assert rapp.metric("ddrf_enb_cpu_drift", enb="a") > 20
    assert rapp.metric("ddrf_site_enbs_alerting", alert="model_drift") == 1
    fitted = ddrf(
        "profile", "fit", write("recent.csv", ddrf("export", "lab", "samples").out), "-o", "new.json", "--json"
    )
    assert [term["coefficient"] for term in fitted.json["terms"]] == pytest.approx([60, 0, 0.5, 0.2], abs=1e-4)
    assert ddrf("export", "lab", "samples", "--enb", "nobody").out.count("\n") == 1
    assert ddrf("export", "lab", "trace", "--enb", "a").refused("--enb is for samples")


def test_changes_need_the_token_and_are_off_without_one(operate, serve):
    guarded, tokenless = operate(), serve(LAB.replace("lab", "roof"), "tokenless")
    routes = guarded.http.get("/api/v1/openapi.json").json()["paths"]
    changes = [(method, path) for path, methods in routes.items() for method in methods if method != "get"]
    assert len(changes) == 12
    for method, path in (change for change in changes if not change[1].endswith("what-if")):
        for rapp, site, token, status in [(guarded, "lab", "wrong", 401), (tokenless, "roof", TOKEN, 403)]:
            url = path.format(site=site, enb="a")
            assert rapp.http.request(method, url, headers={"Authorization": f"Bearer {token}"}).status_code == status
    assert guarded.http.post("/api/v1/sites/lab/freeze").status_code == 401
    assert TOKEN not in guarded.log + json.dumps(routes) + guarded.http.get("/api/v1/sites").text


def test_actions_name_who_acted_and_whom_they_harm_and_outlast_decisions(operate, connect, ddrf):
    rapp, enbs = operate("history = 3\n" + LAB), connect()
    enbs.settle_on({"a": 40, "b": 40, "c": 20}, a=90, b=90, c=20)
    pin = ["pin", "lab", "a", "--ue", 2, "--until", "1h", "--rb"]
    assert "this starves b, which falls from 40 RB to 1; suspends c." in ddrf(*pin, 99, "--dry-run").out
    assert "Warning" not in ddrf(*pin, 45).out
    enbs.publish("capacity", {"rb": 46, "cpu": 600, "ue": 50})
    until(lambda: "suspends c" in rapp.log)
    rapp.await_decisions(8)

    def found(*flags):
        return [(e["action"], e["by"].split()[-1]) for e in ddrf("history", "lab", *flags, "--json").json["entries"]]

    resized, pinned = ("capacity", "topic"), ("pin", "127.0.0.1")
    assert found("--actions") == found("--actions", "--since", "1h") == [resized, pinned]
    assert found("--kind", "pin") == found("--actions", "--enb", "a") == [pinned]
    assert found("--actions", "--enb", "c") == [resized]
    assert found("--until", "1h") == found("--actions", "--since", "0s") == []
    assert len(ddrf("history", "lab", "--json").json["entries"]) == 5
    rapp.kill()
    rapp.config.write_text(LAB.replace("100", "70"))
    rapp.start()
    assert "was 46 RB, 600 CPU and 50 UE, and is now 70 RB" in ddrf("history", "lab", "--kind", "capacity").out


def test_rejections_dots_hosts_what_if_and_the_trace(operate, connect, ddrf, write):
    rapp, enbs = operate('http.allowed_hosts = ["*.example.org"]\n' + LAB), connect()
    enbs.settle_on({".": 50, "..": 50}, **{".": 90, "..": 80})
    enbs.report("c", 5, mcs=99)
    until(lambda: "of c as malformed" in ddrf("status", "lab").out)
    assert ddrf("explain", "lab", "c").refused("mcs: should be less than or equal to 31, not 99")

    assert "50 -> 15" in ddrf("what-if", "lab", "--rb", 60, "--enb", "..:weight=3").out
    assert ddrf("what-if", "lab", "--enb", "..:colour=3").refused("must look like")
    for name in (".", ".."):
        assert f"\n{name} at 5 RB" in ddrf("pin", "lab", name, "--rb", 5, "--ue", 1, "--until", "1h").out
        assert ddrf("unpin", "lab", name).status == ddrf("explain", "lab", name).status == 0
        assert ddrf("release", "lab", name).refused("may be using its budget")

    hosts = {"localhost:1": 200, "[::1]": 200, "ran.example.org": 200, "example.org.evil.test": 400, "[": 400}
    assert {host: rapp.http.get("/metrics", headers={"Host": host}).status_code for host in hosts} == hosts

    enbs.keep_reporting({".": 90, "..": 80})
    until(lambda: ddrf("export", "lab", "trace").out.count("\n") > 8)
    trace = write("seen.csv", ddrf("export", "lab", "trace", "--since", "1h").out)
    replayed = ddrf("simulate", "--trace", trace, "--rb", 85, "--cpu", 600, "--ue", 50, "--json").json
    assert (replayed["enbs"], replayed["carried"]) == (2, 0.5)
