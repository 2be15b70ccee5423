"""amqtt on a free loopback port, so that the demo needs no outside program. It is for nothing else."""

import asyncio
import logging
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

from ddrf_rapp.errors import RunError
from ddrf_rapp.tasks import Tasks


@contextmanager
def embedded_broker() -> Iterator[str]:
    """The URL of a broker that runs until the block is left."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    started = Event()
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with Tasks() as tasks:
        tasks.start("broker", lambda stop: asyncio.run(_serve(port, started, stop)))
        if not started.wait(20):
            raise RunError("the embedded broker did not start")
        yield f"mqtt://127.0.0.1:{port}"


async def _serve(port: int, started: Event, stop: Event) -> None:
    from amqtt.broker import Broker

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
    await broker.start()
    started.set()
    while not stop.is_set():
        await asyncio.sleep(0.05)
    await broker.shutdown()
