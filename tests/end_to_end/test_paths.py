"""The pages that a newcomer follows are run as they are written. Only addresses and waiting times are changed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ddrf_rapp.control.messages import Report
from ddrf_rapp.service.settings import Settings
from tests.rapp.agent.setup import busiest_slot
from tests.rapp.agent.stand_in import StandInDu
from tests.support.loop import Loop
from tests.support.manual import blocks
from tests.support.processes import ROOT, Process, environment, free_port, program, until

FIGURE = r"\d+\.\d"


class Terminal:
    """A shell in a folder that has the manual, as the checkout does."""

    def __init__(self, folder, cleanup):
        (folder / "docs").symlink_to(ROOT / "docs")
        self.folder, self.cleanup = folder, cleanup
        self.env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(self, text):
        done = subprocess.run(
            ["sh", "-ec", text],
            cwd=self.folder,
            env=environment(**self.env),
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert done.returncode == 0, f"{text}: {done.stderr}"
        return done.stderr + done.stdout

    def start(self, text, **env):
        """The last line goes on running."""
        *before, last = text.splitlines()
        self.run("\n".join(before))
        log = self.folder / f"{last.split()[1]}.log"
        process = Process(["sh", "-c", f"cd '{self.folder}' && exec {last}"], log, self.env | env)
        self.cleanup(process.kill)
        return process.start()

    def serve(self, text, broker):
        port = free_port()
        self.env["DDRF_URL"] = f"http://127.0.0.1:{port}"
        env = {"DDRF_MQTT__URL": broker.url, "DDRF_HTTP__LISTEN": f"127.0.0.1:{port}", "DDRF_PERIOD": "0.2"}
        self.start(text, **env).await_port(port)


@pytest.fixture
def terminal(tmp_path, cleanup):
    (tmp_path / "checkout").mkdir()
    return Terminal(tmp_path / "checkout", cleanup)


def follow(page, terminal):
    output = "".join(map(terminal.run, blocks(page, "sh")))
    assert blocks(page, "text")
    for shown in blocks(page, "text"):
        words, figures = re.split(FIGURE, shown), re.findall(FIGURE, shown)
        found = re.search(f"({FIGURE})".join(map(re.escape, words)), output)
        assert found, output
        assert [*map(float, found.groups())] == pytest.approx([*map(float, figures)], abs=0.25)


def test_from_a_kpi_export_to_a_plan_and_its_settings(terminal):
    follow("kpi-export.md", terminal)
    written = ("plan/report.html", "plan/ddrf.toml", "comparison/report.html", "size.png", "day.json")
    assert all((terminal.folder / name).exists() for name in written)


def test_from_a_function_to_a_comparison(terminal):
    (terminal.folder / "mine.py").write_text(blocks("own-policy.md", "python")[0])
    follow("own-policy.md", terminal)
    assert (terminal.folder / "own_policy.png").exists()


def test_from_a_lab_du_to_a_budget_and_back(terminal, broker, tmp_path, cleanup):
    du = StandInDu(tmp_path)
    cleanup(du.kill)
    du.start()
    copy, check, measure, token, serve, agent, status, go_live, explain, withdraw = blocks("lab-du.md", "sh")
    terminal.run(copy)
    settings = terminal.folder / "agent.toml"
    settings.write_text(settings.read_text().replace("ws://127.0.0.1:8001", du.url))
    terminal.run(check)
    assert "warning" in terminal.run(measure.replace("profile sweep", "profile sweep --seconds 0.1"))
    terminal.run(token)
    terminal.serve(serve, broker)
    terminal.start(agent, DDRF_MQTT__URL=broker.url, DDRF_PERIOD="0.1")
    until(lambda: "- (30)" in terminal.run(status))
    assert busiest_slot(du) > 30
    terminal.run(go_live)
    until(lambda: busiest_slot(du) == 30)
    assert "up to its maximum of 30 RBs" in terminal.run(explain)
    terminal.run(withdraw)
    until(lambda: busiest_slot(du) > 30)
    until(lambda: "- (30)" in terminal.run(status))


def test_the_mqtt_walk_through_gives_the_budgets_that_it_says_step_by_step(terminal, broker, connect):
    serve, north, south, _ = blocks("mqtt.md", "sh")
    enbs = connect()
    terminal.serve(serve, broker)
    for report, budgets in ((north, {"north": 100}), (south, {"north": 67, "south": 33})):
        typed = report.replace("http://127.0.0.1:8080", terminal.env["DDRF_URL"]).replace("curl", program("curl"))
        terminal.run(typed.replace("mosquitto_pub", f"{program('mosquitto_pub')} -h 127.0.0.1 -p {broker.port}"))
        until(lambda budgets=budgets: enbs.rbs() == budgets)


def test_the_mqtt_walk_through_gives_the_budgets_that_it_says_when_pasted_without_a_pause(terminal, broker):
    serve, *rest = blocks("mqtt.md", "sh")
    port = free_port()
    terminal.start(serve, DDRF_MQTT__URL=broker.url, DDRF_HTTP__LISTEN=f"127.0.0.1:{port}")
    pasted = "".join(rest).replace(":8080", f":{port}")
    for client in ("curl", "mosquitto_pub", "mosquitto_sub"):
        pasted = pasted.replace(client, program(client) + ("" if client == "curl" else f" -p {broker.port}"))
    printed = terminal.run(f"{pasted.rstrip()} || test $? = 27")  # its status when the time is up
    newest = dict(re.findall(r"enb/(\w+)/budget (.*)", printed))
    assert {name: json.loads(budget)["rb"] for name, budget in newest.items()} == {"north": 67, "south": 33}


@pytest.mark.parametrize("minutes", [0, 2, 30])
def test_it_does_so_for_somebody_who_reads_between_its_commands(minutes):
    site = Settings.load(ROOT / "docs/examples/by-hand.toml").sites["lab"]
    terms = site.model_dump(include={"period", "stale_after", "headroom", "enbs"}, exclude_none=True)
    loop = Loop(**site.capacity.model_dump(), **terms)
    for name, command in zip(("north", "south"), blocks("mqtt.md", "sh")[1:3], strict=True):
        payload = subprocess.check_output(f"printf %s {command.partition(' -m ')[2]}", shell=True)
        loop.report(name, **{key: each for key, each in Report.from_json(payload).fields().items() if key != "time"})
        loop.period(5 + minutes * 30, obey=False)
    assert loop.rbs == {"north": 67, "south": 33}
