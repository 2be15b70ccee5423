"""Brokers that drop budgets, hide the retained ones, hang up, or are behind a poor link."""

import shutil
import time
from contextlib import ExitStack
from functools import partial

import pytest

from ddrf_rapp.adapters.mqtt import budgets
from ddrf_rapp.control.messages import Announcement
from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.settings import Settings, owner
from ddrf_rapp.tasks import Tasks
from tests.end_to_end.test_recovery import LAB, report_without_applying, start_a_rollout
from tests.support.certificates import make_certificates
from tests.support.link import Link
from tests.support.processes import Enbs, Mosquitto, RabbitMq, Rapp, free_port, until


@pytest.mark.usefixtures("ddrf")  # which clears the settings that variables could give
def test_a_budget_that_the_acl_drops_is_not_delivered_and_the_service_is_not_ready(
    tmp_path, write, cleanup, monkeypatch
):
    monkeypatch.setattr(budgets, "_GIVE_UP_SECONDS", 0.5)
    monkeypatch.setattr(budgets, "_RESEND_SECONDS", 0.5)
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


@pytest.fixture
def service_on(tmp_path, write, ddrf):
    """Starts the service in this process, on a broker's address."""
    with ExitStack() as stack:

        def started(url, more=""):
            where = f'state_dir = "state"\nmqtt.url = "{url}"\nhttp.listen = "127.0.0.1:0"\n{more}\n'
            return stack.enter_context(running_service(Settings.load(write("ddrf.toml", where + LAB)), Tasks()))[0]

        yield started


def test_a_broker_that_hangs_up_on_a_budget_is_tried_ever_less_often_and_never_counts_as_ready(
    tmp_path, cleanup, service_on
):
    broker = Mosquitto(tmp_path, "allow_anonymous true\nretain_available false")
    cleanup(broker.kill)
    enbs = Enbs(broker.start().port)
    cleanup(enbs.close)
    service = service_on(broker.url)
    until(lambda: enbs.report("a", 10) or "retained messages turned off" in str(service.problems()))
    began, attempts, problems = time.monotonic(), broker.log.count(" as ddrf-"), []
    until(lambda: problems.append(service.problems()) or broker.log.count(" as ddrf-") >= attempts + 3)
    assert all("keeps hanging up" in str(each) for each in problems)
    assert time.monotonic() - began > 0.4 + 0.8 + 1.6 - 0.1  # the least that three doubling pauses can take


def test_a_large_retained_message_on_a_slow_link_only_delays_the_start(broker, connect, cleanup, service_on):
    enbs = connect()
    enbs.publish("enb/a/report", bytes(3_000_000), retain=True)
    link = Link(broker.port, bytes_a_second=400_000)  # so it takes longer than the keep-alive allows for silence
    cleanup(link.close)
    service = service_on(link.url, "mqtt.keep_alive = 3")
    until(lambda: not service.problems())
    enbs.settle_on({"b": 10}, b=10)
    assert link.connections == 1


def test_a_half_open_link_is_not_blamed_on_the_acl(broker, connect, cleanup, service_on, monkeypatch, caplog):
    monkeypatch.setattr(budgets, "_GIVE_UP_SECONDS", 0.1)
    enbs, link = connect(), Link(broker.port)
    cleanup(link.close)
    service = service_on(link.url, "mqtt.keep_alive = 2")
    enbs.settle_on({"a": 90}, a=90)
    link.is_dead = True
    service.runners["lab"].inbox.capacity(Announcement(rb=50, cpu=600, ue=50))
    assert "the link is dead" in until(service.problems)[0]
    assert "ACL" not in caplog.text


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_a_site_is_budgeted_over_websockets_with_its_own_client_id(tmp_path, cleanup, service_on, scheme):
    make_certificates(tmp_path)
    port, is_secure = free_port(), scheme == "wss"
    tls = f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key" * is_secure
    listener = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\n{tls}"
    broker = Mosquitto(tmp_path, f"allow_anonymous true\n{listener}")
    cleanup(broker.kill)
    enbs = Enbs(broker.start().port)
    cleanup(enbs.close)
    more = f'replicas = 2\nreplica = {owner("lab", 2)}\nmqtt.client_id = "ric"\n'
    more += 'mqtt.ca_file = "ca.crt"' * is_secure
    service_on(f"{scheme}://127.0.0.1:{port}/mqtt", more)
    enbs.settle_on({"a": 90, "b": 10}, a=90, b=10)
    enbs.settle_on({"a": 50, "b": 50}, a=90, b=90)
    assert f" as ric-{owner('lab', 2)} " in broker.log


def test_messages_keep_their_order_when_too_many_wait_for_the_broker(monkeypatch):
    monkeypatch.setattr(budgets, "_MOST_WAITING", 3)
    waiting, taken = budgets.RetainedRecovery({"lab": ()}), []
    for number in range(8):
        take = partial(taken.append, number)
        waiting.defer("lab", "a", take) if waiting.must_wait("lab", "a") else take()
    assert len(taken) >= 8 - 3
    waiting.ask(lambda _: None)
    assert taken == list(range(8))


def test_a_waiting_message_that_cannot_be_handled_costs_no_other(caplog):
    waiting, taken = budgets.RetainedRecovery({"lab": ()}), []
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
    applied = start_a_rollout(enbs)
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
