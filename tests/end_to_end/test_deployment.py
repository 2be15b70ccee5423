"""No container engine or cluster takes part. The commands and settings that they would run are run as processes."""

import json
import re
import shlex
import subprocess
import sys
import zipfile
from importlib.metadata import version

import httpx
import pytest
import yaml

from ddrf_rapp.files.first_settings import FOR_THE_AGENT
from tests.support.processes import DDRF, ROOT, Mosquitto, Process, free_port, program, until

DEPLOY = ROOT / "deploy"
CHART = DEPLOY / "helm/ddrf-rapp"
EVERYTHING = [
    "--set",
    "replicas=2,serviceMonitor.enabled=true,secret.name=mine,secret.tokenKey=token,state.storageClass=fast",
    "--set",
    "prometheusRule.enabled=true,prometheusRule.labels.release=monitoring",
]


def rendered(*flags, chart=CHART):
    text = subprocess.check_output([program("helm"), "template", "ddrf", chart, *flags], text=True)
    return text, {each["kind"]: each for each in yaml.safe_load_all(text) if each}


@pytest.fixture
def run_as_process(tmp_path, cleanup):
    """Container paths go under the test's folder, and the port to loopback."""

    def started(arguments, env, name):
        port = free_port()

        def local(text):
            return re.sub(r"^/(etc|var)/", rf"{tmp_path}/\1/", text)

        env = {key: local(value) for key, value in env.items()} | {"DDRF_HTTP__LISTEN": f"127.0.0.1:{port}"}
        process = Process([*DDRF, *map(local, arguments)], tmp_path / f"{name}.log", env)
        cleanup(process.kill)
        return process.start(), port

    (tmp_path / "etc/ddrf").mkdir(parents=True)
    return started


def get(port, path):
    return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False)


@pytest.mark.parametrize("flags", [[], EVERYTHING], ids=["defaults", "everything"])
def test_the_chart_lints_and_its_manifests_are_valid(flags, write):
    subprocess.run([program("helm"), "lint", "--strict", CHART, *flags], check=True)
    text, kinds = rendered(*flags)
    subprocess.run([program("kubernetes-validate"), "--strict", "-k", "1.35", write("all.yaml", text)], check=True)
    assert ("ServiceMonitor" in kinds) == ("PrometheusRule" in kinds) == bool(flags)


def test_the_chart_and_its_package_install_the_one_rules_file(tmp_path):
    rules = DEPLOY / "prometheus/rules.yml"
    assert (CHART / "rules.yml").samefile(rules)
    subprocess.run([sys.executable, DEPLOY / "package.py", tmp_path, "http://charts.example"], check=True)
    for chart in (CHART, next(tmp_path.glob("*.tgz"))):
        _, kinds = rendered(*EVERYTHING, chart=chart)
        assert kinds["PrometheusRule"]["spec"] == yaml.safe_load(rules.read_text())
        assert kinds["PrometheusRule"]["metadata"]["labels"]["release"] == "monitoring"


def test_the_values_of_a_chart_that_had_no_rules_still_render():
    _, kinds = rendered("--set", "prometheusRule=null")
    assert "PrometheusRule" not in kinds


