import json
import re
import subprocess

import httpx
import pytest
import yaml

from tests.support.processes import DDRF, ROOT, Process, free_port, program, until

RULES = ROOT / "deploy/prometheus"
DASHBOARDS = {name: json.loads((ROOT / f"deploy/grafana/ddrf-{name}.json").read_text()) for name in ("site", "fleet")}
PANELS = [panel for dashboard in DASHBOARDS.values() for panel in dashboard["panels"]]
SCRAPE = 30  # seconds, as in the chart
PERIODS = pytest.mark.parametrize("period", [30, 900])


def scraped(period, lives, pod=0, address=1, site="lab", late=lambda minute: 0, decides=True, up=(0, None)):
    """The series of a pod whose process runs for each (first, last) minute in `lives`, and is a target during `up`.

    As in the service, the counters move only at a decision, and the first decision of a process counts nothing.
    The site wants 100 RBs, and `late` gives how many of them are late at a minute.
    """
    series = {}
    steps = int(max(lives[-1][1], up[1] or 0) * 60 / SCRAPE)
    for step in range(int(up[0] * 60 / SCRAPE), steps):
        now = step * SCRAPE
        start = next((first * 60 for first, last in lives if first * 60 <= now < last * 60), None)
        values = {"up{": int(start is not None)}
        if start is not None:
            decisions = range(int(start + 0.9 * period), now + 1, period) if decides else []
            of_site = {
                "site_period_seconds": period,
                "site_last_decision_timestamp_seconds": max(decisions, default=0),
                "decisions_total": len(decisions),
                "site_offered_rb_seconds_total": 100 * period * len(decisions[1:]),
                "site_lost_rb_seconds_total": 0,
                "site_late_rb_seconds_total": sum(late(time / 60) * period for time in decisions[1:]),
            }
            values |= {f'ddrf_{name}{{site="{site}",': value for name, value in of_site.items()}
            values |= {f'ddrf_site_demand{{site="{site}",resource="rb",': 100}
            values |= {"ddrf_process_start_time_seconds{": start}
        for name, value in values.items():
            labels = f'job="ddrf-rapp",pod="ddrf-{pod}",instance="{address}"}}'
            series.setdefault(name + labels, ["stale"] * (steps + 1))[step] = str(value)
    return {name: " ".join(values) for name, values in series.items()}


@pytest.fixture
def promtool(tmp_path):
    """Check that each (query, minute, value) holds on some series. A value of None means no data."""

    def check(series, expected, rules=()):
        tests = [
            {
                "expr": f"sum({query})",
                "eval_time": f"{minute}m",
                "exp_samples": [] if value is None else [{"labels": "{}", "value": value}],
            }
            for query, minute, value in expected
        ]
        inputs = [{"series": name, "values": values} for name, values in series.items()]
        group = {"interval": f"{SCRAPE}s", "input_series": inputs, "promql_expr_test": tests}
        file = {"rule_files": [str(each) for each in rules], "evaluation_interval": f"{SCRAPE}s", "tests": [group]}
        (tmp_path / "test.yml").write_text(yaml.safe_dump(file))
        subprocess.run([program("promtool"), "test", "rules", tmp_path / "test.yml"], check=True)

    return check


@pytest.fixture
def check_alerts(promtool):
    """Check that `alert` fires without a break from the minute `since` to `end`, and that no other ever does."""

    def check(series, end, alert=None, since=None):
        expected = [(f'count_over_time(ALERTS{{alertstate="firing",alertname!="{alert}"}}[{end}m])', end, None)]
        if alert:
            firing = f'ALERTS{{alertstate="firing",alertname="{alert}"}}'
            expected.append((f"min_over_time((count({firing}) or vector(0))[{end - since}m:{SCRAPE}s])", end, 1))
        promtool(series, expected, [RULES / "rules.yml"])

    return check


def interpolated(query, site="lab", window=120, interval="30s"):
    """A dashboard's query as Grafana sends it."""
    variables = {"$site": site, "${window}": window, "$__interval": interval, "$__rate_interval": "1m"}
    for name, value in (variables | {"${__range_s}": 3600}).items():
        query = query.replace(name, str(value))
    return query


def query_of(dashboard, title, legend=""):
    (panel,) = [each for each in DASHBOARDS[dashboard]["panels"] if each["title"] == title]
    return next(target["expr"] for target in panel["targets"] if target["legendFormat"] == legend)


