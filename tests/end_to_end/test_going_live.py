"""The manual's way from `config init` to a withdrawal, on an ordinary server that `ddrf site` plays from a trace."""

import re
from pathlib import Path

from tests.support.processes import DDRF, Process, until

MODEL = Path(__file__).parents[2] / "docs/examples/srsran.json"


def test_from_first_settings_to_a_withdrawal(ddrf, operate, broker, write, cleanup, tmp_path):
    settings = ddrf("config", "init").out.replace("period = 10", "period = 0.1")
    settings = settings.replace('# model = "cpu.json"', f'model = "{MODEL}"')
    assert ddrf("config", "check", write("ddrf.toml", settings)).status == 0
    rapp = operate(settings)
    # Each of eight cells costs 54 + 1.2 for each RB, so the busy steps need 1,000 of the 800 CPU.
    rows = [f"{step},du{cell},{10 if step < 5 or cell > 5 else 75},2,20" for step in range(400) for cell in range(8)]
    trace = write("busy.csv", "\n".join(["time,enb,rb,ue,mcs", *rows]))
    flags = ["--config", rapp.config, "--trace", trace, "--cell-prbs", 100, "--use-only", "--period", 0.1]
    site = Process([*DDRF, "site", "--broker", broker.url, "--law", MODEL, *flags], tmp_path / "site.log").start()
    cleanup(site.kill)

    def report():
        return ddrf("report", "lab", "--json").json["sites"][0]

    def summary():
        return rapp.http.get("/api/v1/sites/lab").json()["summary"]

    until(lambda: rapp.metric("ddrf_site_late_rb_seconds_total") > 1000)
    verdict = report()
    assert (verdict["observed"], verdict["recommendation"]) == (1, "go_live")
    assert verdict["on_time"] < 0.2 < 0.5 < verdict["on_time_if_live"]
    assert {cut["id"] for cut in verdict["cut_if_live"]} == {f"du{cell}" for cell in range(6)}
    assert "helped" not in ddrf("report", "lab").out
    assert ddrf("status", "lab").out.splitlines()[-1].startswith("Go live")

    planned = ddrf("observe", "lab", "--off", "--dry-run").out
    assert re.search(r"du0 +none -> \d\d\n", planned)
    assert summary()["mode"] == "observing"
    assert re.search(r"du0 +none -> \d\d\n(.|\n)*Publishing budgets", ddrf("observe", "lab", "--off").out)
    until(lambda: summary()["limited"] >= 6 and not summary()["alerts"]["starved"])

    assert "du0 at 20 RB." in ddrf("pin", "lab", "du0", "--rb", 20, "--until", "1h").out
    assert ddrf("maintenance", "lab", "du1").refused("--until")
    assert "out for maintenance until" in ddrf("maintenance", "lab", "du1", "--until", "2h").out
    assert "has ended" in ddrf("maintenance", "lab", "du1", "--off").out
    assert len(ddrf("history", "lab", "--kind", "maintenance", "--json").json["entries"]) == 2

    assert re.search(r"du0 +20 -> none", ddrf("withdraw", "lab").out)
    until(lambda: summary()["limited"] == 0 and summary()["alerts"]["starved"] == 8)
