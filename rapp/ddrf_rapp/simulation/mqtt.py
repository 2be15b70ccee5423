"""Simulated eNBs on a real MQTT broker.

`LiveSites` plays them in real time, for a running service to budget. `BrokerWire` carries the messages of a closed
loop, in step with its virtual clock.
"""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from queue import Empty, SimpleQueue
from threading import Event, Lock

from pydantic import ValidationError
from pydantic_core import to_json

from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import MqttSettings, enb_topic, split_topic
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.errors import RunError
from ddrf_rapp.tasks import Tasks
from ddrf_simulator.internal import Message, SimulatedSite

_CONNECT_SECONDS = 5.0
_DELIVERY_SECONDS = 10.0


class LiveSites:
    """Simulated sites that publish their reports and obey their budgets. The caller runs `connection`.

    An eNB that has no budget yet is unlimited, as a real one is.
    """

    def __init__(self, settings: MqttSettings, sites: Mapping[str, SimulatedSite]) -> None:
        self.sites = sites
        self._lock = Lock()
        for site in sites.values():
            for enb in site.enbs.values():
                enb.lift_limits()
        subscriptions = [[(enb_topic(name, "+", "budget"), 0)] for name in sites]
        self.connection = Connection(settings, subscriptions, self._on_budget)

    def boot(self, stop: Event, timeout: float) -> bool:
        """Announce the eNBs until each has a budget. False if that takes longer than `timeout`."""
        deadline = time.monotonic() + timeout
        while not all(enb.applied for site in self.sites.values() for enb in site.enbs.values()):
            with self._lock:
                for name, site in self.sites.items():
                    self._publish(name, site.boot(time.time()))
            if stop.wait(0.1) or time.monotonic() > deadline:
                return False
        return True

    def play(
        self, stop: Event, period: float, steps: int | None, after_step: Callable[[], None] = lambda: None
    ) -> None:
        """Run a step of every site each period, spread evenly over it."""
        start = time.monotonic()
        for step in count() if steps is None else range(steps):
            for index, (name, site) in enumerate(self.sites.items()):
                due = start + (step + index / len(self.sites)) * period
                if stop.wait(max(due - time.monotonic(), 0.0)):
                    return
                with self._lock:
                    site.end_leases(time.time())
                    self._publish(name, site.run_step(time.time()))
            after_step()

    def _on_budget(self, topic: str, payload: bytes, _retained: bool) -> None:
        name, enb, kind = split_topic(topic) or ("", "", "")
        site = self.sites.get(name)
        if site and kind == "budget" and enb in site.enbs:
            with self._lock, suppress(ValidationError):
                site.receive(enb, BudgetMessage.from_json(payload).fields())
                acknowledgements = {enb: report for enb, report in site.apply_due().items() if "time" in report}
                self._publish(name, acknowledgements)

    def _publish(self, site: str, reports: Mapping[str, Message]) -> None:
        for enb, report in reports.items():
            self.connection.publish(enb_topic(site, enb, "report"), Outgoing(to_json(report)))


class BrokerWire:
    """A `Wire` that publishes each message, and waits until the broker has passed it back."""

    def __init__(self, settings: MqttSettings, site: str) -> None:
        self._site = site
        self._arrived: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
        self.connected = Event()
        topics = [(enb_topic(site, "+", kind), 0) for kind in ("report", "budget")]
        self.connection = Connection(
            settings,
            [topics],
            lambda topic, payload, _: self._arrived.put((topic, payload)),
            lambda _: self.connected.set(),
        )

    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]:
        sent = {name: Outgoing(json.dumps(report).encode()) for name, report in reports.items()}
        return {name: Report.from_json(payload) for name, payload in self._carry("report", sent).items()}

    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]:
        sent = {name: Outgoing(budget.json(), qos=1, retain=True) for name, budget in budgets.items()}
        return {name: json.loads(payload) for name, payload in self._carry("budget", sent).items()}

    def _carry(self, kind: str, messages: dict[str, Outgoing]) -> dict[str, bytes]:
        for name, message in messages.items():
            self.connection.publish(enb_topic(self._site, name, kind), message)
        arrived: dict[str, bytes] = {}
        while len(arrived) < len(messages):
            try:
                topic, payload = self._arrived.get(timeout=_DELIVERY_SECONDS)
            except Empty:
                raise RunError(self.connection.problem or f"the broker did not pass on a {kind}") from None
            _, name, came_as = split_topic(topic) or ("", "", "")
            # Anything else is left from an earlier run, or is somebody else's.
            if came_as == kind and name in messages and payload == messages[name].payload:
                arrived[name] = payload
        return {name: arrived[name] for name in messages}


@contextmanager
def broker_wire(settings: MqttSettings, site: str) -> Iterator[BrokerWire]:
    """A wire that is connected to the broker until the block is left."""
    wire = BrokerWire(settings, site)
    with Tasks() as tasks:
        tasks.start("mqtt", wire.connection.run)
        if not wire.connected.wait(_CONNECT_SECONDS):
            raise RunError(wire.connection.problem)
        yield wire
