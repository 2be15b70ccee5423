import json
import re
import subprocess

import httpx
import yaml

from tests.support.processes import DDRF, ROOT, Process, free_port, program, until

RULES = ROOT / "deploy/prometheus"


def test_every_rule_passes_its_unit_test_and_has_a_runbook_entry():
    subprocess.run([program("promtool"), "test", "rules", RULES / "rules.test.yml"], check=True)
    rules = {rule["alert"] for rule in yaml.safe_load((RULES / "rules.yml").read_text())["groups"][0]["rules"]}
    assert rules == set(re.findall(r"alertname: (\w+)", (RULES / "rules.test.yml").read_text()))
    assert rules == set(re.findall(r"^## (\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))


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
        query = query.replace("$site", "demo").replace("$__rate_interval", "1m")
        answer = httpx.get(f"http://127.0.0.1:{prometheus_port}/api/v1/query", params={"query": query}, trust_env=False)
        assert answer.status_code != 400, answer.text
        return answer.is_success and any(each["value"][1] != "NaN" for each in answer.json()["data"]["result"])

    dashboard = json.loads((ROOT / "deploy/grafana/ddrf-site.json").read_text())
    panels = dashboard["panels"] + json.loads((ROOT / "deploy/grafana/ddrf-fleet.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    queries += re.findall(r"label_values\((\w+), site\)", dashboard["templating"]["list"][1]["query"])
    queries += re.findall(r"ddrf_\w+(?:\{[^}]*\})?", (RULES / "rules.yml").read_text())
    for query in queries:
        until(lambda query=query: has_data(query), timeout=60)
    exposition = httpx.get(f"http://127.0.0.1:{demo_port}/metrics", trust_env=False).content
    subprocess.run([program("promtool"), "check", "metrics"], input=exposition, check=True)
    assert f"http://127.0.0.1:{demo_port}" in demo.log
    assert demo.stop() == 0
