"""Brokers that drop budgets, or hide the retained ones."""

import shutil
from functools import partial

import pytest

from ddrf_rapp.adapters.mqtt import echoes, recovery
from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.tasks import Tasks
from tests.end_to_end.test_recovery import LAB, report_without_applying, start_a_hand_over
from tests.support.processes import Enbs, Mosquitto, RabbitMq, Rapp, until


@pytest.mark.usefixtures("ddrf")  # which clears the settings that variables could give
def test_a_budget_that_the_acl_drops_is_not_delivered_and_the_service_is_not_ready(
    tmp_path, write, cleanup, monkeypatch
):
    monkeypatch.setattr(echoes, "_GIVE_UP_SECONDS", 0.5)
    monkeypatch.setattr(echoes, "_RESEND_SECONDS", 0.5)
    rules = "topic read ddrf/#\ntopic write ddrf/v1/+/enb/+/report\ntopic write ddrf/v1/+/enb/b/budget\n"
    broker = Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {write('acl', rules)}")
    cleanup(broker.kill)
    enbs = Enbs(broker.start().port)
    cleanup(enbs.close)
    where = f'state_dir = "state"\nsettle = 0.01\nmqtt.url = "{broker.url}"\nhttp.listen = "127.0.0.1:0"\n'
    with running_service(Settings.load(write("ddrf.toml", where + LAB)), Tasks()) as (service, _):

        def report(b):
            enbs.report("a", 90), enbs.report("b", b)

        until(
            lambda: report(10) or (enbs.rbs() == {"b": 10} and service.runners["lab"].status().summary.budget.rb == 100)
        )
        until(lambda: report(90) or "ddrf/v1/lab/enb/a/budget and does not pass them on" in str(service.problems()))
        assert enbs.rbs() == {"b": 10}
        write("acl", "topic readwrite ddrf/#\n")
        broker.process.send_signal(1)
        until(lambda: report(90) or (enbs.rbs() == {"a": 50, "b": 50} and not service.problems()))


def test_messages_keep_their_order_when_too_many_wait_for_the_broker(monkeypatch):
    monkeypatch.setattr(recovery, "_MOST_WAITING", 3)
    waiting, taken = recovery.Recovery({"lab": ()}), []
    for number in range(8):
        take = partial(taken.append, number)
        waiting.defer("lab", "a", take) if waiting.must_wait("lab", "a") else take()
    assert len(taken) >= 8 - 3
    waiting.ask(lambda _: None)
    assert taken == list(range(8))


def test_a_waiting_message_that_cannot_be_handled_costs_no_other(caplog):
    waiting, taken = recovery.Recovery({"lab": ()}), []
    waiting.defer("lab", "a", lambda: 1 / 0)
    waiting.defer("lab", "b", partial(taken.append, "b"))
    waiting.ask(lambda _: None)
    assert taken == ["b"]
    assert "ZeroDivisionError" in caplog.text


@pytest.fixture
def rabbitmq(tmp_path, cleanup):
    broker = RabbitMq(tmp_path)
    cleanup(broker.kill)
    return broker.start()


def test_a_lost_store_is_recovered_on_rabbitmq(rabbitmq, tmp_path, cleanup):
    rapp, enbs = Rapp(tmp_path / "rapp", rabbitmq.url, LAB), Enbs(rabbitmq.port)
    cleanup(rapp.kill), cleanup(enbs.close)
    rapp.start()
    applied = start_a_hand_over(enbs)
    for listed in (False, True):
        rapp.kill()
        shutil.rmtree(rapp.state)
        rapp.config.write_text("listed_only = true\n" * listed + LAB + "enbs = { a = {}, b = {} }" * listed)
        rapp.start()
        # Only b reports, and a may still have 90 RBs.
        until(lambda: enbs.report("b", 90, applied=enbs.seq("b")) or rapp.metric("ddrf_decisions_total") > 10)
        assert enbs.rbs()["b"] == 10
        assert ("only once its eNB has reported" in rapp.http.get("/api/v1/sites").text) != listed
    until(lambda: report_without_applying(enbs, applied) or rapp.metric("ddrf_site_held", resource="rb") == 100)
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
