"""A withdrawal is carried out exactly once, however often the agent restarts."""

import pytest

from tests.rapp.agent.host import FAILING
from tests.rapp.agent.setup import quota, send_ratio
from tests.support.agent import cgroup, ocudu
from tests.support.processes import until

WITHDRAWAL = {"state": "full", "rb": 275, "withdrawn": True}


def set_own_limits(du):
    send_ratio(du, 70)
    (du.cgroup / "cpu.max").write_text("300000 100000\n")


def limits_of(du):
    return du.max_ratio, quota(du)


def test_a_restarted_agent_leaves_what_the_operator_has_set_since(stand_in, start_agent, rapp_side, tmp_path):
    agent = start_agent(ocudu(stand_in) + cgroup(stand_in))
    rapp_side.apply(1, rb=10)
    rapp_side.apply(2, **WITHDRAWAL)
    agent.kill()
    set_own_limits(stand_in)
    agent.start()
    until(lambda: agent.log.count("applied the withdrawal") == 2)
    assert rapp_side.report()["applied"] == 2
    assert limits_of(stand_in) == (70, 300)
    assert (tmp_path / "ddrf-agent.lab.a.json").exists()


def test_a_withdrawal_that_came_while_the_agent_was_down_is_carried_out_once(stand_in, host):
    host.start(command=True)
    host.apply(1, rb=10)
    for _ in range(2):
        host.start(command=True)
        host.apply(2, retained=True, **WITHDRAWAL)
        assert limits_of(stand_in) == (100, None)
        assert host.runs == ["10 rb,cpu,ue", "275 rb,cpu,ue"]


def test_a_later_withdrawal_is_carried_out_too(stand_in, host):
    host.start()
    host.apply(1, **WITHDRAWAL)
    host.apply(2, rb=10)
    host.apply(3, **WITHDRAWAL)
    assert limits_of(stand_in) == (100, None)
    set_own_limits(stand_in)
    host.apply(4, **WITHDRAWAL)
    assert limits_of(stand_in) == (100, None)


def test_only_the_part_that_failed_is_done_after_a_restart(stand_in, host, caplog):
    host.start()
    host.apply(1, rb=10)
    host.start(command=FAILING)
    host.send(2, **WITHDRAWAL)
    host.until(lambda: "budget 2 is not applied" in caplog.text)
    assert limits_of(stand_in) == (100, None)
    set_own_limits(stand_in)
    host.start(command=True)
    host.apply(2, **WITHDRAWAL)
    assert host.runs == ["275 rb,cpu,ue"]
    assert limits_of(stand_in) == (70, 300)


@pytest.mark.parametrize("text", ["", '{"format": 2, "withdrawal": 2, "handed_back": ["rb", "cpu"]}'])
def test_a_record_that_cannot_be_read_is_named_and_not_believed(stand_in, host, caplog, text):
    host.start()
    host.apply(1, rb=10)
    host.settings.state_file.write_text(text)
    host.start()
    host.apply(2, **WITHDRAWAL)
    assert limits_of(stand_in) == (100, None)
    assert "ddrf-agent.lab.a.json cannot be read" in caplog.text


def test_a_record_that_cannot_be_written_is_named_and_stops_nothing(stand_in, host, write, caplog):
    host.start(state_dir=write("no-folder", ""))
    host.apply(1, rb=10)
    host.apply(2, **WITHDRAWAL)
    assert limits_of(stand_in) == (100, None)
    assert caplog.text.count("set state_dir") == 1
