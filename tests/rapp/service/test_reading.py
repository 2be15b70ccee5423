import socket
from threading import Event

import httpx
import pytest

from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.loads import Moment
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.web import reading
from ddrf_rapp.tasks import Tasks
from tests.support.processes import until


def test_endless_reads_share_one_thread_with_other_requests_and_end_with_their_clients(broker, tmp_path, monkeypatch):
    sites = {"lab": {"capacity": {"rb": 100, "cpu": 600, "ue": 50}}}
    given = {"mqtt": {"url": broker.url}, "http": {"listen": "127.0.0.1:0"}, "period": 0.1, "sites": sites}
    begun, ended, over = [], [], Event()

    def endless(*_):
        begun.append(None)
        try:
            while not over.is_set():
                yield 0.0, Moment([])
        finally:
            ended.append(None)

    with running_service(Settings(state_dir=tmp_path, **given), Tasks()) as (service, url):
        monkeypatch.setattr(service.store, "loads", endless)
        address = ("127.0.0.1", int(url.rpartition(":")[2]))
        clients = [socket.create_connection(address) for _ in range(30)]
        try:
            for client in clients:
                client.sendall(b"GET /api/v1/sites/lab/trace.csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
            until(lambda: len(begun) == 30)
            decisions = sum(service.runners["lab"].counts.decisions)
            until(lambda: sum(service.runners["lab"].counts.decisions) > decisions + 3)
            assert httpx.get(f"{url}/api/v1/sites/lab", trust_env=False).is_success
            for client in clients:
                client.close()
            until(lambda: len(ended) == 30)
        finally:
            over.set()


@pytest.mark.parametrize(("is_pressed", "share"), [(False, 2 / 3), (True, 1 / 5)])
def test_a_long_read_has_its_share_of_the_time_though_short_ones_come_between(monkeypatch, is_pressed, share):
    now, steps = [0.0], []
    monkeypatch.setattr(reading, "monotonic", lambda: now[0])
    lane = reading.Lane(lambda: is_pressed)

    def spend(seconds):
        now[0] += seconds
        return seconds

    spend(3600)  # idle, which must not be made up for
    for _ in range(200):
        spend(0.1)  # a batch of decisions
        lane.in_turn(lambda: spend(0.0001))
        steps.append(lane.in_turn(lambda: spend(lane.step_seconds)))
    assert sum(steps) / (now[0] - 3600) == pytest.approx(share, rel=0.05)
    assert max(steps) <= 0.2