def window_query(dashboard):
    (variable,) = [each for each in DASHBOARDS[dashboard]["templating"]["list"] if each["name"] == "window"]
    return re.fullmatch(r"query_result\((.*)\)", variable["query"])[1]


def test_every_rule_passes_its_unit_test_and_has_a_runbook_entry():
    subprocess.run([program("promtool"), "test", "rules", RULES / "rules.test.yml"], check=True)
    rules = {rule["alert"] for rule in yaml.safe_load((RULES / "rules.yml").read_text())["groups"][0]["rules"]}
    assert rules == set(re.findall(r"alertname: (\w+)", (RULES / "rules.test.yml").read_text()))
    assert rules == set(re.findall(r"^## (Ddrf\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))


@PERIODS
def test_a_restart_raises_no_alert(period, check_alerts):
    check_alerts(scraped(period, [(0, 60), (61.5, 120)]), 119)


@PERIODS
def test_a_pod_that_is_replaced_raises_no_alert(period, check_alerts):
    other = scraped(period, [(0, 120)], pod=1, address=3, site="hill")
    old, new = scraped(period, [(0, 60)]), scraped(period, [(61.5, 120)], address=2, up=(61, None))
    check_alerts(other | old | new, 119)


def test_a_bad_minute_on_either_side_of_a_new_pod_raises_no_alert(check_alerts):
    series = scraped(30, [(0, 30)])
    for flag, good, bad in (
        ("ddrf_keeping_up{", 1, 0),
        ("ddrf_site_caps_cannot_help{", 0, 1),
        ('ddrf_site_enbs_alerting{alert="starved",', 0, 1),
    ):
        series[flag + 'instance="old"}'] = f"{good}x19 {bad} {bad} stale"
        series[flag + 'instance="new"}'] = f"_x24 {bad} {bad} {good}x35"
    check_alerts(series, 29)


@PERIODS
@pytest.mark.parametrize("replicas", [1, 2])
def test_a_deleted_pod_raises_an_alert(period, replicas, check_alerts):
    other = scraped(period, [(0, 90)], pod=1, address=2, site="hill") if replicas == 2 else {}
    check_alerts(scraped(period, [(0, 10)]) | other, 89, "DdrfDown", since=13)


def test_a_replica_that_was_removed_and_a_site_that_was_removed_raise_no_alert(check_alerts):
    before = scraped(30, [(0, 10)]) | scraped(30, [(0, 10)], pod=1, address=2, site="hill")
    check_alerts(before | scraped(30, [(11, 30)], address=3, site="hill", up=(11, None)), 29)


@PERIODS
@pytest.mark.parametrize("minutes", [2, 13])
def test_a_crash_loop_raises_an_alert(period, minutes, check_alerts):
    lives = [(start, start + minutes - 0.5) for start in range(0, 90, minutes)]
    check_alerts(scraped(period, lives), 85, "DdrfCrashLooping", since=3 * minutes + 1)


@PERIODS
def test_a_process_that_never_decides_raises_an_alert(period, check_alerts):
    check_alerts(scraped(period, [(0, 70)], decides=False), 69, "DdrfNoDecisions", since=3 * period // 60 + 4)


@PERIODS
def test_traffic_that_is_carried_late_raises_an_alert(period, check_alerts):
    check_alerts(scraped(period, [(0, 120)], late=lambda minute: 15), 119, "DdrfTrafficLost", since=45)


def test_a_rival_with_a_long_period_raises_one_lasting_alert(check_alerts):
    rival = {'ddrf_rival_budgets_total{site="lab"}': " ".join(f"{count}x29" for count in range(6))}
    check_alerts(scraped(900, [(0, 90)]) | rival, 89, "DdrfRivalRapp", since=16)


@pytest.mark.parametrize(("every", "alert"), [(2, "DdrfCoresOverloaded"), (8, None)])
def test_overloads_in_half_of_the_long_periods_raise_an_alert_and_a_single_one_does_not(every, alert, check_alerts):
    name = 'ddrf_overloads_total{site="lab",job="ddrf-rapp",pod="ddrf-0",instance="1"}'
    overloads = " ".join(f"{count // every}x29" for count in range(12))
    check_alerts(scraped(900, [(0, 180)]) | {name: overloads}, 179, alert, since=70)


def test_tiles_show_the_present_and_are_not_green_without_data():
    for panel in PANELS:
        defaults = panel["fieldConfig"]["defaults"]
        if panel["type"] == "stat":
            assert all(target["instant"] and not target["range"] for target in panel["targets"])
            assert defaults["thresholds"]["steps"][0] == {"color": "text", "value": None}
        else:
            assert defaults["custom"]["spanNulls"] is False


def test_no_panel_has_data_a_minute_after_the_rapp_has_stopped(promtool):
    targets = [target for panel in PANELS for target in panel["targets"]]
    expected = [
        (interpolated(target["expr"], window=1020), 61, 0 if target["legendFormat"] == "rApp" else None)
        for target in targets
    ]
    promtool(scraped(900, [(0, 60)], up=(0, 70)), expected)


@PERIODS
@pytest.mark.parametrize("dashboard", DASHBOARDS)
def test_a_steady_load_is_a_flat_line_with_a_gap_at_an_outage(period, dashboard, promtool):
    expected = [(interpolated(window_query(dashboard)), 30, period + 120)]
    for legend, rbs in (("wanted", 100), ("late", 20)):
        line = interpolated(query_of(dashboard, "RBs wanted, lost and late", legend), window=period + 120)
        expected += [(f"{extreme}_over_time(({line})[179m:30s])", 179, rbs) for extreme in ("min", "max")]
        expected += [(f"count_over_time(({line})[45m:30s]) >= bool 90", 89, 1), (line, 91, None), (line, 179, rbs)]
    tile = interpolated(query_of(dashboard, "Traffic not on time"), window=period + 120)
    expected += [(f"round(100 * {tile})", minute, 20) for minute in range(60, 76)]
    promtool(scraped(period, [(0, 90), (92, 180)], late=lambda minute: 20), expected)


@pytest.mark.parametrize("dashboard", DASHBOARDS)
def test_a_step_of_two_hours_keeps_an_overload_of_twenty_minutes(dashboard, promtool):
    line = interpolated(query_of(dashboard, "RBs wanted, lost and late", "late"), window=150, interval="2h")
    promtool(scraped(30, [(0, 130)], late=lambda minute: 80 if 40 < minute < 60 else 0), [(line, 120, 80)])


def test_prometheus_scrapes_the_demo_and_every_query_returns_data(tmp_path, cleanup):
    prometheus_port, demo_port = free_port(), free_port()
    settings = (RULES / "prometheus.yml").read_text().replace("rapp:8080", f"127.0.0.1:{demo_port}")
    (tmp_path / "prometheus.yml").write_text(
        settings.replace(": 5s", ": 1s").replace("rules.yml", str(RULES / "rules.yml"))
    )
    flags = [f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"]
    prometheus = Process(
        [program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{prometheus_port}"], tmp_path / "p.log"
    )
    demo = Process([*DDRF, "demo", "--keep-running", "--port", demo_port], tmp_path / "demo.log")
    for process, port in ((prometheus, prometheus_port), (demo, demo_port)):
        cleanup(process.kill)
        process.start().await_port(port)

    def has_data(query):
        # The demo has run for seconds, so the windows and the steps are shortened.
        query = interpolated(query, "demo", window=3, interval="2s").replace(":30s]", ":1s]")
        answer = httpx.get(f"http://127.0.0.1:{prometheus_port}/api/v1/query", params={"query": query}, trust_env=False)
        assert answer.status_code != 400, answer.text
        return answer.is_success and any(each["value"][1] != "NaN" for each in answer.json()["data"]["result"])

    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    queries += map(window_query, DASHBOARDS)
    queries += re.findall(r"label_values\((\w+), site\)", DASHBOARDS["site"]["templating"]["list"][1]["query"])
    queries += re.findall(r"ddrf_\w+(?:\{[^}]*\})?", (RULES / "rules.yml").read_text())
    for query in queries:
        until(lambda query=query: has_data(query), timeout=60)
    exposition = httpx.get(f"http://127.0.0.1:{demo_port}/metrics", trust_env=False).content
    subprocess.run([program("promtool"), "check", "metrics"], input=exposition, check=True)
    assert f"http://127.0.0.1:{demo_port}" in demo.log
    assert demo.stop() == 0
