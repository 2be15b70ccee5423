"""The closed loop's messages through a real broker, in step with its virtual clock."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from threading import Event

from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import MqttSettings, enb_topic, split_topic
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.errors import RunError
from ddrf_rapp.tasks import Tasks
from ddrf_simulator.internal import Message

_PATIENCE = 10.0


class BrokerWire:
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
        sent = {name: Outgoing(b.json(), 1, True) for name, b in budgets.items()}
        return {name: json.loads(payload) for name, payload in self._carry("budget", sent).items()}

    def _carry(self, kind: str, messages: dict[str, Outgoing]) -> dict[str, bytes]:
        for name, message in messages.items():
            self.connection.publish(enb_topic(self._site, name, kind), message)
        arrived: dict[str, bytes] = {}
        while len(arrived) < len(messages):
            try:
                topic, payload = self._arrived.get(timeout=_PATIENCE)
            except Empty:
                raise RunError(self.connection.problem or f"the broker did not pass on a {kind}") from None
            _, name, came_as = split_topic(topic) or ("", "", "")
            # Anything else is left from an earlier run, or is somebody else's.
            if came_as == kind and name in messages and payload == messages[name].payload:
                arrived[name] = payload
        return {name: arrived[name] for name in messages}


@contextmanager
def broker_wire(settings: MqttSettings, site: str) -> Iterator[BrokerWire]:
    wire = BrokerWire(settings, site)
    with Tasks() as tasks:
        tasks.start("mqtt", wire.connection.run)
        if not wire.connected.wait(_PATIENCE / 2):
            raise RunError(wire.connection.problem)
        yield wire
