"""A lost store, on brokers whose retained messages come late or not at all."""

import json
import shutil
import socket
import time
from contextlib import suppress
from queue import Queue
from threading import Thread

import pytest

from tests.end_to_end.test_recovery import LAB
from tests.support.processes import Enbs, Rapp, until

LATENESS = 1.5


class LateDispatcher:
    """A proxy that holds back each retained message, as EMQX's dispatcher does under load. All else passes at once."""

    def __init__(self, port):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self.listener.getsockname()[1]}"
        self.late = Queue()
        self.run(self.serve, port)

    def run(self, work, *arguments):
        def quietly():
            with suppress(OSError, IndexError):
                work(*arguments)

        Thread(target=quietly, daemon=True).start()

    def serve(self, port):
        client, _ = self.listener.accept()
        broker = socket.create_connection(("127.0.0.1", port))
        self.run(lambda: [broker.sendall(data) for data in iter(lambda: client.recv(65_536), b"")])
        self.run(self.dispatch, client)
        stream = broker.makefile("rb")
        while True:
            head = stream.read(2)
            while head[-1] & 128:
                head += stream.read(1)
            packet = head + stream.read(sum((byte & 127) << 7 * place for place, byte in enumerate(head[1:])))
            self.late.put((time.monotonic() + LATENESS, packet)) if head[0] & 0xF1 == 0x31 else client.sendall(packet)

    def dispatch(self, client):
        while True:
            due, packet = self.late.get()
            time.sleep(max(due - time.monotonic(), 0))
            client.sendall(packet)


@pytest.fixture
def lost(serve, connect):
    """`a` holds 90 RBs of 100 and has gone quiet, and the rApp's store is gone."""
    rapp, enbs = serve(LAB), connect()
    enbs.settle_on({"a": 90}, a=90)
    rapp.kill()
    shutil.rmtree(rapp.state)
    return rapp, enbs


def most_for_a_newcomer(enbs):
    until(lambda: enbs.report("b", 100) or "b" in enbs.budgets, timeout=60)
    return max(budget["rb"] for name, budget, _ in enbs.received if name == "b")


def test_retained_budgets_that_come_late_are_waited_for(lost, broker, tmp_path, cleanup):
    proxy = LateDispatcher(broker.port)
    cleanup(proxy.listener.close)
    rapp = Rapp(tmp_path / "again", proxy.url, LAB)
    cleanup(rapp.kill)
    rapp.start()
    assert most_for_a_newcomer(lost[1]) == 10


def test_departed_enbs_hide_no_budget_and_are_cleared_away(lost, broker, cleanup):
    rapp, enbs = lost
    empty = {"seq": 9, "time": 0, "state": "suspended", "rb": 0, "cpu": 0, "ue": 0, "released": True}
    held = enbs.budgets["a"]
    enbs.publish("enb/a/budget", "", retain=True)
    payload = json.dumps(empty | {"held": {"rb": 5, "cpu": 40, "ue": 1}})
    for index in range(5000):
        enbs.client.publish(f"ddrf/v1/lab/enb/gone-{index}/budget", payload, retain=True)
    enbs.publish("enb/a/budget", held, retain=True)  # so that it comes last
    rapp.start()
    assert most_for_a_newcomer(enbs) == 10
    later = Enbs(broker.port)
    cleanup(later.close)
    until(lambda: "b" in later.budgets)
    assert len(later.budgets) < 300
