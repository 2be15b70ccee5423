import asyncio
import socket
from functools import partial
from threading import Event
from types import SimpleNamespace

import httpx

from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.service.web import guards
from ddrf_rapp.tasks import Tasks
from tests.support.processes import until


def test_endless_reads_take_turns_with_other_requests_and_end_with_their_clients(broker, tmp_path, monkeypatch):
    sites = {"lab": {"capacity": {"rb": 100, "cpu": 600, "ue": 50}}}
    given = {"mqtt": {"url": broker.url}, "http": {"listen": "127.0.0.1:0"}, "period": 0.1, "sites": sites}
    begun, over = [], Event()

    def endless(*_):
        begun.append(None)
        while not over.is_set():
            yield []

    with running_service(Settings(state_dir=tmp_path, **given), Tasks()) as (service, url):
        monkeypatch.setattr(service.store, "loads", endless)
        address = ("127.0.0.1", int(url.rpartition(":")[2]))
        clients = [socket.create_connection(address) for _ in range(30)]
        try:
            for client in clients:
                client.sendall(b"GET /api/v1/sites/lab/trace.csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
            until(lambda: begun)
            decisions = partial(service.registry.get_sample_value, "ddrf_decisions_total", {"site": "lab"})
            before = decisions()
            until(lambda: decisions() > before + 3)
            assert httpx.get(f"{url}/api/v1/sites/lab", trust_env=False).is_success
            for client in clients:
                client.close()
            monkeypatch.undo()
            assert httpx.get(
                f"{url}/api/v1/sites/lab/trace.csv", trust_env=False
            ).is_success  # which waits for them all
        finally:
            over.set()


def test_however_many_read_they_have_half_of_the_time_and_no_more_may_wait_than_the_limit(monkeypatch):
    now, sleep = [0.0], asyncio.sleep

    async def pass_time(seconds):
        await sleep(0)
        now[0] += max(seconds, 0)

    async def is_disconnected():
        return False

    async def read(reads):
        async with reads.turn(SimpleNamespace(is_disconnected=is_disconnected)):
            await pass_time(1)

    async def crowd():
        reads = guards.Reads()
        return await asyncio.gather(*(read(reads) for _ in range(201)), return_exceptions=True)

    monkeypatch.setattr(guards, "monotonic", lambda: now[0])
    monkeypatch.setattr(guards, "asyncio", SimpleNamespace(Lock=asyncio.Lock, sleep=pass_time))
    assert [error.status_code for error in asyncio.run(crowd()) if error] == [429]
    assert now[0] == 200 + 199