def test_a_paused_pod_runs_no_service_and_is_not_probed(write):
    text, kinds = rendered("--set", "paused=true")
    subprocess.run([program("kubernetes-validate"), "--strict", "-k", "1.35", write("all.yaml", text)], check=True)
    (container,) = kinds["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    assert (container["command"], "args" in container, "Probe" in text) == (["sleep", "infinity"], False, False)


def test_the_charts_pod_starts_and_answers_its_probes(run_as_process, broker, tmp_path):
    _, kinds = rendered(*EVERYTHING)
    (container,) = kinds["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    (tmp_path / "etc/ddrf/ddrf.toml").write_text(kinds["ConfigMap"]["data"]["ddrf.toml"])
    (tmp_path / "etc/ddrf-secrets").mkdir()
    (tmp_path / "etc/ddrf-secrets/token").write_text("secret")
    sites = []
    for pod in ("ddrf-0", "ddrf-1"):
        env = {each["name"]: each.get("value", pod) for each in container["env"]} | {"DDRF_MQTT__URL": broker.url}
        process, port = run_as_process(container["args"], env, pod)
        process.await_port(port)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            until(lambda probe=probe, port=port: get(port, container[probe]["httpGet"]["path"]).is_success)
        sites += [(site["id"], site["mode"]) for site in get(port, "/api/v1/sites").json()["sites"]]
        assert process.stop() == 0
    assert sites == [("lab", "observing")]


def test_the_compose_stack_budgets_both_of_its_simulated_sites(run_as_process, tmp_path, cleanup):
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert all((DEPLOY / "compose" / v.split(":")[0]).exists() for v in service.get("volumes", ()) if v[0] == ".")
    broker = Mosquitto(tmp_path, (DEPLOY / "compose/mosquitto.conf").read_text().replace("listener 1883", ""))
    cleanup(broker.kill)
    broker.start()
    image = (DEPLOY / "Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", image, re.MULTILINE)
    settings = (DEPLOY / "compose/ddrf.toml").read_text().replace("mqtt://mosquitto:1883", broker.url)
    (tmp_path / "etc/ddrf/ddrf.toml").write_text(settings)
    env = dict(re.findall(r"^ENV (DDRF_\w+)=(.*)", image, re.MULTILINE))
    rapp, port = run_as_process(json.loads(re.search(r"^CMD (.*)", image, re.MULTILINE)[1]), env, "rapp")
    for name in ("site", "server"):
        command = [part.replace("mqtt://mosquitto:1883", broker.url) for part in services[name]["command"]]
        run_as_process(command, {}, name)
    rapp.await_port(port)
    for site in ("lab", "server"):
        until(lambda site=site: (get(port, f"/api/v1/sites/{site}").json()["summary"]["use"] or {}).get("rb"))


def test_the_systemd_units_command_starts_on_the_example_settings(run_as_process, broker, tmp_path):
    command = shlex.split(
        re.search(r"^ExecStart=(.*)", (DEPLOY / "systemd/ddrf-agent.service").read_text(), re.MULTILINE)[1]
    )
    (tmp_path / "etc/ddrf/agent.toml").write_text(FOR_THE_AGENT)
    agent, _ = run_as_process(
        command[1:], {"DDRF_MQTT__URL": broker.url, "DDRF_OCUDU__URL": broker.url.replace("mqtt", "ws")}, "agent"
    )
    until(lambda: "connected to" in agent.log)
    assert agent.stop() == 0


def test_the_package_meets_each_check_of_rapp_managers_validator(tmp_path):
    subprocess.run([sys.executable, "-I", "-S", DEPLOY / "package.py", tmp_path, "http://charts.example"], check=True)
    (csar,) = tmp_path.glob("*.csar")
    with zipfile.ZipFile(csar) as archive:
        composition = json.loads(archive.read("Files/Acm/definition/compositions.json"))
        (element,) = json.loads(archive.read("Files/Acm/instances/k8s-instance.json"))["elements"].values()
        entry = yaml.safe_load(archive.read("TOSCA-Metadata/TOSCA.meta"))["Entry-Definitions"]
        descriptor = yaml.safe_load(archive.read(entry))["topology_template"]["node_templates"][
            "applicationServiceDescriptor"
        ]
        (artifact,) = descriptor["artifacts"].values()
        (chart,) = [
            archive.extract(name, tmp_path) for name in archive.namelist() if re.fullmatch(artifact["file"], name)
        ]
    assert len({descriptor["properties"][name] for name in ("descriptor_id", "descriptor_invariant_id")}) == 2
    assert element["definition"]["name"] in composition["topology_template"]["node_templates"]
    packed = yaml.safe_load(subprocess.check_output([program("helm"), "show", "chart", chart]))
    assert element["properties"]["chart"]["chartId"] == {"name": packed["name"], "version": packed["version"]}
    assert packed["version"] == packed["appVersion"] == version("ddrf-rapp")
