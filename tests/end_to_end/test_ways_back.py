"""Handing a site back, and going on after the store is damaged."""

import subprocess

import pytest

from tests.support.processes import environment, until


def test_a_withdrawal_outlasts_an_outage_and_a_restart_and_going_live_again_is_safe(operate, connect, ddrf, broker):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 80, "b": 20}, a=90, b=20)
    broker.kill()
    until(lambda: not rapp.is_ready())
    assert "limits of 2 eNB(s) are being withdrawn" in ddrf("withdraw", "lab").out
    assert "is being withdrawn, which it has yet to confirm" in ddrf("status", "lab").out
    rapp.kill()
    broker.start()
    rapp.start()
    enbs = connect()
    enbs.settle_on({"a": 275, "b": 275}, a=90, b=90)
    assert all(budget["withdrawn"] and budget["cpu"] == 600 for budget in enbs.budgets.values())
    until(lambda: rapp.metric("ddrf_site_enbs_limited") == 0)
    assert ddrf("observe", "lab", "--off").status == 0
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
    assert not any("withdrawn" in budget for budget in enbs.budgets.values())


@pytest.mark.parametrize("source", [["--from", "backup.db"], []], ids=["a backup", "the retained budgets"])
def test_a_damaged_store_is_kept_and_the_service_goes_on_from(source, operate, connect, ddrf, monkeypatch, write):
    rapp, enbs = operate(), connect()
    enbs.settle_on({"a": 10, "b": 90}, a=10, b=90)
    assert (
        ddrf("freeze", "lab").status == ddrf("resume", "lab").status == ddrf("store", "backup", "backup.db").status == 0
    )
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    monkeypatch.setenv("DDRF_STATE_DIR", str(rapp.state))
    recover = ["store", "recover", "--config", rapp.config]
    assert "stop the service first" in ddrf(*recover, *source).err
    assert rapp.stop() == 0

    store = rapp.state / "ddrf.sqlite3"
    damaged = store.read_bytes()[:4096] + b"\xff" * 20_000
    store.write_bytes(damaged)
    start = subprocess.run(rapp.command, env=environment(**rapp.env), capture_output=True, text=True, timeout=60)
    assert (start.returncode, start.stderr.count("\n"), "ddrf store recover" in start.stderr) == (2, 1, True)
    assert ddrf(*recover, "--from", write("notes.txt", "no store " * 99)).refused("is not a sound backup")
    assert ddrf(*recover, *source).status == 0
    assert [each.read_bytes() for each in rapp.state.glob("*.before-*[0-9]")] == [damaged]

    rapp.start()
    until(lambda: enbs.report("b", 90, applied=enbs.seq("b")) or rapp.metric("ddrf_decisions_total") > 8)
    assert enbs.rbs() == {"a": 90, "b": 10}  # as they are now, and not as in the backup
    actions = ddrf("history", "lab", "--actions", "--json").json["entries"]
    assert [each["action"] for each in actions] == (["resume", "freeze"] if source else [])
