"""A real Prometheus, with three weeks of history from promtool, and the last minutes of some faulty eNBs."""

import csv
import math
import re
import subprocess
import time
from datetime import datetime, timedelta

import httpx
import pytest

from ddrf_rapp.adapters.prometheus import Assembler, Prometheus
from ddrf_rapp.adapters.promql import selectors_in
from ddrf_rapp.service.settings import Settings
from tests.support.processes import ROOT, Process, free_port, program, until

DAYS = 21
QUERIES = """
[prometheus]
url = "{url}"
label = "du"
rb_used = "avg by (du) (du_prbs)  # a comment"
ue = "du_ues"
mcs = "max(du_mcs) by (du)"
cpu_used = "100 * du_cores"
"""
LAB = 'period = 0.1\n[sites.lab]\nsource = "prometheus"\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n'


def load(du, moment):
    rb = 20 + 10 * len(du) + round(15 * math.sin(moment / 86_400 * 2 * math.pi))
    ue, mcs = 1 + moment // 900 % 4, 5 + moment // 900 % 19
    return {"du_prbs": rb, "du_ues": ue, "du_mcs": mcs, "du_cores": (20 + 0.5 * rb + 2 * ue + 0.25 * mcs) / 100}


def samples(now):
    for moment in range((now - DAYS * 86_400) // 900 * 900, now - 1800, 900):
        for du in ("a", "bb"):
            yield from ((name, f'du="{du}"', value, moment) for name, value in load(du, moment).items())
    sound = {"du_prbs": 30, "du_ues": 2, "du_mcs": 9, "du_cores": 0.45}
    recent = {
        "sound": sound,
        "idle": sound | {"du_prbs": 0, "du_mcs": "NaN"},
        "nan": sound | {"du_prbs": "NaN"},
        "partial": {"du_prbs": 30, "du_mcs": 9, "du_cores": 0.45},
        "twice": sound,
        r"a\"} or up{": sound,
    }
    for du, values in recent.items():
        yield from ((name, f'du="{du}"', value, now) for name, value in values.items())
    yield "du_ues", 'du="twice",pod="new"', 2, now
    yield from ((name, 'du="old"', value, now - 700) for name, value in sound.items())
    ocudu = {
        "cell_error_indication_count": 0,
        "app_resource_usage_cpu_usage_percent": 55,
        "ue_dl_mcs": 20,
        "ue_dl_bs": 0,
    }
    ocudu |= {f"cell_pdsch_prbs_used_per_tdd_slot_idx_{slot}": rbs for slot, rbs in enumerate((12, 18, 0))}
    yield from ((name, 'gnb_id="411"', value, now) for name, value in ocudu.items())
    for rnti in range(10):  # UEs that have left
        for name, value in (("ue_dl_mcs", 5), ("ue_dl_bs", 900)):
            yield name, f'gnb_id="411",rnti="{rnti}"', value, now - 30 * (rnti + 1)
    for step, moment in enumerate(range(now - 3000, now - 2400, 60)):
        values = {"busy_prbs": 30, "busy_cores": 0.5, "busy_throttled": 0.5 * (step >= 6)}
        yield from ((name, 'du="busy"', value, moment) for name, value in values.items())


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder, port, now = tmp_path_factory.mktemp("prometheus"), free_port(), int(time.time())
    lines = [
        f"{name}{{{labels}}} {value} {moment}\n"
        for name, labels, value, moment in sorted(samples(now), key=lambda each: each[0])
    ]
    (folder / "past.txt").write_text("".join(lines) + "# EOF\n")
    backfill = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=500h", "past.txt", "data"]
    subprocess.run([program("promtool"), *backfill], cwd=folder, check=True, capture_output=True)
    (folder / "prometheus.yml").write_text("")
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    flags += [
        "--storage.tsdb.retention.time=60d",
        "--query.lookback-delta=14m",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    server = Process([program("prometheus"), *flags], folder / "log").start()
    try:
        server.await_port(port)
        until(lambda: httpx.get(f"http://127.0.0.1:{port}/-/ready", trust_env=False).is_success)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()


def test_each_sample_is_one_report_and_each_faulty_series_is_named(prometheus, serve, connect):
    rapp, enbs = serve("stale_after = 600\n" + LAB + QUERIES.format(url=prometheus)), connect()
    until(lambda: enbs.budgets.keys() == {"sound", "idle"})
    rapp.await_decisions(10)
    assert rapp.metric("ddrf_reports_total") == 2
    status = rapp.http.get("/api/v1/sites/lab").json()
    assert [enb["use"] for enb in status["enbs"]] == [{"rb": rb, "cpu": 45, "ue": None} for rb in (0, 30)]
    named = {(each["enb"], each["reason"]) for each in status["rejected"]}
    faults = {("nan", "not_a_number"), ("partial", "missing_series"), ("twice", "doubled_series"), ("old", "stale")}
    assert named == faults | {(None, "bad_id")}


def test_a_query_that_prometheus_refuses_is_named_in_readyz(prometheus, serve):
    rapp = serve(LAB + QUERIES.format(url=prometheus).replace('"du_ues"', '"sum(du_ues"'), ready=False)
    until(lambda: "prometheus.ue" in (answer := rapp.http.get("/readyz").text) and "parse error" in answer)


def test_the_example_for_ocudu_is_sound_promql(prometheus, serve):
    example = (ROOT / "docs/examples/prometheus.toml").read_text().replace("http://127.0.0.1:9090", prometheus)
    rapp = serve("period = 0.1\nstale_after = 600\n" + example)
    (enb,) = until(lambda: rapp.http.get("/api/v1/sites/lab/budgets").json())
    assert (enb["id"], enb["use"]["rb"], enb["use"]["cpu"]) == ("411", 18, 55)


def reports_now(write, text):
    """The reports of one poll by eNB, and the eNBs that are named as stale."""
    settings, faults, now = Settings.load(write("ddrf.toml", "stale_after = 600\n" + text)), [], time.time()
    answers = Prometheus(settings.prometheus, 600).at(now)
    found = Assembler(settings.prometheus, settings.sites, faults.append).reports(answers, now)
    return {enb: report for _, enb, report in found}, {fault.enb for fault in faults if fault.kind == "stale"}


def test_the_example_for_ocudu_forgets_ues_that_have_left(prometheus, write):
    example = (ROOT / "docs/examples/prometheus.toml").read_text().replace("http://127.0.0.1:9090", prometheus)
    report = reports_now(write, example)[0]["411"]
    assert (report.ue, report.mcs, report.backlog) == (1, 20, 0)


@pytest.mark.parametrize(
    ("label", "query"),
    [
        ("du", '{__name__="du_prbs"}'),
        ("du", 'max by (du) ({__name__=~"du_prbs|du_ues"})  # a comment'),
        ("du", 'max by (du) ({du=~"old|sound"}) + 0 * count by (du) (last_over_time({du=~".+"} [20m]))'),
        ("cell", 'label_replace(du_prbs, "cell", "$1", "du", "(.*)")'),
    ],
)
def test_a_dead_du_is_stale_however_the_query_is_spelt(prometheus, write, label, query):
    source = f"[prometheus]\nurl = '{prometheus}'\nlabel = '{label}'\nrb_used = '{query}'\nue = 1\nmcs = 9"
    reports, stale = reports_now(write, LAB + source)
    assert (reports["sound"].rb_used, "old" in reports, stale) == (30, False, {"old"})


def test_a_pull_has_no_cpu_of_a_throttled_du_and_names_its_empty_part(prometheus, ddrf, write):
    queries = 'rb_used = "busy_prbs"\ncpu_used = "100 * busy_cores"\nthrottled = "busy_throttled"\nue = 1\nmcs = 9'
    config = write("ddrf.toml", f'{LAB}[prometheus]\nurl = "{prometheus}"\nlabel = "du"\n{queries}')
    pulled = ddrf("pull", "lab", "--config", config, "--since", "2h", "--step", "1m")
    rows = list(csv.DictReader(pulled.out.splitlines()))
    assert [row["cpu"] and float(row["cpu"]) for row in rows] == [50] * 6 + [""] * 4
    assert "4 row(s) have a blank cpu" in pulled.err
    before = datetime.fromisoformat(rows[0]["time"]) - timedelta(minutes=1)
    assert re.search(rf"lab has no load in 110 of 120 steps: from \S+ to {before:%FT%TZ}, from", pulled.err)


def test_weeks_are_pulled_in_pages_as_a_file_that_every_command_reads(prometheus, ddrf, write):
    sites = (
        LAB + 'enbs = { a = {}, bb = {} }\n[sites.roof]\nsource = "prometheus"\ncapacity.cpu = 600\nenbs.sound = {}\n'
    )
    pull = ["pull", "lab", "--config", write("ddrf.toml", sites + QUERIES.format(url=prometheus)), "--until", "1h"]
    # Over 11,000 steps, most of which only repeat a sample.
    rows = list(csv.DictReader(ddrf(*pull, "--since", "20d", "--step", "150s").out.splitlines()))
    assert len(rows) == pytest.approx(2 * (20 * 96 - 4), abs=4)
    assert len({(row["time"], row["enb"]) for row in rows}) == len(rows)

    week = write("week.csv", ddrf(*pull, "--since", "2d", "--step", "15m").out)
    fitted = ddrf("profile", "fit", week, "-o", "cpu.json", "--json").json
    assert [term["coefficient"] for term in fitted["terms"]] == pytest.approx([20, 2, 0.5, 0.25], abs=1e-3)
    assert ddrf("profile", "day", week, "-o", "day.json").status == 0
    hours = write("hours.csv", ddrf(*pull, "--since", "5h", "--step", "15m").out)
    assert (
        ddrf(
            "compare", hours, "--rb", 200, "--cpu", 600, "--ue", 20, "--policy", "planned", "--jobs", 1, "--json"
        ).json["planned"]["carried"]
        == 1
    )
    assert ddrf("size", hours, "--rb", 200, "--ue", 20, "--json").json[0]["cpu"] > 60
    assert "has no load of lab" in ddrf(*pull[:4], "--since", "90d", "--until", "80d").err


@pytest.mark.parametrize(
    ("query", "selectors"),
    [
        ('sum by (du) (rate(cpu_total{mode!="id}le"}[5m] offset 1m)) * 1e2', ['cpu_total{mode!="id}le"}']),
        ("avg without(pod)(a:b) / on (du) group_left (x) c or vector(0)  # d", ["a:b", "c"]),
        ('label_replace(up > bool 0, "du", "$1", "pod", "x(.*)")', ["up"]),
        ('max({__name__=~"slot_.*"})', []),
        ('{__name__="x",a="b"} + { "du.prbs" } + {a="b"}', ['{__name__="x",a="b"}', '{ "du.prbs" }']),
    ],
)
def test_the_metrics_of_a_query_are_found(query, selectors):
    assert selectors_in(query) == selectors


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (LAB, "[prometheus] is missing"),
        (LAB + QUERIES.replace('ue = "du_ues"', ""), "ue is missing"),
        (LAB + QUERIES.replace('"du"', '"du) or (x"'), "prometheus.label"),
        (LAB + LAB.partition("\n")[2].replace("lab", "roof") + QUERIES, "site_label"),
    ],
)
def test_settings_that_cannot_work_are_refused(ddrf, write, settings, cause):
    assert ddrf("config", "check", write("s.toml", settings.replace("{url}", "http://127.0.0.1:9"))).refused(cause)
