"""Simulated sites on a broker in real time, for a running service to budget."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from threading import Event, Lock

from pydantic import ValidationError
from pydantic_core import to_json

from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import MqttSettings, enb_topic, split_topic
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_simulator.internal import Message, SimulatedSite


class LiveSites:
    def __init__(self, settings: MqttSettings, sites: Mapping[str, SimulatedSite]) -> None:
        self.sites = sites
        self._lock = Lock()
        subscriptions = [[(enb_topic(name, "+", "budget"), 0)] for name in sites]
        self.connection = Connection(settings, subscriptions, self._budget)

    def boot(self, stop: Event, patience: float) -> bool:
        """Announce the eNBs until each has a budget. False if that takes longer than `patience`."""
        deadline = time.monotonic() + patience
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
                if stop.wait(max(start + (step + index / len(self.sites)) * period - time.monotonic(), 0.0)):
                    return
                with self._lock:
                    self._publish(name, site.run_step(time.time()))
            after_step()

    def _budget(self, topic: str, payload: bytes, _retained: bool) -> None:
        name, enb, kind = split_topic(topic) or ("", "", "")
        site = self.sites.get(name)
        if site and kind == "budget" and enb in site.enbs:
            with self._lock, suppress(ValidationError):
                site.receive(enb, BudgetMessage.from_json(payload).fields())
                self._publish(name, {enb: report for enb, report in site.apply_due().items() if "time" in report})

    def _publish(self, site: str, reports: Mapping[str, Message]) -> None:
        for enb, report in reports.items():
            self.connection.publish(enb_topic(site, enb, "report"), Outgoing(to_json(report)))
